// Cubic flows over one link, drop-tail or FQ-CoDel, in ns-3, set up to behave like Linux on the same link.
// Prints the data packets delivered, and the seconds of CPU time that the simulation itself took.

#include <cstdio>

#include "like_linux.h"

int main(int argc, char** argv) {
  double mbps = 80, delay_ms = 20, seconds = 30;
  uint32_t buffer_packets = 300, flows = 1;
  bool fq_codel = false;
  CommandLine flags;
  flags.AddValue("mbps", "link rate", mbps);
  flags.AddValue("delay_ms", "one-way delay", delay_ms);
  flags.AddValue("buffer_packets", "drop-tail buffer", buffer_packets);
  flags.AddValue("seconds", "simulated time", seconds);
  flags.AddValue("flows", "number of flows", flows);
  flags.AddValue("fq_codel", "FQ-CoDel in place of the drop-tail buffer", fq_codel);
  flags.Parse(argc, argv);
  ConfigureTcp("ns3::TcpCubic");

  // Sender and receiver share the bottleneck directly, which is the least work that ns-3 can be given.
  NodeContainer hosts(2);
  InternetStackHelper().Install(hosts);
  Ipv4Address to = Join(hosts.Get(0), hosts.Get(1), mbps, delay_ms, fq_codel ? 1 : buffer_packets);
  if (fq_codel) {
    TrafficControlHelper control;
    control.SetRootQueueDisc("ns3::FqCoDelQueueDisc", "UseEcn", BooleanValue(false));
    control.Install(hosts.Get(0)->GetDevice(1));  // device 0 is the loopback
  }
  Ptr<PacketSink> sink = BulkFlow(hosts.Get(0), hosts.Get(1), to);
  for (uint32_t flow = 1; flow < flows; ++flow) BulkSender(hosts.Get(0), to);

  double cpu_seconds = TimedRun(seconds);
  std::printf("%llu %.4f\n", Packets(sink), cpu_seconds);
  Simulator::Destroy();
}
