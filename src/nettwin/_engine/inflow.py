"""Continuous traffic in a queue that packets share: fluid classes and rate windows."""

import math
from typing import Final, final

from librt.random import Random
from librt.vecs import append, pop, vec
from mypy_extensions import i64

from nettwin._engine.queue import DROPPED, Queue
from nettwin._engine.red import Red

_PACKET_RATE_MEMORY_S: Final = 0.02


@final
class Inflow:
    """Bytes that arrive at `rate` a second and join the backlog; what exceeds the buffer is lost.

    The totals are valid up to the last call of `advance`. The loss over any span is the growth of
    `dropped_bytes` over that of `offered_bytes`.
    """

    def __init__(self, queue: Queue, red: Red | None, random: Random) -> None:
        self.rate = 0.0
        self.offered_bytes = 0.0
        self.dropped_bytes = 0.0
        self._queue = queue
        self._red = red
        self._random = random
        self._limit_bytes = queue.limit_bytes()
        self._at = 0.0
        self._packet_rate = 0.0
        self._packet_at = 0.0
        # The rates that will end, and when: latest first.
        self._end_times = vec[float]()
        self._end_rates = vec[float]()

    def change(self, rate: float, now: float) -> None:
        """Add `rate`, which may be negative, from `now` on."""
        self.advance(now)
        self.rate = max(self.rate + rate, 0.0)

    def add_until(self, rate: float, now: float, end: float) -> None:
        """Add `rate` from `now` until `end`. The end needs no event."""
        self.change(rate, now)
        place: i64 = len(self._end_times)
        self._end_times = append(self._end_times, end)
        self._end_rates = append(self._end_rates, rate)
        while place > 0 and self._end_times[place - 1] < end:
            self._end_times[place] = self._end_times[place - 1]
            self._end_rates[place] = self._end_rates[place - 1]
            place -= 1
        self._end_times[place] = end
        self._end_rates[place] = rate

    def advance(self, now: float) -> None:
        """Bring the queue's backlog and the totals up to `now`."""
        while len(self._end_times) > 0 and self._end_times[-1] <= now:
            self._end_times, end = pop(self._end_times)
            self._end_rates, rate = pop(self._end_rates)
            self._pour(end)
            self.rate = max(self.rate - rate, 0.0)
        self._pour(now)

    def admit(self, size: float, now: float) -> float:
        """As `Queue.admit`, which would drop every packet while continuous traffic keeps the buffer full.

        Here a packet at a full buffer has the same chance as a continuous byte, and takes the room of some.
        """
        self._packet_rate *= math.exp((self._packet_at - now) / _PACKET_RATE_MEMORY_S)
        self._packet_at = now
        arriving = self.rate + self._packet_rate
        self._packet_rate += size / _PACKET_RATE_MEMORY_S
        excess = self._queue.backlog_bytes(now) + size - self._limit_bytes
        if excess > 0.0 and self.rate > 0.0:
            kept = min(self._queue.rate, self.rate)  # the odds of a drop scale with the excess
            if self._random.random() * (kept + (arriving - kept) * excess / size) > kept:
                return DROPPED
            self.dropped_bytes += excess
            self._queue.set_backlog(self._limit_bytes - size, now)
        return self._queue.admit(size, now)

    def _pour(self, until: float) -> None:
        if until <= self._at:
            return
        since = self._at
        self._at = until
        offered = self.rate * (until - since)
        red = self._red
        if offered <= 0.0:
            return
        before = self._queue.backlog_bytes(since)
        dropped = 0.0 if red is None else offered * red.probability
        backlog = max(before + offered - dropped - self._queue.capacity_bytes(since, until), 0.0)
        dropped += max(backlog - self._limit_bytes, 0.0)
        backlog = min(backlog, self._limit_bytes)
        self._queue.set_backlog(backlog, until)
        self.offered_bytes += offered
        self.dropped_bytes += dropped
        if red is not None:
            red.update((before + backlog) / 2.0, until)
