// One Cubic flow over one drop-tail link in ns-3, set up to behave like Linux on the same link.
// Prints the data packets delivered, and the seconds of CPU time that the simulation itself took.

#include <cstdio>
#include <ctime>

#include "ns3/applications-module.h"
#include "ns3/core-module.h"
#include "ns3/internet-module.h"
#include "ns3/network-module.h"
#include "ns3/point-to-point-module.h"
#include "ns3/traffic-control-module.h"

using namespace ns3;

static const uint32_t kSegmentBytes = 1448;  // 1,500 IP bytes with TCP timestamps
static const uint16_t kPort = 5001;

static void ConfigureTcp() {
  Config::SetDefault("ns3::TcpL4Protocol::SocketType", StringValue("ns3::TcpCubic"));
  Config::SetDefault("ns3::TcpSocket::SegmentSize", UintegerValue(kSegmentBytes));
  // Ample for the path; ns-3's default of 128 kB would cap the window.
  Config::SetDefault("ns3::TcpSocket::SndBufSize", UintegerValue(4 << 20));
  Config::SetDefault("ns3::TcpSocket::RcvBufSize", UintegerValue(4 << 20));
  Config::SetDefault("ns3::TcpSocketBase::MinRto", TimeValue(MilliSeconds(200)));
  Config::SetDefault("ns3::TcpCubic::HyStartDelayMax", TimeValue(MilliSeconds(16)));
}

int main(int argc, char** argv) {
  double mbps = 80, delay_ms = 20, seconds = 30;
  uint32_t buffer_packets = 300;
  CommandLine flags;
  flags.AddValue("mbps", "link rate", mbps);
  flags.AddValue("delay_ms", "one-way delay", delay_ms);
  flags.AddValue("buffer_packets", "drop-tail buffer", buffer_packets);
  flags.AddValue("seconds", "simulated time", seconds);
  flags.Parse(argc, argv);
  ConfigureTcp();

  // Sender and receiver share the bottleneck directly, which is the least work that ns-3 can be given.
  NodeContainer hosts(2);
  PointToPointHelper link;
  link.SetDeviceAttribute("DataRate", DataRateValue(DataRate(static_cast<uint64_t>(mbps * 1e6))));
  link.SetChannelAttribute("Delay", TimeValue(Seconds(delay_ms / 1e3)));
  link.SetQueue("ns3::DropTailQueue", "MaxSize", QueueSizeValue(QueueSize(PACKETS, buffer_packets)));
  NetDeviceContainer devices = link.Install(hosts);
  InternetStackHelper().Install(hosts);
  Ipv4InterfaceContainer addresses = Ipv4AddressHelper("10.0.0.0", "255.255.255.0").Assign(devices);
  TrafficControlHelper().Uninstall(devices);  // Assign() put FqCoDel in front of the buffer

  BulkSendHelper sender("ns3::TcpSocketFactory", InetSocketAddress(addresses.GetAddress(1), kPort));
  sender.SetAttribute("SendSize", UintegerValue(kSegmentBytes));
  sender.Install(hosts.Get(0));
  PacketSinkHelper receiver("ns3::TcpSocketFactory", InetSocketAddress(Ipv4Address::GetAny(), kPort));
  Ptr<PacketSink> sink = DynamicCast<PacketSink>(receiver.Install(hosts.Get(1)).Get(0));

  Simulator::Stop(Seconds(seconds));
  std::clock_t start = std::clock();
  Simulator::Run();
  double cpu_seconds = static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC;
  std::printf("%llu %.4f\n", static_cast<unsigned long long>(sink->GetTotalRx() / kSegmentBytes), cpu_seconds);
  Simulator::Destroy();
}
