// One direction of a nettwin twin. Rates are in bytes a second, and zero means no limit.
#pragma once

#include <algorithm>
#include <cmath>
#include <deque>
#include <fstream>
#include <iostream>
#include <map>
#include <numeric>
#include <sstream>
#include <string>
#include <vector>

#include "ns3/random-variable-stream.h"

const double kLost = -1;

[[noreturn]] inline void Refuse(const std::string& message) {
  std::cerr << "twin: " << message << "\n";
  std::exit(2);
}

inline double Uniform() {
  static auto random = ns3::CreateObject<ns3::UniformRandomVariable>();
  return random->GetValue();
}

// A file of lines `name number...`.
class Numbers {
 public:
  explicit Numbers(const std::string& path) {
    std::ifstream file(path);
    if (!file) Refuse("cannot read " + path + "; run the program in the folder of the export");
    for (std::string line, name; std::getline(file, line);) {
      std::istringstream words(line);
      if (!(words >> name) || name[0] == '#') continue;
      for (double value; words >> value;) values_[name].push_back(value);
      if (!words.eof()) Refuse(path + ": " + name + " must be followed by numbers alone");
    }
  }
  std::vector<double> All(const std::string& name) const {
    return values_.count(name) ? values_.at(name) : std::vector<double>();
  }
  double One(const std::string& name) const { return values_.count(name) ? values_.at(name)[0] : 0; }

 private:
  std::map<std::string, std::vector<double>> values_;
};

// A rate that holds each value for one step, and repeats.
class Curve {
 public:
  Curve(const Numbers& twin, const std::string& name)
      : step_s_(twin.One(name + ".step_s")), rates_(twin.All(name + ".rates")), totals_{0} {
    for (double rate : rates_) totals_.push_back(totals_.back() + rate * step_s_);
  }
  explicit operator bool() const { return totals_.back() > 0; }

  double BytesBy(double time_s) const {
    size_t steps = time_s / step_s_, index = steps % rates_.size();
    return steps / rates_.size() * totals_.back() + totals_[index] + rates_[index] * (time_s - steps * step_s_);
  }

  double TimeOf(double bytes) const {
    if (bytes <= 0) return 0;
    double rest = std::fmod(bytes, totals_.back()), laps = std::round((bytes - rest) / totals_.back());
    size_t index = std::upper_bound(totals_.begin(), totals_.end(), rest) - totals_.begin() - 1;
    return (laps * rates_.size() + index) * step_s_ + (rest - totals_[index]) / rates_[index];
  }

 private:
  double step_s_;
  std::vector<double> rates_, totals_;
};

// A drop-tail queue and its transmitter. The buffer includes the packet being sent.
class Bottleneck {
 public:
  Bottleneck(const Numbers& twin, const std::string& link)
      : rate_(twin.One(link + "rate")), burst_bytes_(twin.One(link + "burst_bytes")),
        buffer_bytes_(twin.One(link + "buffer_bytes")), buffer_packets_(twin.One(link + "buffer_packets")),
        curve_(twin, link + "series"), booked_bytes_(-burst_bytes_) {}

  // When the packet's last byte leaves, or kLost.
  double Admit(double bytes, double now_s) {
    if (rate_ == 0) return now_s;
    double capacity_bytes = curve_ ? curve_.BytesBy(now_s) : rate_ * now_s;
    double backlog_bytes = booked_bytes_ - capacity_bytes;
    while (!departures_s_.empty() && departures_s_.front() <= now_s) departures_s_.pop_front();
    if (buffer_bytes_ > 0 && backlog_bytes > 0 && backlog_bytes + bytes > buffer_bytes_ + 1e-3) return kLost;
    if (buffer_packets_ > 0 && departures_s_.size() >= buffer_packets_) return kLost;
    booked_bytes_ = std::max(booked_bytes_, capacity_bytes - burst_bytes_) + bytes;
    departures_s_.push_back(std::max(now_s, curve_ ? curve_.TimeOf(booked_bytes_) : booked_bytes_ / rate_));
    return departures_s_.back();
  }

 private:
  double rate_, burst_bytes_, buffer_bytes_, buffer_packets_;
  Curve curve_;
  double booked_bytes_;  // how much of the capacity since time 0 is used or gone
  std::deque<double> departures_s_;
};

