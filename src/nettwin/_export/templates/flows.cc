// Exported by nettwin. Builds the network in network.txt, and plays each line of flows.txt over TCP.
// Prints one line of JSON: what the flows delivered and each direction of a link carried, in IP bytes.
//
// network.txt: the duration in seconds, and the numbers of nodes, links and routes. Then for each link, a
//   line with its ends, bits a second, delay, loss, buffer and the numbers of its queue (see twin-queue.h),
//   and a line for each end's name. Then for each route,
//   its length and its directions, where 2n is link n forwards and 2n + 1 is back.
// flows.txt: a flow's start in seconds, its route and its IP bytes, in order of start.

#include <algorithm>
#include <cstdio>
#include <fstream>
#include <map>
#include <set>

#include "ns3/command-line.h"
#include "ns3/config.h"
#include "ns3/double.h"
#include "ns3/error-model.h"
#include "ns3/inet-socket-address.h"
#include "ns3/internet-stack-helper.h"
#include "ns3/ipv4-address-helper.h"
#include "ns3/ipv4-static-routing-helper.h"
#include "ns3/point-to-point-helper.h"
#include "ns3/point-to-point-net-device.h"
#include "ns3/rng-seed-manager.h"
#include "ns3/simulator.h"
#include "ns3/string.h"
#include "ns3/tcp-socket-factory.h"
#include "ns3/traffic-control-helper.h"
#include "ns3/traffic-control-layer.h"
#include "ns3/uinteger.h"
#include "twin-queue.h"

using namespace ns3;

const uint16_t kPort = 5001;
const uint64_t kPacketBytes = 1500, kHeaderBytes = 52, kSegmentBytes = kPacketBytes - kHeaderBytes;
const uint32_t kPppBytes = 2, kWindowBytes = 32 << 20;
const uint32_t kFirstRouteAddress = 0x0b000001;  // 11.0.0.1; links are in 10.0.0.0/8

[[noreturn]] void Refuse(const std::string& why) {
  std::fprintf(stderr, "%s\n", why.c_str());
  std::exit(2);
}

// One direction of a link, by the end that sends on it.
struct Way {
  Ptr<Node> node;
  uint32_t interface;
  Ipv4Address address;
  std::string name;
  double bits_per_s;
  uint64_t sent_bytes;
};

class Network {
 public:
  explicit Network(std::istream& in) {
    size_t nodes = 0, links = 0, routes = 0;
    in >> duration_s >> nodes >> links >> routes;
    nodes_.Create(nodes);
    InternetStackHelper stack;
    stack.SetIpv6StackInstall(false);
    stack.SetRoutingHelper(Ipv4StaticRoutingHelper());
    stack.Install(nodes_);
    ways.resize(2 * links);
    for (size_t link = 0; link < links; ++link) AddLink(in, link);
    while (routes--) AddRoute(in);
    if (!in) Refuse("network.txt is missing or cut short; export it again");
  }

  double duration_s = 0;
  std::vector<Way> ways;
  std::vector<Ptr<Node>> sources;  // by route
  std::set<Ptr<Node>> destinations;

 private:
  static void Count(Way* way, Ptr<const Packet> packet) { way->sent_bytes += packet->GetSize() - kPppBytes; }

  void AddLink(std::istream& in, size_t link) {
    uint32_t a, b;
    uint64_t bits_per_s;
    double delay_s, loss;
    std::string buffer;
    if (!(in >> a >> b >> bits_per_s >> delay_s >> loss >> buffer)) return;
    std::vector<double> queue(kQueueNumbers);
    for (double& number : queue) in >> number;
    if (!in) return;
    if (queue[2]) Config::SetDefault("ns3::TcpSocketBase::UseEcn", StringValue("On"));
    PointToPointHelper helper;
    helper.SetDeviceAttribute("DataRate", DataRateValue(DataRate(bits_per_s)));
    helper.SetChannelAttribute("Delay", TimeValue(Seconds(delay_s)));
    helper.SetQueue("ns3::DropTailQueue", "MaxSize", StringValue(buffer));
    NetDeviceContainer devices = helper.Install(nodes_.Get(a), nodes_.Get(b));
    Ipv4InterfaceContainer ends = addresses_.Assign(devices);
    addresses_.NewNetwork();
    TrafficControlHelper().Uninstall(devices);  // Assign() put FqCoDel in front of the queue
    for (uint32_t end : {0, 1}) {
      Ptr<PointToPointNetDevice> device = DynamicCast<PointToPointNetDevice>(devices.Get(end));
      Way& way = ways[2 * link + end];
      way = {device->GetNode(), ends.Get(end).second, ends.GetAddress(end), "", double(bits_per_s), 0};
      std::getline(in >> std::ws, way.name);
      device->TraceConnectWithoutContext("PhyTxEnd", MakeBoundCallback(&Count, &way));
      if (queue[0])
        way.node->GetObject<TrafficControlLayer>()->SetRootQueueDiscOnDevice(
            device, MakeQueueDisc(queue, bits_per_s / 8.0, kPacketBytes));
      if (loss <= 0) continue;
      Ptr<RateErrorModel> errors = CreateObject<RateErrorModel>();
      errors->SetUnit(RateErrorModel::ERROR_UNIT_PACKET);
      errors->SetRate(loss);
      device->SetReceiveErrorModel(errors);
    }
  }

