// One bulk TCP flow over a nettwin twin, whose numbers are read from twin.txt when the program starts.
// Prints one line of JSON: the flow's throughput, p95 one-way delay and loss, counted in IP packets.

#include <algorithm>
#include <cstdio>
#include <tuple>

#include "ns3/command-line.h"
#include "ns3/config.h"
#include "ns3/inet-socket-address.h"
#include "ns3/internet-stack-helper.h"
#include "ns3/ipv4-address-helper.h"
#include "ns3/rng-seed-manager.h"
#include "ns3/simple-channel.h"
#include "ns3/simple-net-device-helper.h"
#include "ns3/simple-net-device.h"
#include "ns3/simulator.h"
#include "ns3/string.h"
#include "ns3/tcp-cubic.h"
#include "ns3/tcp-l4-protocol.h"
#include "ns3/traffic-control-helper.h"
#include "ns3/uinteger.h"
#include "twin-link.h"

using namespace ns3;

const uint16_t kMeasuredPort = 5001;
const uint32_t kHeaderBytes = 52;  // IP, and TCP with timestamps
const double kGraceS = 0.5;        // for the packets under way at the end

// Linux's Cubic never grows more slowly than Reno would (RFC 9438, 4.3). That of ns-3.37 does,
// so this keeps its slow start and replaces its congestion avoidance.
class FriendlyCubic : public TcpCubic {
 public:
  static TypeId GetTypeId() {
    static TypeId id = TypeId("FriendlyCubic").SetParent<TcpCubic>().AddConstructor<FriendlyCubic>();
    return id;
  }
  Ptr<TcpCongestionOps> Fork() override { return CopyObject<FriendlyCubic>(this); }
  uint32_t GetSsThresh(Ptr<const TcpSocketState> tcb, uint32_t in_flight) override {
    double segments = tcb->GetCwndInSegments();
    peak_ = segments < peak_ ? segments * (1 + kBeta) / 2 : segments;
    epoch_s_ = -1;
    return TcpCubic::GetSsThresh(tcb, in_flight);
  }
  void IncreaseWindow(Ptr<TcpSocketState> tcb, uint32_t acked) override {
    if (tcb->m_cWnd < tcb->m_ssThresh) return TcpCubic::IncreaseWindow(tcb, acked);
    double segments = tcb->GetCwndInSegments(), now_s = Simulator::Now().GetSeconds();
    if (epoch_s_ < 0) {
      epoch_s_ = now_s;
      origin_ = std::max(peak_, segments);
      plateau_s_ = std::cbrt((origin_ - segments) / kScale);
      reno_ = segments;
      credit_ = 0;
      acked = 1;  // the ACK that ends a recovery also covers what was acknowledged selectively
    }
    reno_ += 3 * (1 - kBeta) / (1 + kBeta) * acked / segments;
    double cubic = origin_ + kScale * std::pow(now_s + tcb->m_minRtt.GetSeconds() - epoch_s_ - plateau_s_, 3);
    double gap = std::floor(std::max(cubic, reno_)) - segments;
    credit_ += acked;
    if (gap > 0 && credit_ >= std::max(segments / gap, 2.0)) {
      tcb->m_cWnd += tcb->m_segmentSize;
      credit_ = 0;
    }
  }

 private:
  static constexpr double kBeta = 0.7, kScale = 0.4;
  double peak_ = 0, origin_ = 0, reno_ = 0, credit_ = 0;  // in segments
  double epoch_s_ = -1, plateau_s_ = 0;
};

// What became of the measured flow's data packets.
class Meter {
 public:
  explicit Meter(double end_s) : end_s_(end_s) {}

  // `arrival_s` is negative for a lost packet.
  void Record(double bytes, double sent_s, double arrival_s, double base_delay_s) {
    if (sent_s > end_s_ || arrival_s > end_s_ + kGraceS + base_delay_s) return;
    ++packets_;
    sent_bytes_ += bytes;
    if (arrival_s < 0) return;
    first_s_ = delays_s_.empty() ? arrival_s : std::min(first_s_, arrival_s);
    last_s_ = std::max(last_s_, arrival_s);
    delivered_bytes_ += bytes;
    delays_s_.push_back(arrival_s - sent_s);
  }

