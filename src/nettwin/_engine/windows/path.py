"""The way of a rate window through the queues of its route."""

import math
from typing import Final, final

from librt.vecs import append, vec

from nettwin._engine.link.inflow import RateWindow
from nettwin._engine.link.link import Link
from nettwin._engine.transport.receiver import ACK_BYTES

PACKET_BYTES: Final = 1500.0
_MOST_EXPOSURE: Final = 2.0
_HOST_DELAY_S: Final = 5e-5  # the mean of the packet level's jitter


@final
class Route:
    """What all flows between two nodes share. Each list of loss rates has one entry for each link."""

    def __init__(
        self, forward: list[Link], reverse: list[Link], forward_loss: list[float], reverse_loss: list[float]
    ) -> None:
        self.forward = forward
        self.reverse = reverse
        self.forward_loss = forward_loss
        self.reverse_loss = reverse_loss
        self.one_way_s = _empty_delay_s(forward, PACKET_BYTES)
        self.way_back_s = _empty_delay_s(reverse, ACK_BYTES) + _HOST_DELAY_S
        self.opening_s = _empty_delay_s(forward, ACK_BYTES) + self.way_back_s

    def opening_survival(self, now: float) -> float:
        """The chance that both packets of a handshake get through."""
        return _survival(self.forward, self.forward_loss, now) * _survival(
            self.reverse, self.reverse_loss, now
        )


def waiting_s(links: list[Link], now: float) -> float:
    """The time that a packet would spend in the queues of `links` as they are now."""
    total = 0.0
    for link in links:
        if link.queue.rate > 0.0:
            total += link.backlog_bytes(now) / link.queue.rate
    return total


def _empty_delay_s(links: list[Link], size: float) -> float:
    total = 0.0
    for link in links:
        total += link.delay_s + (size / link.queue.rate if link.queue.rate > 0.0 else 0.0)
    return total


def _survival(links: list[Link], loss_rates: list[float], now: float) -> float:
    chance = 1.0
    for place, link in enumerate(links):
        chance *= 1.0 - loss_rates[place]
        inflow, red = link.inflow, link.red
        backlog = link.backlog_bytes(now)
        if red is not None and backlog > 0.0:
            chance *= 1.0 - red.probability
        if inflow is not None and inflow.rate > link.queue.rate and backlog + 1.0 > inflow.limit_bytes:
            chance *= link.queue.rate / inflow.rate
    return chance


@final
class _Stage:
    """A flow at one link. `held_bytes` have entered it, and were neither lost nor passed on."""

    def __init__(self, link: Link, loss_rate: float) -> None:
        self.link = link
        self.inflow = link.open_to_inflow()
        self.loss_rate = loss_rate
        self.window = RateWindow()
        self.held_bytes = 0.0
        self.corrupted_bytes = 0.0

    def exposure(self) -> float:
        """How much likelier the flow is to lose a packet to overflow than its share of the bytes implies.

        Unpaced packets travel in trains, so a full queue hits flows more evenly than by their rates.
        """
        window, inflow = self.window, self.inflow
        if self.link.red is not None or not window.is_open:
            return 1.0
        evenness = math.sqrt(inflow.rate / float(inflow.windows) / window.rate)
        return min(max(evenness, 1.0 / _MOST_EXPOSURE), _MOST_EXPOSURE)


