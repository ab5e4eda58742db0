// The parts of a nettwin twin's link. Rates are in bytes a second, and zero means no limit.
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

  void LiftLimits() { buffer_bytes_ = buffer_packets_ = 0; }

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

// Spans of time, listed as starts and ends in turn. They come again each period, unless that is zero.
class Spells {
 public:
  Spells(const Numbers& twin, const std::string& name)
      : period_s_(twin.One(name + ".period_s")), edges_s_(twin.All(name + ".edges_s")) {}

  // How long the spell under way still lasts, or 0 if there is none.
  double Left(double now_s) const {
    double within_s = period_s_ > 0 ? std::fmod(now_s, period_s_) : now_s;
    auto next = std::upper_bound(edges_s_.begin(), edges_s_.end(), within_s);
    return (next - edges_s_.begin()) % 2 ? *next - within_s : 0;
  }

 private:
  double period_s_;
  std::vector<double> edges_s_;
};

// A packet that finds no slot pending waits for one, and those that come meanwhile leave with it.
class Slots {
 public:
  Slots(const Numbers& twin, const std::string& name)
      : waits_s_(twin.All(name + ".waits_s")), packets_(twin.One(name + ".packets")) {}

  double Release(double now_s) {
    if (waits_s_.size() < 2) return now_s;
    if (now_s > slot_s_ || left_ == 0) {
      slot_s_ = std::max(now_s, slot_s_) + waits_s_[0] + (waits_s_[1] - waits_s_[0]) * Uniform();
      left_ = packets_ > 0 ? packets_ : INFINITY;
    }
    --left_;
    return slot_s_;
  }

 private:
  std::vector<double> waits_s_;
  double packets_, left_ = 0, slot_s_ = 0;
};