  void Print() {
    std::sort(delays_s_.begin(), delays_s_.end());
    std::string p95 = "null";
    if (!delays_s_.empty()) p95 = std::to_string(1e3 * delays_s_[std::lround(0.95 * (delays_s_.size() - 1))]);
    std::printf("{\"packets\": %ld, \"throughput_mbps\": %f, \"p95_delay_ms\": %s, \"loss_rate\": %f}\n",
                packets_, last_s_ > first_s_ ? delivered_bytes_ * 8e-6 / (last_s_ - first_s_) : 0.0,
                p95.c_str(), packets_ ? 1 - delivered_bytes_ / sent_bytes_ : 0.0);
  }

 private:
  double end_s_, sent_bytes_ = 0, delivered_bytes_ = 0, first_s_ = 0, last_s_ = 0;
  long packets_ = 0;
  std::vector<double> delays_s_;
};

// Where a flow runs. A negative `rtt_s` is the whole path; a negative `hop` is all hops.
struct Way {
  double rtt_s = -1;
  int hop = -1;
  bool reverse = false;
};

// The twin between two devices, of which 0 sends forward. A flow's port says which links it takes.
class TwinChannel : public SimpleChannel {
 public:
  TwinChannel(const Numbers& twin, Meter* meter) : meter_(meter) {
    for (int hop = 0; hop <= twin.One("further_hops"); ++hop) {
      std::string name = hop ? "hop" + std::to_string(hop) + "." : "";
      there_.push_back(&links_.emplace_back(twin, name + "forward.", 0));
      back_.insert(back_.begin(), &links_.emplace_back(twin, name + "reverse.", hop ? 0 : 1e-4));
      one_way_s += there_.back()->delay_s;
      rtt_s += there_.back()->delay_s + back_.front()->delay_s;
    }
  }

  void AddPort(uint16_t port, Way way) {
    Route data{way.reverse ? back_ : there_}, acks{way.reverse ? there_ : back_};
    if (way.hop >= 0) data.links = {data.links.at(way.reverse ? back_.size() - 1 - way.hop : way.hop)};
    if (way.rtt_s >= 0) {
      acks.links.clear();
      data.delay_s = acks.delay_s = way.rtt_s / 2;
    }
    routes_[port] = {data, acks};
  }

  void Send(Ptr<Packet> packet, uint16_t protocol, Mac48Address to, Mac48Address from,
            Ptr<SimpleNetDevice> sender) override {
    uint8_t head[33] = {};  // the IP header, then TCP's as far as its length
    packet->CopyData(head, sizeof head);
    uint16_t from_port = head[20] << 8 | head[21], to_port = head[22] << 8 | head[23];
    if (!routes_.count(to_port) && !routes_.count(from_port)) return;
    const Route& route = routes_.count(to_port) ? routes_[to_port].first : routes_[from_port].second;
    double sent_s = Simulator::Now().GetSeconds(), bytes = packet->GetSize();
    bool measured = to_port == kMeasuredPort && bytes > 20 + 4 * (head[32] >> 4);
    Ptr<SimpleNetDevice> receiver = DynamicCast<SimpleNetDevice>(GetDevice(sender == GetDevice(0) ? 1 : 0));
    auto done = [this, measured, bytes, sent_s, receiver, protocol, to, from](Trip& trip, double arrival_s) {
      if (measured) meter_->Record(bytes, sent_s, arrival_s, one_way_s);
      if (arrival_s < 0) return;
      Simulator::ScheduleWithContext(receiver->GetNode()->GetId(), Until(arrival_s), &SimpleNetDevice::Receive,
                                     receiver, trip.packet, protocol, to, from);
    };
    Trip trip{packet->Copy(), &route, done};
    route.links.empty() ? done(trip, sent_s + route.delay_s) : route.links[0]->Send(trip);
  }

  double one_way_s = 0, rtt_s = 0;

 private:
  std::deque<TwinLink> links_;
  std::vector<TwinLink*> there_, back_;                  // each in the order that a packet meets them
  std::map<uint16_t, std::pair<Route, Route>> routes_;  // of data, and of ACKs
  Meter* meter_;
};

const std::map<std::string, std::string> kProtocols = {
    {"cubic", "FriendlyCubic"}, {"reno", "ns3::TcpLinuxReno"}, {"bbr", "ns3::TcpBbr"},
    {"vegas", "ns3::TcpVegas"}, {"ledbat", "ns3::TcpLedbat"}};