  // Each route has an address of its own at its destination, so that it need not agree with other routes
  // to that node. ACKs go to the source's first link, and one source's routes form a tree.
  void AddRoute(std::istream& in) {
    size_t length = 0;
    in >> length;
    std::vector<size_t> route(length);
    for (size_t& way : route) in >> way;
    if (!in) return;
    Ipv4Address address(kFirstRouteAddress + sources.size());
    for (size_t way : route) {
      Forward(address, way);
      Forward(ways[route[0]].address, way ^ 1);
    }
    Ptr<Node> last = ways[route.back() ^ 1].node;
    last->GetObject<Ipv4>()->AddAddress(0, Ipv4InterfaceAddress(address, Ipv4Mask::GetOnes()));
    sources.push_back(ways[route[0]].node);
    destinations.insert(last);
  }

  void Forward(Ipv4Address to, size_t way) {
    if (!forwarded_.insert({to, way}).second) return;
    Ipv4StaticRoutingHelper()
        .GetStaticRouting(ways[way].node->GetObject<Ipv4>())
        ->AddHostRouteTo(to, ways[way ^ 1].address, ways[way].interface);
  }

  NodeContainer nodes_;
  Ipv4AddressHelper addresses_{"10.0.0.0", "255.255.255.252"};
  std::set<std::pair<Ipv4Address, size_t>> forwarded_;
};

// Reads each flow when the one before it starts. A size counts headers, so the payload is less.
class Player {
 public:
  Player(Network& network, std::istream& flows) : network_(network), flows_(flows) {
    for (Ptr<Node> node : network.destinations) {
      Ptr<Socket> socket = Socket::CreateSocket(node, TcpSocketFactory::GetTypeId());
      socket->Bind(InetSocketAddress(Ipv4Address::GetAny(), kPort));
      socket->Listen();
      socket->SetAcceptCallback(MakeNullCallback<bool, Ptr<Socket>, const Address&>(),
                                MakeCallback(&Player::Accept, this));
    }
    ScheduleNext();
  }

  uint64_t started = 0, completed = 0, delivered_bytes = 0;

 private:
  static uint64_t Headers(uint64_t bytes, uint64_t each) { return (bytes + each - 1) / each * kHeaderBytes; }

  void ScheduleNext() {
    double start_s;
    uint32_t route;
    uint64_t bytes;
    if (flows_ >> start_s >> route >> bytes)
      Simulator::Schedule(Max(Seconds(start_s) - Simulator::Now(), Time(0)), &Player::Start, this, route, bytes);
  }

  void Start(uint32_t route, uint64_t bytes) {
    Ptr<Socket> socket = Socket::CreateSocket(network_.sources.at(route), TcpSocketFactory::GetTypeId());
    if (socket->Bind() < 0) Refuse("a node has more open flows than ports; lower the scale");
    uint64_t rest = bytes % kPacketBytes;
    unsent_[socket] = bytes / kPacketBytes * kSegmentBytes + (rest ? std::max(rest, kHeaderBytes + 1) - kHeaderBytes : 0);
    socket->SetSendCallback(MakeCallback(&Player::Fill, this));
    socket->Connect(InetSocketAddress(Ipv4Address(kFirstRouteAddress + route), kPort));
    ++started;
    ScheduleNext();
  }

  void Fill(Ptr<Socket> socket, uint32_t) {
    auto left = unsent_.find(socket);
    if (left == unsent_.end()) return;
    while (left->second > 0) {
      uint32_t bytes = std::min(left->second, 64 * kSegmentBytes);
      if (socket->GetTxAvailable() < bytes || socket->Send(Create<Packet>(bytes)) < 0) return;
      left->second -= bytes;
    }
    unsent_.erase(left);
    socket->Close();
  }

