"""Samples of many queues, at a cost that grows only with those that hold something."""

from typing import Final, final

from librt.vecs import append, pop, vec
from mypy_extensions import i64

from nettwin._engine.link.link import Link
from nettwin._engine.link.queue import BusyQueues

# Continuous traffic shows its backlog only when its rate changes, so an empty queue is watched a while.
_PATIENCE_S: Final = 1.0


@final
class Gauge:
    """`total_bytes` sums a link's samples. `series` is empty if its queue never held anything."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.total_bytes = 0.0
        self.series = vec[float]()
        self.busy_at = -1.0


@final
class QueueWatch:
    """Keeps every `stride`th sample, `points` in all, of each link added. It needs no events."""

    def __init__(self, points: i64, stride: i64) -> None:
        self.points = points
        self.stride = stride
        self._taken: i64 = 0
        self._gauges = vec[Gauge]()
        self._busy = BusyQueues()

    def add(self, link: Link) -> Gauge:
        gauge = Gauge(link)
        link.queue.report_when_busy(self._busy, len(self._gauges))
        self._gauges = append(self._gauges, gauge)
        return gauge

    def sample(self, now: float) -> None:
        """Call it at even steps, `points * stride` times, each when the engine has reached `now`."""
        self._taken += 1
        point = self._taken // self.stride - 1 if self._taken % self.stride == 0 else -1
        busy = self._busy
        place: i64 = len(busy.numbers) - 1
        while place >= 0:
            number = busy.numbers[place]
            gauge = self._gauges[number]
            backlog = gauge.link.backlog_bytes(now)
            if backlog > 0.0 or gauge.busy_at < 0.0:
                gauge.busy_at = now
                gauge.total_bytes += backlog
                if point >= 0:
                    if len(gauge.series) == 0:
                        gauge.series = vec[float]([0.0] * self.points)
                    gauge.series[point] = backlog
            elif now - gauge.busy_at > _PATIENCE_S and gauge.link.replay is None:
                gauge.busy_at = -1.0
                gauge.link.queue.report_when_busy(busy, number)
                busy.numbers[place] = busy.numbers[-1]
                busy.numbers, number = pop(busy.numbers)
            place -= 1