TypeId FindProtocol(const std::string& name) {
  FriendlyCubic::GetTypeId();  // registers it
  TypeId id;
  if (!TypeId::LookupByNameFailSafe(kProtocols.count(name) ? kProtocols.at(name) : name, &id) ||
      !id.HasConstructor() || !DynamicCast<TcpCongestionOps>(ObjectFactory(id.GetName()).Create()))
    Refuse("unknown protocol " + name + "; give cubic, reno, bbr, vegas, ledbat or a type such as ns3::TcpHtcp");
  return id;
}

// Linux's settings, where ns-3's differ. Flags such as --ns3::TcpSocket::DelAckCount=1 override them.
void ConfigureTcp(const Numbers& twin) {
  Config::SetDefault("ns3::TcpSocket::SegmentSize", UintegerValue(twin.One("packet_bytes") - kHeaderBytes));
  Config::SetDefault("ns3::TcpSocket::SndBufSize", UintegerValue(twin.One("cross_window_bytes")));
  Config::SetDefault("ns3::TcpSocket::RcvBufSize", UintegerValue(twin.One("cross_window_bytes")));
  if (twin.One("ecn")) Config::SetDefault("ns3::TcpSocketBase::UseEcn", StringValue("On"));
  Config::SetDefault("ns3::TcpSocket::DelAckTimeout", TimeValue(MilliSeconds(40)));
  Config::SetDefault("ns3::TcpSocket::ConnTimeout", TimeValue(Seconds(1)));
  Config::SetDefault("ns3::TcpSocket::DataRetries", UintegerValue(15));
  Config::SetDefault("ns3::TcpSocketBase::MinRto", TimeValue(MilliSeconds(200)));
  Config::SetDefault("ns3::TcpCubic::HyStartDelayMax", TimeValue(MilliSeconds(16)));
}

class Path {
 public:
  Path(const Numbers& twin, Meter* meter)
      : channel(CreateObject<TwinChannel>(twin, meter)), hosts_(2), packet_bytes_(twin.One("packet_bytes")),
        segment_bytes_(packet_bytes_ - kHeaderBytes),
        window_bytes_(std::max(1u, uint32_t(twin.One("window_bytes")) / packet_bytes_) * segment_bytes_) {
    SimpleNetDeviceHelper helper;
    helper.SetNetDevicePointToPointMode(true);
    helper.SetQueue("ns3::DropTailQueue", "MaxSize", StringValue("10000000p"));  // the twin does the queueing
    NetDeviceContainer devices = helper.Install(hosts_, channel);
    InternetStackHelper().Install(hosts_);
    addresses_ = Ipv4AddressHelper("10.0.0.0", "255.255.255.0").Assign(devices);
    TrafficControlHelper().Uninstall(devices);  // Assign() put FqCoDel in front of the path
    Listen(kMeasuredPort, Way());
  }

  void AddMeasuredFlow(TypeId protocol, double end_s) { Add(0, {protocol, kMeasuredPort, false, end_s, INFINITY}); }

  // A size of 0 is bulk data. Flows that run the same way share a port.
  void AddCrossFlow(TypeId protocol, double start_s, double end_s, double size_bytes, Way way) {
    auto [port, is_new] = ports_.insert({{way.rtt_s, way.hop, way.reverse}, kMeasuredPort + 1 + ports_.size()});
    if (is_new) Listen(port->second, way);
    double payload_bytes = size_bytes > 0 ? std::ceil(size_bytes * segment_bytes_ / packet_bytes_) : INFINITY;
    Add(start_s, {protocol, port->second, way.reverse, end_s, payload_bytes});
  }

  const Ptr<TwinChannel> channel;

 private:
  struct Flow {
    TypeId protocol;
    uint16_t port;
    bool reverse;
    double end_s, unwritten_bytes;
    uint32_t owed_bytes = 0;
  };

  void Add(double start_s, Flow flow) { Simulator::Schedule(Seconds(start_s), &Path::Start, this, flow); }

  void Listen(uint16_t port, Way way) {
    channel->AddPort(port, way);
    Ptr<Socket> socket = hosts_.Get(!way.reverse)->GetObject<TcpL4Protocol>()->CreateSocket();
    if (port == kMeasuredPort) socket->SetAttribute("RcvBufSize", UintegerValue(window_bytes_));
    socket->Bind(InetSocketAddress(Ipv4Address::GetAny(), port));
    socket->Listen();
    socket->SetAcceptCallback(MakeNullCallback<bool, Ptr<Socket>, const Address&>(), MakeCallback(&Path::Accept));
  }