@final
class WindowPath:
    """One flow's current window. It enters all queues at once, each in the shape that the last gives it.

    That shape is a projection. What the projection gets wrong stays in `held_bytes` and leaves with the next
    window, and losses are read afterwards from what did happen, so errors do not add up.
    """

    def __init__(self, route: Route) -> None:
        self.train_s = 0.0  # how long the window takes to arrive
        self.tail_wait_s = 0.0  # how long its last byte is expected to queue
        self.lost_bytes = 0.0
        self.exposed_bytes = 0.0  # the lost bytes, weighted by each stage's exposure
        self.mean_wait_s = 0.0
        self._size = 0.0  # on leaving the stage that `send` has reached
        self._stages = vec[_Stage]()
        for place, link in enumerate(route.forward):
            self._stages = append(self._stages, _Stage(link, route.forward_loss[place]))

    def send(self, size: float, span_s: float, round_s: float, last: bool, now: float) -> None:
        """Send `size` bytes over `span_s`. The next window follows after `round_s`, unless this is `last`."""
        self._size = size
        self.train_s = span_s
        self.tail_wait_s = 0.0
        for stage in self._stages:
            stage.corrupted_bytes = self._size * stage.loss_rate
            self._size -= stage.corrupted_bytes
            rate = self._size / self.train_s
            if last or self.train_s < round_s:
                stage.inflow.open_until(stage.window, rate, now, now + self.train_s)
            else:
                stage.inflow.open(stage.window, rate, now)
            if stage.link.queue.rate > 0.0:
                self._project(stage, round_s, last, now)

    def settle(self, now: float) -> None:
        """End the window, and set `lost_bytes`, `exposed_bytes` and `mean_wait_s`."""
        self.exposed_bytes = 0.0
        self.lost_bytes = 0.0
        self.mean_wait_s = 0.0
        for stage in self._stages:
            inflow, window = stage.inflow, stage.window
            inflow.advance(now)
            exposure = stage.exposure() if window.rate > 0.0 else 1.0
            inflow.close(window, now)
            self.exposed_bytes += window.dropped_bytes * exposure + stage.corrupted_bytes
            inflow.offered_bytes += stage.corrupted_bytes
            inflow.dropped_bytes += stage.corrupted_bytes
            stage.held_bytes -= window.dropped_bytes
            self._count(stage, 1.0)

    def peek(self, part: float, now: float) -> float:
        """As `settle` for a window of which `part` is sent, but it goes on. Returns the bytes in queues."""
        self.lost_bytes = 0.0
        self.mean_wait_s = 0.0
        queued = 0.0
        for stage in self._stages:
            backlog = stage.link.backlog_bytes(now)
            if stage.window.is_open:
                stage.inflow.measure(stage.window)
            self._count(stage, part)
            if stage.window.rate > 0.0:
                queued += backlog * stage.window.rate / max(stage.inflow.rate, stage.window.rate)
        return queued

    def _count(self, stage: _Stage, part: float) -> None:
        self.lost_bytes += stage.window.dropped_bytes + stage.corrupted_bytes * part
        if stage.link.queue.rate > 0.0:
            self.mean_wait_s += stage.window.mean_backlog_bytes / stage.link.queue.rate

    def _project(self, stage: _Stage, round_s: float, last: bool, now: float) -> None:
        """Li's Algorithm 1: the size and the length of the window as it leaves this queue."""
        link, span_s, limit = stage.link, self.train_s, stage.inflow.limit_bytes
        capacity = link.queue.rate
        red = link.red
        admitted = 1.0 if red is None else 1.0 - red.probability
        arriving = max(stage.inflow.expected_rate(span_s), stage.window.rate)
        share = stage.window.rate / arriving if arriving > 0.0 else 0.0
        before = link.queue.backlog_bytes(now)
        unbounded = before + arriving * admitted * span_s - link.queue.capacity_bytes(now, now + span_s)
        after = min(max(unbounded, 0.0), limit)
        leaving = stage.held_bytes + self._size * admitted - max(unbounded - limit, 0.0) * share
        stretched_s = span_s + max(after - before, 0.0) / capacity
        if last:
            self.train_s = max(stretched_s, leaving / capacity)
        else:
            self.train_s = min(stretched_s, round_s)
            leaving -= max(after - capacity * (round_s - span_s), 0.0) * share
            leaving = min(leaving, link.queue.capacity_bytes(now, now + self.train_s))
        leaving = max(leaving, 0.0)
        stage.held_bytes += self._size - leaving
        self._size = leaving
        self.tail_wait_s += after / capacity
