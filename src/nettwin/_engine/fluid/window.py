"""The congestion window of Reno or Cubic as a differential equation, with a jump at each cut."""

import math
from typing import Final, final

from nettwin._engine.cc.controller import INITIAL_WINDOW_PACKETS
from nettwin._engine.cc.cubic import BETA, C
from nettwin._engine.core.events import NEVER

_RENO_FRIENDLY_GROWTH: Final = 3.0 * (1.0 - BETA) / (1.0 + BETA)
_LEAST_GROWTH_BEFORE_LOSS: Final = 0.05
_HYSTART_LEAST_PACKETS: Final = 16.0


@final
class Window:
    """`packets` is the window, and `beta` what a cut leaves of it."""

    def __init__(self, cubic: bool) -> None:
        self.packets = INITIAL_WINDOW_PACKETS
        self.threshold = NEVER
        self.beta = BETA if cubic else 0.5
        self._cubic = cubic
        self._min_rtt_s = NEVER
        self._round_ends_at = 0.0
        self._w_max = 0.0
        self._w_origin = 0.0
        self._origin_at = NEVER
        self._reno_packets = 0.0

    def observe(self, now: float, rtt_s: float, capacity_packets_per_s: float) -> None:
        """Cubic's HyStart: slow start ends once the pipe is full, or a round begins behind a longer queue."""
        self._min_rtt_s = min(self._min_rtt_s, rtt_s)
        if not self._cubic or self.packets >= self.threshold:
            return
        full = self.packets >= capacity_packets_per_s * self._min_rtt_s
        if now >= self._round_ends_at:
            self._round_ends_at = now + rtt_s
            full = full or rtt_s > self._min_rtt_s + min(max(self._min_rtt_s / 8.0, 0.004), 0.016)
        if full and self.packets >= _HYSTART_LEAST_PACKETS:
            self.threshold = self.packets

    def grow(self, acked: float, now: float, step_s: float) -> None:
        """One step of the classical Runge-Kutta method, in which `acked` packets are acknowledged."""
        window = self.packets
        if window < self.threshold:
            self.packets = min(window + acked, self.threshold)
            return
        if self._cubic and self._origin_at >= NEVER:
            self._w_origin = max(self._w_max, window)
            self._origin_at = now + math.pow((self._w_origin - window) / C, 1 / 3)
            self._reno_packets = window
        first = acked * self._slope(now, window)
        second = acked * self._slope(now + step_s / 2.0, window + first / 2.0)
        third = acked * self._slope(now + step_s / 2.0, window + second / 2.0)
        fourth = acked * self._slope(now + step_s, window + third)
        self.packets += (first + 2.0 * (second + third) + fourth) / 6.0
        self._reno_packets += _RENO_FRIENDLY_GROWTH * acked / window

    def cut(self) -> None:
        window = self.packets
        self._w_max = window * (1.0 + BETA) / 2.0 if window < self._w_max else window
        self._origin_at = NEVER
        # Linux counts whole packets, and rounds down both before the cut and after it.
        self.threshold = max(float(math.floor(float(math.floor(window)) * self.beta)), 2.0)
        self.packets = self.threshold

    def time_out(self) -> None:
        self.cut()
        self.packets = 1.0
        self._w_max = 0.0

    def _slope(self, now: float, window: float) -> float:
        """Growth for each packet acknowledged."""
        if not self._cubic:
            return 1.0 / window
        offset_s = now + self._min_rtt_s - self._origin_at
        target = max(self._w_origin + C * offset_s * offset_s * offset_s, self._reno_packets)
        least = _LEAST_GROWTH_BEFORE_LOSS if self._w_max == 0.0 else 0.0
        return min(max(target / window - 1.0, least), 0.5)