  static void Accept(Ptr<Socket> socket, const Address&) {
    socket->SetRecvCallback(MakeCallback(&Path::Discard));
    EchoEnder::Watch(socket);
    socket->ShutdownSend();  // so that it closes when the sender does
  }

  static void Discard(Ptr<Socket> socket) {
    for (Ptr<Packet> packet; (packet = socket->Recv()) && packet->GetSize();) continue;
  }

  void Start(Flow flow) {
    Ptr<Socket> socket = hosts_.Get(flow.reverse)->GetObject<TcpL4Protocol>()->CreateSocket(flow.protocol);
    if (flow.port == kMeasuredPort) socket->SetAttribute("SndBufSize", UintegerValue(window_bytes_));
    if (socket->Bind() < 0) Refuse("there are more open cross flows than ports; offer fewer short flows");
    socket->Connect(InetSocketAddress(addresses_.GetAddress(!flow.reverse), flow.port));
    flow.owed_bytes = kUnsentSegments * segment_bytes_;
    flows_[socket] = flow;
    socket->SetSendCallback(MakeCallback(&Path::Fill, this));
    socket->TraceConnectWithoutContext("HighestSequence", MakeBoundCallback(&Path::OnSent, &flows_[socket]));
  }

  // Only a little data waits unsent, so that a flow stops at its end and not a send buffer later.
  static void OnSent(Flow* flow, SequenceNumber32 before, SequenceNumber32 after) {
    flow->owed_bytes += after - before;
  }

  void Fill(Ptr<Socket> socket, uint32_t) {
    Flow& flow = flows_[socket];
    if (Simulator::Now().GetSeconds() >= flow.end_s) return;
    while (flow.unwritten_bytes > 0 && std::min(flow.owed_bytes, socket->GetTxAvailable()) >= segment_bytes_) {
      uint32_t bytes = std::min<double>(segment_bytes_, flow.unwritten_bytes);
      flow.owed_bytes -= bytes;
      flow.unwritten_bytes -= bytes;
      socket->Send(Create<Packet>(bytes));
      if (flow.unwritten_bytes == 0) socket->Close();
    }
  }

  static const uint32_t kUnsentSegments = 128;
  NodeContainer hosts_;
  uint32_t packet_bytes_, segment_bytes_, window_bytes_;  // the last two are of payload
  Ipv4InterfaceContainer addresses_;
  std::map<std::tuple<double, int, bool>, uint16_t> ports_;
  std::map<Ptr<Socket>, Flow> flows_;
};

void AddCrossFlows(const Numbers& twin, Path& path, double duration_s) {
  for (const auto& [name, type] : kProtocols) {
    std::vector<double> numbers = twin.All("cross." + name);
    for (size_t i = 0; i + 6 < numbers.size(); i += 7) {
      const double* flow = &numbers[i];
      Way way{flow[4], int(flow[5]), flow[6] != 0};
      double period_s = flow[2] > 0 ? flow[2] : duration_s, rtt_s = way.rtt_s < 0 ? path.channel->rtt_s : way.rtt_s;
      for (double shift_s = 0; shift_s + flow[0] < duration_s; shift_s += period_s)
        path.AddCrossFlow(FindProtocol(name), shift_s + flow[0] + Uniform() * rtt_s, shift_s + flow[1], flow[3], way);
    }
  }
}

int main(int argc, char** argv) {
  Numbers twin("twin.txt");
  ConfigureTcp(twin);
  std::string cc = "cubic";
  double duration_s = twin.One("duration_s");
  uint32_t seed = twin.One("seed");
  CommandLine flags;
  flags.AddValue("cc", "cubic, reno, bbr, vegas, ledbat, or an ns-3 type such as ns3::TcpHtcp", cc);
  flags.AddValue("duration", "seconds for which the flow sends", duration_s);
  flags.AddValue("seed", "the same seed gives the same result", seed);
  flags.Parse(argc, argv);
  if (!(duration_s > 0)) Refuse("--duration must be a positive number of seconds");
  RngSeedManager::SetRun(seed);

  Meter meter(duration_s);
  Path path(twin, &meter);
  path.AddMeasuredFlow(FindProtocol(cc), duration_s);
  AddCrossFlows(twin, path, duration_s);
  Simulator::Stop(Seconds(duration_s + kGraceS + path.channel->one_way_s));
  Simulator::Run();
  meter.Print();
  Simulator::Destroy();
}
