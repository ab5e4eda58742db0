"""BBR version 1 (Cardwell and others, 2016) with Linux's constants."""

from typing import Final, final

from librt.random import Random
from mypy_extensions import i64

from nettwin._engine.cc.bbr_model import AckAggregation, BandwidthFilter, PolicerDetector
from nettwin._engine.cc.controller import INITIAL_WINDOW_PACKETS, Controller, burst_packets
from nettwin._engine.cc.sample import AckSample
from nettwin._engine.core.events import NEVER

_STARTUP: Final = 0
_DRAIN: Final = 1
_PROBE_BANDWIDTH: Final = 2
_PROBE_RTT: Final = 3

_STARTUP_GAIN: Final = 739 / 256
_DRAIN_GAIN: Final = 88 / 256
_WINDOW_GAIN: Final = 2.0
_PROBE_UP_GAIN: Final = 1.25
_PROBE_DOWN_GAIN: Final = 0.75
_PHASES: Final = 8  # up, down, and six at the estimate
_PACING_MARGIN: Final = 0.99
_FULL_PIPE_GROWTH: Final = 1.25
_FULL_PIPE_ROUNDS: Final = 3
_MIN_RTT_LIFE_S: Final = 10.0
_PROBE_RTT_S: Final = 0.2
_LEAST_WINDOW_PACKETS: Final = 4.0
_MOST_AGGREGATION_S: Final = 0.1


