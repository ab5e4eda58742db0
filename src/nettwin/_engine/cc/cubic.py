"""Cubic (RFC 9438) with Linux's constants and its whole-packet steps."""

import math
from typing import Final, final

from mypy_extensions import i64

from nettwin._engine.cc.hystart import HyStart
from nettwin._engine.cc.reno import Reno
from nettwin._engine.cc.sample import AckSample
from nettwin._engine.core.events import NEVER

BETA: Final = 717 / 1024
C: Final = 410 / 1024  # packets per second cubed

_RENO_WINDOWS_PER_PACKET: Final = 15 / 8
_FEWEST_ACKS_PER_STEP: Final = 2.0
_MOST_ACKS_PER_STEP_BEFORE_LOSS: Final = 20.0  # 5 % a round trip
_PLATEAU_WINDOWS_PER_STEP: Final = 100.0
_RTT_BLIND_S: Final = 1.0
_PACE_LIFE_S: Final = 1 / 32  # how long Linux keeps its pace of growth, while the window stays the same


@final
class Cubic(Reno):
    """Private windows are in packets."""

    def __init__(self) -> None:
        super().__init__()
        self._hystart = HyStart()
        self._min_rtt_s = NEVER
        self._last_max = 0.0
        self._in_epoch = False
        self._epoch_at = 0.0
        self._plateau = 0.0
        self._plateau_after_s = 0.0
        self._reno_window = 0.0
        self._reno_credit = 0.0
        self._bytes_per_step = 0.0
        self._paced_cwnd = 0.0
        self._pace_expires_at = 0.0

    def on_first_in_flight(self, now_s: float, last_sent_at: float) -> None:
        if self._in_epoch:  # idle time does not move along the curve
            self._epoch_at = min(self._epoch_at + now_s - last_sent_at, now_s)

    def on_ack(self, sample: AckSample) -> None:
        if not self._in_epoch or sample.now_s - self._epoch_at >= _RTT_BLIND_S:
            self._min_rtt_s = min(self._min_rtt_s, sample.rtt_s)
        if sample.in_recovery:
            return
        if self.cwnd < self.ssthresh and self._hystart.should_exit(
            sample, self._min_rtt_s, self.cwnd / self.mss
        ):
            self.ssthresh = self.cwnd
        if sample.cwnd_limited:
            acked = self.slow_start(sample.acked_bytes)
            if acked > 0.0:
                self._reno_credit += acked
                if (
                    self.cwnd != self._paced_cwnd
                    or sample.now_s > self._pace_expires_at
                    or not self._in_epoch
                ):
                    self._set_pace(sample.now_s, acked)
                self.grow(acked, self._bytes_per_step)

    def on_loss(self, sample: AckSample) -> None:
        window = self.cwnd / self.mss
        # Fast convergence: a flow that is losing ground aims lower, to make room.
        self._last_max = float(i64(window * (1.0 + BETA) / 2.0)) if window < self._last_max else window
        self._in_epoch = False
        self.cut(BETA)

    def on_timeout(self, now_s: float) -> None:
        self.cut(BETA)
        self.cwnd = self.mss
        self._hystart = HyStart()
        self._min_rtt_s = NEVER
        self._last_max = 0.0
        self._in_epoch = False

    def _begin_epoch(self, now_s: float, window: float) -> None:
        self._in_epoch = True
        self._epoch_at = now_s
        self._plateau = max(self._last_max, window)
        self._plateau_after_s = math.pow((self._plateau - window) / C, 1 / 3)
        self._reno_window = window

    def _set_pace(self, now_s: float, acked_bytes: float) -> None:
        """How much must be acknowledged for each packet added, to meet the curve a round trip from now."""
        window = self.cwnd / self.mss
        if not self._in_epoch:
            self._begin_epoch(now_s, window)
            self._reno_credit = acked_bytes
        offset_s = now_s - self._epoch_at + self._min_rtt_s - self._plateau_after_s
        target = self._plateau + float(i64(C * offset_s * offset_s * offset_s))

        while self._reno_credit > self.cwnd * _RENO_WINDOWS_PER_PACKET:
            self._reno_credit -= self.cwnd * _RENO_WINDOWS_PER_PACKET
            self._reno_window += 1.0
        shortfall = max(target, self._reno_window) - window

        acks = float(i64(window / shortfall)) if shortfall > 0.0 else window * _PLATEAU_WINDOWS_PER_STEP
        if self._last_max == 0.0:
            acks = min(acks, _MOST_ACKS_PER_STEP_BEFORE_LOSS)
        self._bytes_per_step = max(acks, _FEWEST_ACKS_PER_STEP) * self.mss
        self._paced_cwnd = self.cwnd
        self._pace_expires_at = now_s + _PACE_LIFE_S
