// A parking lot in ns-3: one flow over all of a chain's drop-tail links, and one more over each.
// Prints the seconds of CPU time that the simulation took, then each flow's data packets delivered.

#include <cstdio>
#include <ctime>
#include <string>
#include <vector>

#include "ns3/applications-module.h"
#include "ns3/core-module.h"
#include "ns3/internet-module.h"
#include "ns3/network-module.h"
#include "ns3/point-to-point-module.h"
#include "ns3/traffic-control-module.h"

using namespace ns3;

// TCP is set up as in dumbbell.cc.
static const uint32_t kSegmentBytes = 1448;  // 1,500 IP bytes with TCP timestamps
static const uint16_t kPort = 5001;

static void ConfigureTcp(const std::string& tcp) {
  Config::SetDefault("ns3::TcpL4Protocol::SocketType", StringValue(tcp));
  Config::SetDefault("ns3::TcpSocket::SegmentSize", UintegerValue(kSegmentBytes));
  // Ample for the path; ns-3's default of 128 kB would cap the window.
  Config::SetDefault("ns3::TcpSocket::SndBufSize", UintegerValue(4 << 20));
  Config::SetDefault("ns3::TcpSocket::RcvBufSize", UintegerValue(4 << 20));
  Config::SetDefault("ns3::TcpSocketBase::MinRto", TimeValue(MilliSeconds(200)));
  Config::SetDefault("ns3::TcpCubic::HyStartDelayMax", TimeValue(MilliSeconds(16)));
}

static Ipv4AddressHelper subnets("10.0.0.0", "255.255.255.0");

// Gives the address of `b`.
static Ipv4Address Join(Ptr<Node> a, Ptr<Node> b, double mbps, double delay_ms, uint32_t buffer_packets) {
  PointToPointHelper link;
  link.SetDeviceAttribute("DataRate", DataRateValue(DataRate(static_cast<uint64_t>(mbps * 1e6))));
  link.SetChannelAttribute("Delay", TimeValue(Seconds(delay_ms / 1e3)));
  link.SetQueue("ns3::DropTailQueue", "MaxSize", QueueSizeValue(QueueSize(PACKETS, buffer_packets)));
  NetDeviceContainer devices = link.Install(a, b);
  Ipv4Address address = subnets.Assign(devices).GetAddress(1);
  subnets.NewNetwork();
  TrafficControlHelper().Uninstall(devices);  // Assign() put FqCoDel in front of the buffer
  return address;
}

int main(int argc, char** argv) {
  double mbps = 50, delay_ms = 5, access_mbps = 1000, access_ms = 1, seconds = 20;
  uint32_t hops = 3, buffer_packets = 100, access_packets = 1000;
  CommandLine flags;
  flags.AddValue("hops", "links in the chain", hops);
  flags.AddValue("mbps", "their rate", mbps);
  flags.AddValue("delay_ms", "their one-way delay", delay_ms);
  flags.AddValue("buffer_packets", "their drop-tail buffer", buffer_packets);
  flags.AddValue("access_mbps", "rate of a host's link", access_mbps);
  flags.AddValue("access_ms", "its one-way delay", access_ms);
  flags.AddValue("access_packets", "its buffer", access_packets);
  flags.AddValue("seconds", "simulated time", seconds);
  std::string tcp = "ns3::TcpCubic";
  flags.AddValue("tcp", "the congestion control", tcp);
  flags.Parse(argc, argv);
  ConfigureTcp(tcp);

  NodeContainer routers(hops + 1), senders(hops + 1), receivers(hops + 1);
  InternetStackHelper().InstallAll();
  for (uint32_t hop = 0; hop < hops; ++hop) {
    Join(routers.Get(hop), routers.Get(hop + 1), mbps, delay_ms, buffer_packets);
  }
  std::vector<Ptr<PacketSink>> sinks;
  for (uint32_t flow = 0; flow <= hops; ++flow) {
    Join(routers.Get(flow ? flow - 1 : 0), senders.Get(flow), access_mbps, access_ms, access_packets);
    Ipv4Address to = Join(routers.Get(flow ? flow : hops), receivers.Get(flow), access_mbps, access_ms, access_packets);
    BulkSendHelper sender("ns3::TcpSocketFactory", InetSocketAddress(to, kPort));
    sender.SetAttribute("SendSize", UintegerValue(kSegmentBytes));
    sender.Install(senders.Get(flow));
    PacketSinkHelper receiver("ns3::TcpSocketFactory", InetSocketAddress(Ipv4Address::GetAny(), kPort));
    sinks.push_back(DynamicCast<PacketSink>(receiver.Install(receivers.Get(flow)).Get(0)));
  }
  Ipv4GlobalRoutingHelper::PopulateRoutingTables();

  Simulator::Stop(Seconds(seconds));
  std::clock_t start = std::clock();
  Simulator::Run();
  std::printf("%.4f", static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC);
  for (Ptr<PacketSink> sink : sinks) {
    std::printf(" %llu", static_cast<unsigned long long>(sink->GetTotalRx() / kSegmentBytes));
  }
  std::printf("\n");
  Simulator::Destroy();
}
