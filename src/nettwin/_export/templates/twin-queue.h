// A link's queue discipline, as one of ns-3's queue discs, and what TCP needs to answer its marks.
#pragma once

#include <string>
#include <vector>

#include "ns3/boolean.h"
#include "ns3/data-rate.h"
#include "ns3/double.h"
#include "ns3/fq-cobalt-queue-disc.h"
#include "ns3/fq-codel-queue-disc.h"
#include "ns3/object-factory.h"
#include "ns3/queue-size.h"
#include "ns3/string.h"
#include "ns3/tcp-header.h"
#include "ns3/tcp-socket-base.h"
#include "ns3/uinteger.h"

const size_t kQueueNumbers = 9;

// `numbers` are the kind (0 FIFO, 1 CoDel, 2 FQ-CoDel, 3 PIE, 4 RED, 5 CAKE), the limit (bytes for RED, and
// otherwise packets), 1 for ECN, the target and the interval in seconds, and RED's two thresholds in bytes,
// its probability and its weight. `rate` is in bytes a second.
inline ns3::Ptr<ns3::QueueDisc> MakeQueueDisc(const std::vector<double>& numbers, double rate,
                                              uint32_t packet_bytes) {
  using namespace ns3;
  const std::vector<std::string> types = {"Fifo", "CoDel", "FqCoDel", "Pie", "Red", "FqCobalt"};
  const std::string type = types.at(numbers.at(0));
  Time target = Seconds(numbers.at(3)), interval = Seconds(numbers.at(4));
  ObjectFactory factory("ns3::" + type + "QueueDisc");
  factory.Set("MaxSize", QueueSizeValue(QueueSize(type == "Red" ? BYTES : PACKETS, numbers[1])));
  if (type != "Fifo") factory.Set("UseEcn", BooleanValue(numbers[2] != 0));
  if (type == "Pie" || type == "Red") factory.Set("MeanPktSize", UintegerValue(packet_bytes));
  if (type == "Pie") {
    factory.Set("QueueDelayReference", TimeValue(target), "Tupdate", TimeValue(interval));
    factory.Set("UseDerandomization", BooleanValue(true));  // as in Linux
  } else if (type == "Red") {
    factory.Set("MinTh", DoubleValue(numbers.at(5)), "MaxTh", DoubleValue(numbers.at(6)));
    factory.Set("LInterm", DoubleValue(1 / numbers.at(7)), "QW", DoubleValue(numbers.at(8)));
    factory.Set("LinkBandwidth", DataRateValue(DataRate(uint64_t(8 * rate) + 1)));
    // The RED of Floyd and Jacobson's paper, which is Linux's.
    for (const char* later : {"Gentle", "Wait", "UseHardDrop"}) factory.Set(later, BooleanValue(false));
  } else if (type != "Fifo") {
    // Text, as the fair queues take no other form.
    factory.Set("Target", StringValue(std::to_string(target.GetNanoSeconds()) + "ns"));
    factory.Set("Interval", StringValue(std::to_string(interval.GetNanoSeconds()) + "ns"));
  }
  // Linux's CAKE starts BLUE when the queue overflows, and not at a delay.
  if (type == "FqCobalt") factory.Set("BlueThreshold", TimeValue(Seconds(1e6)));
  Ptr<QueueDisc> disc = factory.Create<QueueDisc>();
  if (auto fair = DynamicCast<FqCoDelQueueDisc>(disc)) fair->SetQuantum(packet_bytes);
  if (auto fair = DynamicCast<FqCobaltQueueDisc>(disc)) fair->SetQuantum(packet_bytes);
  return disc;
}

// A receiver must stop echoing a mark when the sender says that it has cut its window (RFC 3168, 6.1.3).
// That of ns-3.37 echoes for ever, so one mark would hold the window down for the rest of the flow.
struct EchoEnder : ns3::TcpSocketBase {
  static void Watch(ns3::Ptr<ns3::Socket> receiver) {
    receiver->TraceConnectWithoutContext("Rx", ns3::MakeCallback(&OnSegment));
  }

  static void OnSegment(ns3::Ptr<const ns3::Packet>, const ns3::TcpHeader& header,
                        ns3::Ptr<const ns3::TcpSocketBase> socket) {
    auto& state = ((*socket).*&EchoEnder::m_tcb)->m_ecnState;
    if ((header.GetFlags() & ns3::TcpHeader::CWR) && state == ns3::TcpSocketState::ECN_SENDING_ECE)
      state = ns3::TcpSocketState::ECN_IDLE;
  }
};
