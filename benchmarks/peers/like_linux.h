// What the ns-3 programs share: TCP and drop-tail links, set up to behave like Linux's.
#pragma once

#include <ctime>
#include <string>

#include "ns3/applications-module.h"
#include "ns3/core-module.h"
#include "ns3/internet-module.h"
#include "ns3/network-module.h"
#include "ns3/point-to-point-module.h"
#include "ns3/traffic-control-module.h"

using namespace ns3;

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

// Starts a sender that always has data.
static void BulkSender(Ptr<Node> from, Ipv4Address address) {
  BulkSendHelper sender("ns3::TcpSocketFactory", InetSocketAddress(address, kPort));
  sender.SetAttribute("SendSize", UintegerValue(kSegmentBytes));
  sender.Install(from);
}

// Starts a flow, and gives its receiving end, which takes further flows too.
static Ptr<PacketSink> BulkFlow(Ptr<Node> from, Ptr<Node> to, Ipv4Address address) {
  BulkSender(from, address);
  PacketSinkHelper receiver("ns3::TcpSocketFactory", InetSocketAddress(Ipv4Address::GetAny(), kPort));
  return DynamicCast<PacketSink>(receiver.Install(to).Get(0));
}

static unsigned long long Packets(Ptr<PacketSink> sink) { return sink->GetTotalRx() / kSegmentBytes; }

// Runs the simulation, and gives the seconds of CPU time that it took.
static double TimedRun(double seconds) {
  Simulator::Stop(Seconds(seconds));
  std::clock_t start = std::clock();
  Simulator::Run();
  return static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC;
}
