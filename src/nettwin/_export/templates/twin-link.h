// One direction of a hop of a nettwin twin, and a packet's trip over several.
#pragma once

#include <functional>
#include <memory>

#include "ns3/ipv4-queue-disc-item.h"
#include "ns3/simulator.h"
#include "twin-parts.h"
#include "twin-queue.h"

class TwinLink;

// With `delay_s` of 0 or more, a packet takes only the links' queues, and then that delay.
struct Route {
  std::vector<TwinLink*> links;
  double delay_s = -1;
};

// `done` is given the time of arrival, or kLost.
struct Trip {
  ns3::Ptr<ns3::Packet> packet;  // with its IP header
  const Route* route;
  std::function<void(Trip&, double)> done;
  size_t leg = 0;
  double extra_s = 0;
};

inline ns3::Time Until(double time_s) { return ns3::Max(ns3::Seconds(time_s) - ns3::Simulator::Now(), ns3::Time(0)); }

// Loss, a policer, a queue and its transmitter, slots, then a delay.
// A little noise stops flows that share a full queue from locking into phases.
class TwinLink {
 public:
  TwinLink(const Numbers& twin, const std::string& link, double noise_s)
      : delay_s(twin.One(link + "delay_s")), noise_s_(noise_s), jitter_s_(twin.One(link + "jitter_s")),
        loss_rate_(twin.One(link + "loss_rate")), spell_loss_rate_(twin.One(link + "spell_loss_rate")),
        policer_rate_(twin.One(link + "policer.rate")), policer_bytes_(twin.One(link + "policer.burst_bytes")),
        tokens_(policer_bytes_), packet_bytes_(twin.One("packet_bytes")),
        replayed_bytes_(Uniform() * packet_bytes_), step_s_(twin.One(link + "delays.step_s")),
        added_s_(twin.All(link + "delays.added_s")), reorders_(twin.One(link + "reorder")),
        replay_(twin, link + "replay"), bottleneck_(twin, link), chain_(twin, link + "chain."),
        outages_(twin, link + "outages"), loss_spells_(twin, link + "loss_spells"), slots_(twin, link + "slots") {
    std::vector<double> queue = twin.All(link + "queue");
    if (queue.empty()) return;
    if (queue.size() != kQueueNumbers) Refuse(link + "queue needs nine numbers; see twin-queue.h");
    bottleneck_.LiftLimits();
    disc_ = MakeQueueDisc(queue, twin.One(link + "rate"), packet_bytes_);
    disc_->TraceConnectWithoutContext("Drop", ns3::MakeCallback(&TwinLink::OnDrop, this));
    disc_->Initialize();
    if (replay_) ns3::Simulator::Schedule(Until(replay_.TimeOf(replayed_bytes_)), &TwinLink::Replay, this);
  }

  void Send(Trip trip) {
    double now_s = ns3::Simulator::Now().GetSeconds(), bytes = trip.packet->GetSize();
    for (; !disc_ && replay_ && replay_.TimeOf(replayed_bytes_) <= now_s; replayed_bytes_ += packet_bytes_)
      bottleneck_.Admit(packet_bytes_, replay_.TimeOf(replayed_bytes_));
    trip.extra_s = trip.route->delay_s < 0 ? chain_.Sample(now_s) : 0;
    bool lost = trip.extra_s < 0 || Uniform() < loss_rate_ ||
                (loss_spells_.Left(now_s) > 0 && Uniform() < spell_loss_rate_);
    if (lost || !PolicerAllows(bytes, now_s)) return trip.done(trip, kLost);
    if (!disc_) return Depart(trip, bottleneck_.Admit(bytes, now_s));
    ns3::Ipv4Header header;
    trip.packet->RemoveHeader(header);
    Enqueue(ns3::Create<Item>(trip, header));
  }

  const double delay_s;

 private:
  // A replayed packet has no route.
  struct Item : ns3::Ipv4QueueDiscItem {
    Item(const Trip& trip, const ns3::Ipv4Header& header)
        : Ipv4QueueDiscItem(trip.packet, ns3::Address(), 0x0800, header), trip(trip) {}
    Trip trip;
  };

  void Replay() {
    ns3::Ipv4Header header;
    Enqueue(ns3::Create<Item>(Trip{ns3::Create<ns3::Packet>(packet_bytes_ - header.GetSerializedSize()), nullptr}, header));
    replayed_bytes_ += packet_bytes_;
    ns3::Simulator::Schedule(Until(replay_.TimeOf(replayed_bytes_)), &TwinLink::Replay, this);
  }

  void Enqueue(ns3::Ptr<Item> item) {
    disc_->Enqueue(item);
    if (!busy_) Dequeue();
  }

  void OnDrop(ns3::Ptr<const ns3::QueueDiscItem> item) {
    Trip trip = static_cast<const Item&>(*item).trip;
    if (trip.route) trip.done(trip, kLost);
  }

  void Dequeue() {
    double now_s = ns3::Simulator::Now().GetSeconds(), free_s = now_s + outages_.Left(now_s);
    if (free_s > now_s) {
      free_s += 2e-9;  // past the end, however the clock rounds
    } else if (auto item = ns3::DynamicCast<Item>(disc_->Dequeue())) {
      free_s = bottleneck_.Admit(item->GetSize(), now_s);
      if (item->trip.route) {
        item->AddHeader();  // with any mark
        Depart(item->trip, free_s);
      }
    } else {
      busy_ = false;
      return;
    }
    busy_ = true;
    ns3::Simulator::Schedule(Until(free_s), &TwinLink::Dequeue, this);
  }

  void Depart(Trip& trip, double time_s) {
    if (time_s < 0) return trip.done(trip, kLost);
    const Route& route = *trip.route;
    if (route.delay_s < 0) time_s = Arrival(slots_.Release(time_s), delay_s + trip.extra_s);
    if (++trip.leg == route.links.size()) return trip.done(trip, time_s + std::max(route.delay_s, 0.0));
    ns3::Simulator::Schedule(Until(time_s), &TwinLink::Send, route.links[trip.leg], trip);
  }

  double Arrival(double time_s, double takes_s) {
    if (!added_s_.empty()) takes_s += added_s_[size_t(time_s / step_s_) % added_s_.size()];
    if (jitter_s_ > 0) takes_s += jitter_s_ * (2 * Uniform() - 1);
    time_s += std::max(takes_s, 0.0) + noise_s_ * Uniform();
    return reorders_ ? time_s : last_arrival_s_ = std::max(last_arrival_s_, time_s);
  }

  bool PolicerAllows(double bytes, double now_s) {
    if (policer_rate_ == 0) return true;
    tokens_ = std::min(tokens_ + (now_s - filled_s_) * policer_rate_, policer_bytes_);
    filled_s_ = now_s;
    if (tokens_ < bytes) return false;
    tokens_ -= bytes;
    return true;
  }

  double noise_s_, jitter_s_, loss_rate_, spell_loss_rate_, policer_rate_, policer_bytes_, tokens_;
  double packet_bytes_, replayed_bytes_, step_s_, filled_s_ = 0, last_arrival_s_ = 0;
  std::vector<double> added_s_;
  bool reorders_, busy_ = false;
  Curve replay_;
  Bottleneck bottleneck_;
  DelayChain chain_;
  Spells outages_, loss_spells_;
  Slots slots_;
  ns3::Ptr<ns3::QueueDisc> disc_;  // without one, a packet's fate in the queue is known at once
};