@final
class Bbr(Controller):
    def __init__(self) -> None:
        super().__init__()
        self.uses_prr = False
        self.heeds_ecn = False
        self.joins_recoveries = True
        self._random = Random(0)
        self._filter = BandwidthFilter()
        self._policer = PolicerDetector()
        self._aggregation = AckAggregation()
        self._mode: i64 = _STARTUP
        self._round: i64 = 0
        self._round_start = False
        self._round_ends = 0.0
        self._min_rtt_s = NEVER
        self._min_rtt_at = 0.0
        self._pipe_full = False
        self._best_bandwidth = 0.0
        self._rounds_without_growth: i64 = 0
        self._phase: i64 = 0
        self._phase_at = 0.0
        self._probe_rtt_until = NEVER
        self._probe_rtt_round_done = False
        self._saved_cwnd = 0.0
        self._recovering = False
        self._conserving = False
        self._after_idle = False
        self._app_limited = False

    def start(self, mss: float, now_s: float, rtt_s: float, random: Random) -> None:
        super().start(mss, now_s, rtt_s, random)
        self._random = random
        self._min_rtt_s = rtt_s
        self._min_rtt_at = now_s
        self._aggregation.restart(now_s)
        self.pacing_rate = _STARTUP_GAIN * _PACING_MARGIN * self.cwnd / rtt_s

    def on_first_in_flight(self, now_s: float, last_sent_at: float) -> None:
        if self._app_limited:
            self._after_idle = True
            self._aggregation.restart(now_s)
            if self._mode == _PROBE_BANDWIDTH:
                self.pacing_rate = self._bandwidth() * _PACING_MARGIN

    def on_ack(self, sample: AckSample) -> None:
        self._update_bandwidth(sample)
        self._aggregation.update(sample, self._round_start, self._bandwidth(), self.cwnd, self.mss)
        if self._mode == _PROBE_BANDWIDTH and self._phase_is_over(sample):
            self._phase = (self._phase + 1) % _PHASES
            self._phase_at = sample.now_s
        if not self._pipe_full:
            self._check_pipe_full(sample)
        if self._mode == _DRAIN and self._in_net(sample.in_flight_bytes, sample.now_s) <= self._target(
            self._filter.highest, 1.0
        ):
            self._probe_bandwidth(sample.now_s)
        self._update_min_rtt(sample)
        rate = self._bandwidth() * self._pacing_gain() * _PACING_MARGIN
        if rate > self.pacing_rate or (self._pipe_full and rate > 0.0):
            self.pacing_rate = rate
        self._set_window(sample)

    def on_loss(self, sample: AckSample) -> None:
        self._save_window()
        self._recovering = True
        self._conserving = True
        self._round_ends = sample.delivered_bytes
        self.cwnd = sample.in_flight_bytes + max(sample.acked_bytes, self.mss)

    def on_recovered(self, sample: AckSample) -> None:
        self._recovering = False
        self._conserving = False
        self.cwnd = max(self.cwnd, self._saved_cwnd)

    def on_timeout(self, now_s: float) -> None:
        self._save_window()
        self._recovering = True
        self._conserving = False
        self._best_bandwidth = 0.0
        self.cwnd = self.mss

    def restore(self, cwnd: float, ssthresh: float) -> None:
        super().restore(cwnd, ssthresh)
        self._best_bandwidth = 0.0
        self._rounds_without_growth = 0
        self._policer.forget()

    def _save_window(self) -> None:
        held_down = self._recovering or self._mode == _PROBE_RTT
        self._saved_cwnd = max(self._saved_cwnd, self.cwnd) if held_down else self.cwnd

    def _bandwidth(self) -> float:
        return self._policer.rate if self._policer.rate > 0.0 else self._filter.highest

    def _pacing_gain(self) -> float:
        if self._mode == _STARTUP:
            return _STARTUP_GAIN
        if self._mode == _DRAIN:
            return _DRAIN_GAIN
        if self._mode == _PROBE_RTT or self._policer.rate > 0.0 or self._phase > 1:
            return 1.0
        return _PROBE_UP_GAIN if self._phase == 0 else _PROBE_DOWN_GAIN

    def _target(self, bandwidth: float, gain: float, extra_bytes: float = 0.0) -> float:
        """`gain` times the bandwidth-delay product, with room for bursts and delayed ACKs."""
        packets = i64(bandwidth * self._min_rtt_s * gain / self.mss + 0.999) + i64(extra_bytes / self.mss)
        packets = (packets + 3 * burst_packets(self.pacing_rate, self.mss) + 1) & ~1
        if self._mode == _PROBE_BANDWIDTH and self._phase == 0:
            packets += 2
        return float(packets) * self.mss

    def _update_bandwidth(self, sample: AckSample) -> None:
        self._app_limited = sample.app_limited
        self._round_start = sample.prior_delivered_bytes >= self._round_ends
        if self._round_start:
            self._round_ends = sample.delivered_bytes
            self._round += 1
            self._conserving = False
        if self._policer.update(sample, self._round_start, self._mode == _PROBE_BANDWIDTH):
            self._probe_bandwidth(sample.now_s)
        if not sample.app_limited or sample.delivery_rate >= self._filter.highest:
            self._filter.update(sample.delivery_rate, self._round)

    def _phase_is_over(self, sample: AckSample) -> bool:
        gain = self._pacing_gain()
        lasted = sample.now_s - self._phase_at > self._min_rtt_s
        if gain == 1.0:
            return lasted
        in_net = self._in_net(sample.prior_in_flight_bytes, sample.now_s)
        if gain > 1.0:
            return lasted and (sample.lost_bytes > 0.0 or in_net >= self._target(self._filter.highest, gain))
        return lasted or in_net <= self._target(self._filter.highest, 1.0)

    def _in_net(self, in_flight_bytes: float, now_s: float) -> float:
        """What will be in flight when the pacer next sends; while probing, with that burst."""
        packets = -i64(self._bandwidth() * max(self.next_send_at - now_s, 0.0) / self.mss)
        if self._pacing_gain() > 1.0:
            packets += burst_packets(self.pacing_rate, self.mss)
        return in_flight_bytes + float(packets) * self.mss

    def _check_pipe_full(self, sample: AckSample) -> None:
        if not self._round_start or sample.app_limited:
            return
        if self._filter.highest >= self._best_bandwidth * _FULL_PIPE_GROWTH:
            self._best_bandwidth = self._filter.highest
            self._rounds_without_growth = 0
            return
        self._rounds_without_growth += 1
        self._pipe_full = self._rounds_without_growth >= _FULL_PIPE_ROUNDS
        if self._pipe_full and self._mode == _STARTUP:
            self._mode = _DRAIN

    def _probe_bandwidth(self, now_s: float) -> None:
        self._mode = _PROBE_BANDWIDTH
        self._phase = (2 + self._random.randrange(_PHASES - 1)) % _PHASES  # any but the one that drains
        self._phase_at = now_s

    def _update_min_rtt(self, sample: AckSample) -> None:
        expired = sample.now_s > self._min_rtt_at + _MIN_RTT_LIFE_S
        if expired or sample.rtt_s < self._min_rtt_s:
            self._min_rtt_s = sample.rtt_s
            self._min_rtt_at = sample.now_s
        if expired and not self._after_idle and self._mode != _PROBE_RTT:
            self._save_window()
            self._mode = _PROBE_RTT
            self._probe_rtt_until = NEVER
        if self._mode == _PROBE_RTT:
            self._probe_rtt(sample)
        self.holds_back = self._mode == _PROBE_RTT
        self._after_idle = False

    def _probe_rtt(self, sample: AckSample) -> None:
        if self._probe_rtt_until >= NEVER:
            if sample.in_flight_bytes <= _LEAST_WINDOW_PACKETS * self.mss:
                self._probe_rtt_until = sample.now_s + _PROBE_RTT_S
                self._probe_rtt_round_done = False
                self._round_ends = sample.delivered_bytes
            return
        if self._round_start:
            self._probe_rtt_round_done = True
        if self._probe_rtt_round_done and sample.now_s > self._probe_rtt_until:
            self._min_rtt_at = sample.now_s
            self.cwnd = max(self.cwnd, self._saved_cwnd)
            if self._pipe_full:
                self._probe_bandwidth(sample.now_s)
            else:
                self._mode = _STARTUP

    def _set_window(self, sample: AckSample) -> None:
        least = _LEAST_WINDOW_PACKETS * self.mss
        cwnd = max(self.cwnd - sample.lost_bytes, self.mss)
        if self._conserving:
            cwnd = max(cwnd, sample.in_flight_bytes + sample.acked_bytes)
        else:
            bandwidth = self._bandwidth()
            gain = _WINDOW_GAIN if self._mode == _PROBE_BANDWIDTH else _STARTUP_GAIN
            if self._pipe_full:
                extra = min(self._aggregation.extra_bytes(), bandwidth * _MOST_AGGREGATION_S)
                cwnd = min(cwnd + sample.acked_bytes, self._target(bandwidth, gain, extra))
            elif (
                cwnd < self._target(bandwidth, gain)
                or sample.delivered_bytes < INITIAL_WINDOW_PACKETS * self.mss
            ):
                cwnd += sample.acked_bytes
            cwnd = max(cwnd, least)
        self.cwnd = min(cwnd, least) if self._mode == _PROBE_RTT else cwnd