// Delay and loss that follow a continuous-time Markov chain.
class DelayChain {
 public:
  DelayChain(const Numbers& twin, const std::string& name)
      : interval_s_(twin.One(name + "interval_s")), loss_rates_(twin.All(name + "loss_rates")),
        symbols_(twin.All(name + "symbols")) {
    if (symbols_.empty()) return;
    for (size_t i = 0; i < symbols_.size(); ++i) {
      jumps_.push_back(twin.All(name + "jumps." + std::to_string(i)));
      delays_s_.push_back(twin.All(name + "delays_s." + std::to_string(i)));
    }
    Enter(twin.All(name + "start"));
  }

  // The extra delay of a packet sent now, or kLost.
  double Sample(double now_s) {
    if (symbols_.empty()) return 0;
    while (leaves_s_ <= now_s) Enter(jumps_[state_]);
    if (Uniform() < loss_rates_[state_]) return kLost;
    if (symbols_[state_] != symbol_ || now_s >= redraw_s_) {
      symbol_ = symbols_[state_];
      delay_s_ = delays_s_[symbol_][Uniform() * delays_s_[symbol_].size()];
      redraw_s_ = (std::floor(now_s / interval_s_) + 1) * interval_s_;
    }
    return delay_s_;
  }

 private:
  static double Sum(const std::vector<double>& row) { return std::accumulate(row.begin(), row.end(), 0.0); }

  void Enter(const std::vector<double>& weights) {
    double mark = Uniform() * Sum(weights);
    for (state_ = 0; state_ + 1 < weights.size() && mark >= weights[state_];) mark -= weights[state_++];
    double rate = Sum(jumps_[state_]);
    leaves_s_ = rate > 0 ? leaves_s_ - std::log(1 - Uniform()) / rate : INFINITY;
  }

  double interval_s_, leaves_s_ = 0, redraw_s_ = 0, delay_s_ = 0;
  std::vector<double> loss_rates_, symbols_;
  std::vector<std::vector<double>> jumps_, delays_s_;
  size_t state_ = 0;
  int symbol_ = -1;
};

// Random loss, a policer, the bottleneck, then a delay. Packets keep their order.
// A little jitter stops flows that share a full queue from locking into phases.
class TwinLink {
 public:
  TwinLink(const Numbers& twin, const std::string& link, double jitter_s)
      : delay_s(twin.One(link + "delay_s")), jitter_s_(jitter_s), loss_rate_(twin.One(link + "loss_rate")),
        policer_rate_(twin.One(link + "policer.rate")), policer_bytes_(twin.One(link + "policer.burst_bytes")),
        tokens_(policer_bytes_), packet_bytes_(twin.One("packet_bytes")),
        replayed_bytes_(Uniform() * packet_bytes_), replay_(twin, link + "replay"), bottleneck_(twin, link),
        chain_(twin, link + "chain.") {}

  // When a packet sent now arrives, or kLost.
  double Carry(double bytes, double now_s) {
    for (; replay_ && replay_.TimeOf(replayed_bytes_) <= now_s; replayed_bytes_ += packet_bytes_)
      bottleneck_.Admit(packet_bytes_, replay_.TimeOf(replayed_bytes_));
    double extra_s = chain_.Sample(now_s);
    if (extra_s < 0 || Uniform() < loss_rate_ || !PolicerAllows(bytes, now_s)) return kLost;
    double departure_s = bottleneck_.Admit(bytes, now_s);
    if (departure_s < 0) return kLost;
    return last_arrival_s_ = std::max(last_arrival_s_, departure_s + delay_s + extra_s + jitter_s_ * Uniform());
  }

  const double delay_s;

 private:
  bool PolicerAllows(double bytes, double now_s) {
    if (policer_rate_ == 0) return true;
    tokens_ = std::min(tokens_ + (now_s - filled_s_) * policer_rate_, policer_bytes_);
    filled_s_ = now_s;
    if (tokens_ < bytes) return false;
    tokens_ -= bytes;
    return true;
  }

  double jitter_s_, loss_rate_, policer_rate_, policer_bytes_, tokens_, packet_bytes_, replayed_bytes_;
  double filled_s_ = 0, last_arrival_s_ = 0;
  Curve replay_;
  Bottleneck bottleneck_;
  DelayChain chain_;
};
