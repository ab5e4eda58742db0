// One bulk TCP flow over a nettwin twin, whose numbers are read from twin.txt when the program starts.
// Prints one line of JSON: the flow's throughput, p95 one-way delay and loss, counted in IP packets.

#include <algorithm>
#include <cstdio>

#include "ns3/command-line.h"
#include "ns3/config.h"
#include "ns3/inet-socket-address.h"
#include "ns3/internet-stack-helper.h"
#include "ns3/ipv4-address-helper.h"
#include "ns3/packet-sink-helper.h"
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
    if (delays_s_.empty()) first_s_ = arrival_s;
    last_s_ = arrival_s;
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

// The twin between two devices. Device 0 sends on the forward link.
class TwinChannel : public SimpleChannel {
 public:
  TwinChannel(const Numbers& twin, Meter* meter)
      : forward_(twin, "forward.", 0), reverse_(twin, "reverse.", 1e-4), meter_(meter) {}

  void Send(Ptr<Packet> packet, uint16_t protocol, Mac48Address to, Mac48Address from,
            Ptr<SimpleNetDevice> sender) override {
    bool forward = sender == GetDevice(0);
    double now_s = Simulator::Now().GetSeconds();
    double arrival_s = (forward ? forward_ : reverse_).Carry(packet->GetSize(), now_s);
    if (forward && IsMeasured(packet)) meter_->Record(packet->GetSize(), now_s, arrival_s, forward_.delay_s);
    if (arrival_s < 0) return;
    Ptr<SimpleNetDevice> receiver = DynamicCast<SimpleNetDevice>(GetDevice(forward ? 1 : 0));
    Time wait = Max(Seconds(arrival_s) - Simulator::Now(), Time(0));
    Simulator::ScheduleWithContext(receiver->GetNode()->GetId(), wait, &SimpleNetDevice::Receive, receiver,
                                   packet->Copy(), protocol, to, from);
  }

 private:
  static bool IsMeasured(Ptr<Packet> packet) {
    uint8_t head[33] = {};  // the IP header, then TCP's as far as its length
    packet->CopyData(head, sizeof head);
    return (head[22] << 8 | head[23]) == kMeasuredPort && packet->GetSize() > 20u + 4 * (head[32] >> 4);
  }

  TwinLink forward_, reverse_;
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
  Config::SetDefault("ns3::TcpSocket::SndBufSize", UintegerValue(twin.One("window_bytes")));
  Config::SetDefault("ns3::TcpSocket::RcvBufSize", UintegerValue(twin.One("window_bytes")));
  Config::SetDefault("ns3::TcpSocket::DelAckTimeout", TimeValue(MilliSeconds(40)));
  Config::SetDefault("ns3::TcpSocket::ConnTimeout", TimeValue(Seconds(1)));
  Config::SetDefault("ns3::TcpSocket::DataRetries", UintegerValue(15));
  Config::SetDefault("ns3::TcpSocketBase::MinRto", TimeValue(MilliSeconds(200)));
  Config::SetDefault("ns3::TcpCubic::HyStartDelayMax", TimeValue(MilliSeconds(16)));
}

class Path {
 public:
  Path(const Numbers& twin, Meter* meter) : hosts_(2), segment_bytes_(twin.One("packet_bytes") - kHeaderBytes) {
    SimpleNetDeviceHelper helper;
    helper.SetNetDevicePointToPointMode(true);
    helper.SetQueue("ns3::DropTailQueue", "MaxSize", StringValue("10000000p"));  // the twin does the queueing
    NetDeviceContainer devices = helper.Install(hosts_, CreateObject<TwinChannel>(twin, meter));
    InternetStackHelper().Install(hosts_);
    receiver_ = Ipv4AddressHelper("10.0.0.0", "255.255.255.0").Assign(devices).GetAddress(1);
    TrafficControlHelper().Uninstall(devices);  // Assign() put FqCoDel in front of the path
  }

  // The first flow added is the measured one.
  void AddFlow(TypeId protocol, double start_s, double end_s) {
    uint16_t port = next_port_++;
    PacketSinkHelper("ns3::TcpSocketFactory", InetSocketAddress(Ipv4Address::GetAny(), port))
        .Install(hosts_.Get(1));
    Ptr<Socket> socket = hosts_.Get(0)->GetObject<TcpL4Protocol>()->CreateSocket(protocol);
    Simulator::Schedule(Seconds(start_s), &Path::Start, this, socket, port, end_s);
  }

 private:
  void Start(Ptr<Socket> socket, uint16_t port, double end_s) {
    socket->Bind();
    socket->Connect(InetSocketAddress(receiver_, port));
    ends_s_[socket] = end_s;
    socket->SetSendCallback(MakeCallback(&Path::Fill, this));
    socket->TraceConnectWithoutContext("HighestSequence", MakeBoundCallback(&Path::OnSent, this, socket));
    Write(socket, kUnsentSegments);
  }

  // Only a little data waits unsent, so that a flow stops at its end and not a send buffer later.
  static void OnSent(Path* path, Ptr<Socket> socket, SequenceNumber32 before, SequenceNumber32 after) {
    path->owed_bytes_[socket] += after - before;
  }

  void Fill(Ptr<Socket> socket, uint32_t room_bytes) {
    if (Simulator::Now().GetSeconds() >= ends_s_[socket]) return;
    uint32_t segments = std::min(owed_bytes_[socket], room_bytes) / segment_bytes_;
    owed_bytes_[socket] -= segments * segment_bytes_;
    Write(socket, segments);
  }

  void Write(Ptr<Socket> socket, uint32_t segments) {
    while (segments--) socket->Send(Create<Packet>(segment_bytes_));
  }

  static const uint32_t kUnsentSegments = 128;
  NodeContainer hosts_;
  uint32_t segment_bytes_;
  Ipv4Address receiver_;
  uint16_t next_port_ = kMeasuredPort;
  std::map<Ptr<Socket>, double> ends_s_;
  std::map<Ptr<Socket>, uint32_t> owed_bytes_;
};

void AddCrossFlows(const Numbers& twin, Path& path, double duration_s) {
  double rtt_s = twin.One("forward.delay_s") + twin.One("reverse.delay_s");
  for (const auto& [name, type] : kProtocols) {
    std::vector<double> spans = twin.All("cross." + name);
    for (size_t i = 0; i + 2 < spans.size(); i += 3) {
      double period_s = spans[i + 2] > 0 ? spans[i + 2] : duration_s;
      for (double shift_s = 0; shift_s + spans[i] < duration_s; shift_s += period_s)
        path.AddFlow(FindProtocol(name), shift_s + spans[i] + Uniform() * rtt_s, shift_s + spans[i + 1]);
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
  path.AddFlow(FindProtocol(cc), 0, duration_s);
  AddCrossFlows(twin, path, duration_s);
  Simulator::Stop(Seconds(duration_s));  // a packet's fate is known as soon as it is sent
  Simulator::Run();
  meter.Print();
  Simulator::Destroy();
}