  void Accept(Ptr<Socket> socket, const Address&) {
    socket->SetRecvCallback(MakeCallback(&Player::Receive, this));
    socket->SetCloseCallbacks(MakeCallback(&Player::Finish, this), MakeNullCallback<void, Ptr<Socket>>());
    EchoEnder::Watch(socket);
    received_[socket] = 0;
  }

  void Receive(Ptr<Socket> socket) {
    auto total = received_.find(socket);
    for (Ptr<Packet> packet; total != received_.end() && (packet = socket->Recv()) && packet->GetSize();) {
      uint64_t before = total->second;
      total->second += packet->GetSize();
      delivered_bytes += packet->GetSize() + Headers(total->second, kSegmentBytes) - Headers(before, kSegmentBytes);
    }
  }

  void Finish(Ptr<Socket> socket) {
    Receive(socket);
    if (!received_.erase(socket)) return;
    ++completed;
    socket->Close();
  }

  Network& network_;
  std::istream& flows_;
  std::map<Ptr<Socket>, uint64_t> unsent_, received_;
};

// Linux's settings, where ns-3's differ. Flags such as --ns3::TcpSocket::DelAckCount=1 override them.
void ConfigureTcp() {
  Config::SetDefault("ns3::TcpSocket::SegmentSize", UintegerValue(kSegmentBytes));
  for (const char* buffer : {"ns3::TcpSocket::SndBufSize", "ns3::TcpSocket::RcvBufSize"})
    Config::SetDefault(buffer, UintegerValue(kWindowBytes));
  Config::SetDefault("ns3::TcpSocket::DelAckTimeout", TimeValue(MilliSeconds(40)));
  Config::SetDefault("ns3::TcpSocket::ConnTimeout", TimeValue(Seconds(1)));
  Config::SetDefault("ns3::TcpSocketBase::MinRto", TimeValue(MilliSeconds(200)));
  Config::SetDefault("ns3::TcpCubic::HyStartDelayMax", TimeValue(MilliSeconds(16)));
  // Not Linux's: a node searches its sockets for each packet, so closed ones must not linger.
  Config::SetDefault("ns3::TcpSocketBase::MaxSegLifetime", DoubleValue(0.5));
}

void Print(const Network& network, const Player& player, double duration_s) {
  std::printf("{\"flows_started\": %llu, \"flows_completed\": %llu, \"delivered_bytes\": %llu, \"links\": [",
              (unsigned long long)player.started, (unsigned long long)player.completed,
              (unsigned long long)player.delivered_bytes);
  for (size_t n = 0; n < network.ways.size(); ++n) {
    const Way& way = network.ways[n];
    double bits_per_s = 8.0 * way.sent_bytes / duration_s;
    std::printf("%s{\"link\": %zu, \"src\": %s, \"dst\": %s, \"throughput_mbps\": %f, \"utilisation\": %f}",
                n ? ", " : "", n / 2, way.name.c_str(), network.ways[n ^ 1].name.c_str(), bits_per_s / 1e6,
                bits_per_s / way.bits_per_s);
  }
  std::printf("]}\n");
}

int main(int argc, char** argv) {
  ConfigureTcp();
  std::string cc = "ns3::TcpCubic";
  double duration_s = 0;
  uint32_t seed = 0;
  CommandLine flags;
  flags.AddValue("cc", "an ns-3 type, such as ns3::TcpLinuxReno or ns3::TcpBbr", cc);
  flags.AddValue("duration", "seconds to simulate; 0 for as long as the flows were generated", duration_s);
  flags.AddValue("seed", "the same seed gives the same result", seed);
  flags.Parse(argc, argv);
  TypeId protocol;
  if (!TypeId::LookupByNameFailSafe(cc, &protocol)) Refuse("unknown protocol " + cc + "; give a type such as ns3::TcpBbr");
  Config::SetDefault("ns3::TcpL4Protocol::SocketType", TypeIdValue(protocol));
  RngSeedManager::SetRun(seed);

  std::ifstream layout("network.txt"), flows("flows.txt");
  if (!flows) Refuse("flows.txt is missing; export it again");
  Network network(layout);
  Player player(network, flows);
  if (!(duration_s > 0)) duration_s = network.duration_s;
  Simulator::Stop(Seconds(duration_s));
  Simulator::Run();
  Print(network, player, duration_s);
  Simulator::Destroy();
}
