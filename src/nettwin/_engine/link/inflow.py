"""Continuous traffic in a queue that packets share: fluid classes and rate windows."""

import math
from typing import Final, final

from librt.random import Random
from librt.vecs import append, pop, vec
from mypy_extensions import i64

from nettwin._engine.link.queue import DROPPED, Queue
from nettwin._engine.link.red_law import RedLaw

_PACKET_RATE_MEMORY_S: Final = 0.02
_RED_STEP_S: Final = 0.002
_SLACK_BYTES: Final = 0.01  # so that rounding cannot drop a packet for which room was made


@final
class RateWindow:
    """One sender's stretch of constant rate through an Inflow. The results are valid once it is closed."""

    def __init__(self) -> None:
        self.rate = 0.0
        self.opened_at = 0.0
        self.ends_at = 0.0
        self.is_open = False
        self.offered_bytes = 0.0
        self.dropped_bytes = 0.0
        self.mean_backlog_bytes = 0.0
        # The Inflow's integrals at the opening.
        self.dropping_s = 0.0
        self.backlog_byte_s = 0.0


@final
class Inflow:
    """Bytes that arrive at `rate` a second and join the backlog; what exceeds the buffer is lost.

    The totals are valid up to the last call of `advance`. The loss over any span is the growth of
    `dropped_bytes` over that of `offered_bytes`.
    """

    def __init__(self, queue: Queue, red: RedLaw | None, random: Random) -> None:
        self.rate = 0.0
        self.offered_bytes = 0.0
        self.dropped_bytes = 0.0
        self.windows: i64 = 0  # that are open
        self.limit_bytes = queue.limit_bytes()
        self._queue = queue
        self._red = red
        self._random = random
        self._at = 0.0
        self._packet_rate = 0.0
        self._packet_at = 0.0
        # Integrals over time, of the share of arrivals that is dropped and of the backlog.
        self._dropping_s = 0.0
        self._backlog_byte_s = 0.0
        # The windows that close by themselves, latest first; their total rate, and the bytes still to come.
        self._bursts = vec[RateWindow]()
        self._burst_rate = 0.0
        self._burst_bytes = 0.0

    def change(self, rate: float, now: float) -> None:
        """Add `rate`, which may be negative, from `now` on."""
        self.advance(now)
        self.rate = max(self.rate + rate, 0.0)

    def open(self, window: RateWindow, rate: float, now: float) -> None:
        """Add `rate` from `now` until the caller closes the window."""
        self.change(rate, now)
        window.rate = rate
        window.opened_at = now
        window.is_open = True
        self.windows += 1
        window.dropping_s = self._dropping_s
        window.backlog_byte_s = self._backlog_byte_s

    def open_until(self, window: RateWindow, rate: float, now: float, end: float) -> None:
        """Add `rate` from `now` until `end`, when the window closes without an event."""
        self.open(window, rate, now)
        window.ends_at = end
        self._burst_rate += rate
        self._burst_bytes += rate * (end - now)
        place: i64 = len(self._bursts)
        self._bursts = append(self._bursts, window)
        while place > 0 and self._bursts[place - 1].ends_at < end:
            self._bursts[place] = self._bursts[place - 1]
            place -= 1
        self._bursts[place] = window

    def close(self, window: RateWindow, now: float) -> None:
        """End the window, unless it has ended. One from `open_until` must be due by `now`."""
        self.advance(now)
        if window.is_open:
            self._finish(window)

    def measure(self, window: RateWindow) -> None:
        """Fill in the results of an open window, up to the last `advance`."""
        span_s = self._at - window.opened_at
        window.offered_bytes = window.rate * span_s
        window.dropped_bytes = window.rate * min(self._dropping_s - window.dropping_s, span_s)
        area = self._backlog_byte_s - window.backlog_byte_s
        window.mean_backlog_bytes = area / span_s if span_s > 0.0 else 0.0

    def expected_rate(self, span_s: float) -> float:
        """The mean rate of all arrivals, packets too, over the coming `span_s` if nothing new begins."""
        bursts = min(self._burst_rate, max(self._burst_bytes, 0.0) / span_s)
        return max(self.rate - self._burst_rate, 0.0) + bursts + self._recent_packet_rate(self._at)

    def advance(self, now: float) -> None:
        """Bring the queue's backlog and the totals up to `now`."""
        while len(self._bursts) > 0 and self._bursts[-1].ends_at <= now:
            self._bursts, window = pop(self._bursts)
            self._pour(window.ends_at)
            self._finish(window)
            self._burst_rate -= window.rate
            if len(self._bursts) == 0:  # sheds the rounding errors
                self._burst_rate = 0.0
                self._burst_bytes = 0.0
        self._pour(now)

    def admit(self, size: float, now: float) -> float:
        """As `Queue.admit`, which would drop every packet while continuous traffic keeps the buffer full.

        Here overflow falls on packets and continuous traffic by their rates: a packet that does not fit is
        either dropped or takes the room of some continuous bytes.
        """
        self._packet_rate = self._recent_packet_rate(now)
        self._packet_at = now
        arriving = self.rate + self._packet_rate
        self._packet_rate += size / _PACKET_RATE_MEMORY_S
        excess = self._queue.backlog_bytes(now) + size - self.limit_bytes
        if excess > 0.0 and self.rate > 1.0 and size <= self.limit_bytes:
            kept = min(self._queue.rate, self.rate)  # the odds of a drop scale with the excess
            if self._random.random() * (kept + (arriving - kept) * excess / size) > kept:
                return DROPPED
            self.dropped_bytes += excess
            self._dropping_s += excess / self.rate
            self._queue.set_backlog(self.limit_bytes - size - _SLACK_BYTES, now)
        return self._queue.admit(size, now)

    def _recent_packet_rate(self, now: float) -> float:
        if self._packet_rate == 0.0:
            return 0.0
        return self._packet_rate * math.exp((self._packet_at - now) / _PACKET_RATE_MEMORY_S)

    def _finish(self, window: RateWindow) -> None:
        self.measure(window)
        window.is_open = False
        self.windows -= 1
        self.rate -= window.rate
        if self.rate < 1e-9 * window.rate:
            self.rate = 0.0

    def _pour(self, until: float) -> None:
        if self._red is not None and self.rate > 0.0:
            while self._at + _RED_STEP_S < until:
                self._step(self._at + _RED_STEP_S)
        if until > self._at:
            self._step(until)

    def _step(self, until: float) -> None:
        since = self._at
        span_s = until - since
        self._at = until
        offered = self.rate * span_s
        if offered <= 0.0:
            return
        red = self._red
        before = self._queue.backlog_bytes(since)
        dropped = 0.0 if red is None else offered * red.probability
        unbounded = before + offered - dropped - self._queue.capacity_bytes(since, until)
        backlog = min(max(unbounded, 0.0), self.limit_bytes)
        dropped += max(unbounded - self.limit_bytes, 0.0)
        # The backlog moves for this part of the step, then rests at empty or full.
        moving = (backlog - before) / (unbounded - before) if abs(unbounded - before) > 0.0 else 1.0
        mean = backlog + (before - backlog) * moving / 2.0
        self._queue.set_backlog(backlog, until)
        self.offered_bytes += offered
        self.dropped_bytes += dropped
        self._dropping_s += dropped / self.rate
        self._burst_bytes -= self._burst_rate * span_s
        self._backlog_byte_s += mean * span_s
        if red is not None:
            red.update(mean, until)
