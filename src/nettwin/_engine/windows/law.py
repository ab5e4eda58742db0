"""Reno and Cubic, stepped once a round trip. Windows are in packets, and need not be whole."""

import math
from typing import Final, final

from mypy_extensions import i64

from nettwin._engine.cc.controller import INITIAL_WINDOW_PACKETS
from nettwin._engine.cc.cubic import BETA, C
from nettwin._engine.cc.hystart import (
    DELAY_SAMPLES,
    LEAST_WINDOW_PACKETS,
    TRAIN_GAP_S,
    long_train_s,
    risen_rtt_s,
)
from nettwin._engine.core.events import NEVER

_CUBIC_AS_RENO_PACKETS: Final = 8 / 15  # a round trip
_CUBIC_MOST_GROWTH: Final = 1.5
_CUBIC_LEAST_GROWTH_BEFORE_LOSS: Final = 1.05
_HYSTART_LEAST_ACKS_PER_S: Final = 1.0 / TRAIN_GAP_S


@final
class Law:
    """The congestion window of one connection."""

    def __init__(self, cubic: bool) -> None:
        self.window = float(INITIAL_WINDOW_PACKETS)
        self._cubic = cubic
        self._threshold = NEVER
        self._recovering = False
        self._rounds_to_cut: i64 = 0
        self._least_rtt_s = NEVER
        self._w_max = 0.0
        self._w_origin = 0.0
        self._origin_at = NEVER
        self._w_est = 0.0

    def in_slow_start(self) -> bool:
        return self.window < self._threshold

    def on_round(self, now: float, rtt_s: float, train_s: float, full: bool) -> None:
        """A window has passed. Its ACKs took `train_s` to arrive; `full` if the law limited its size."""
        self._least_rtt_s = min(self._least_rtt_s, rtt_s)
        if self._rounds_to_cut == 1:
            self._w_max = self.window * (1.0 + BETA) / 2.0 if self.window < self._w_max else self.window
            self._cut()
            self._recovering = True
            return
        self._rounds_to_cut = max(self._rounds_to_cut - 1, 0)
        self._recovering = False
        if not full:
            return
        if self.in_slow_start():
            if self._cubic:
                self._threshold = min(self._threshold, self._hystart_exit(rtt_s, train_s))
            self.window = min(2.0 * self.window, self._threshold)
        elif self._cubic:
            self._follow_curve(now, rtt_s)
        else:
            self.window += 1.0

    def on_loss(self, lost_packets: float, late: bool) -> None:
        """Call it before `on_round`, which then cuts the window; if `late`, the one after it does.

        Loss in the round after a cut is the rest of the same overflow, and cuts nothing.
        """
        if self._recovering or self._rounds_to_cut > 0:
            return
        self._rounds_to_cut = 2 if late and not self.in_slow_start() else 1
        if self.in_slow_start():
            # The ACKs ahead of the first loss still count. From there on, every second packet was lost.
            self.window = min(self.window + max(self.window - 2.0 * lost_packets, 0.0), self._threshold)

    def on_timeout(self) -> None:
        self._cut()
        self.window = 1.0
        self._w_max = 0.0
        self._recovering = False

    def _cut(self) -> None:
        self._threshold = max(float(math.floor(self.window * (BETA if self._cubic else 0.5))), 2.0)
        self.window = self._threshold
        self._rounds_to_cut = 0
        self._origin_at = NEVER

    def _hystart_exit(self, rtt_s: float, train_s: float) -> float:
        """The window at which HyStart would have ended slow start in this round, or NEVER."""
        if self.window < LEAST_WINDOW_PACKETS:
            return NEVER
        if rtt_s > risen_rtt_s(self._least_rtt_s):
            return self.window + float(DELAY_SAMPLES)
        long_s = long_train_s(self._least_rtt_s)
        if train_s > long_s and self.window >= train_s * _HYSTART_LEAST_ACKS_PER_S:
            return self.window * (1.0 + long_s / train_s)
        return NEVER

    def _follow_curve(self, now: float, rtt_s: float) -> None:
        if self._origin_at >= NEVER:
            self._w_origin = max(self._w_max, self.window)
            self._origin_at = now + math.pow((self._w_origin - self.window) / C, 1 / 3)
            self._w_est = self.window
        offset_s = now + rtt_s - self._origin_at
        self._w_est += _CUBIC_AS_RENO_PACKETS
        target = max(self._w_origin + C * offset_s * offset_s * offset_s, self._w_est)
        least = self.window * (_CUBIC_LEAST_GROWTH_BEFORE_LOSS if self._w_max == 0.0 else 1.0)
        self.window = min(max(target, least), self.window * _CUBIC_MOST_GROWTH)
