"""The way of one fluid class through the queues, out and back."""

from collections.abc import Sequence
from typing import Final, final

from librt.vecs import vec

from nettwin._engine.core.events import NEVER
from nettwin._engine.link.link import Link
from nettwin._engine.link.policer import Policer
from nettwin._engine.transport.receiver import ACK_BYTES

PACKET_BYTES: Final = 1500.0
_PACKETS_PER_ACK: Final = 2.0


def _policed(policer: Policer, amount: float, now: float) -> float:
    passed = 0.0
    while passed < amount:
        piece = min(amount - passed, PACKET_BYTES)
        if not policer.allows(piece, now):
            break
        passed += piece
    return passed


@final
class Stage:
    """A class at one link. After `read`, `delay_s` is the link's now, and `survival` that since the last."""

    def __init__(self, link: Link, loss_rate: float) -> None:
        self.delay_s = link.delay_s
        self.survival = 1.0
        self.capacity = link.queue.rate if link.queue.rate > 0.0 else NEVER
        self._link = link
        self._inflow = link.open_to_inflow()
        self._random_survival = 1.0 - loss_rate
        self._admitted = 1.0 - loss_rate
        self._extra_s = 0.0
        self._wait_s = 0.0
        self._rate = 0.0
        self._held_bytes = 0.0
        self._queue_survival = 1.0
        self._offered_bytes = 0.0
        self._dropped_bytes = 0.0

    def read(self, now: float) -> None:
        inflow = self._inflow
        self._wait_s = self._link.backlog_bytes(now) / self.capacity
        self.delay_s = self._link.delay_s + self._wait_s + self._extra_s
        offered = inflow.offered_bytes - self._offered_bytes
        dropped = inflow.dropped_bytes - self._dropped_bytes
        self._offered_bytes = inflow.offered_bytes
        self._dropped_bytes = inflow.dropped_bytes
        self._queue_survival = max(1.0 - dropped / offered, 0.0) if offered > 0.0 else 1.0
        self.survival = self._admitted * self._queue_survival

    def pour(self, amount: float, now: float, step_s: float) -> float:
        """Offer `amount` over the next step, and return what goes on to the next link in that step."""
        amount = self._admit(amount, now)
        rate = amount / step_s
        self._inflow.change(rate - self._rate, now)
        self._rate = rate
        self._held_bytes += amount * self._queue_survival
        leaving = min(self._held_bytes * step_s / (step_s + self._wait_s), self.capacity * step_s)
        self._held_bytes -= leaving
        return leaving

    def rest(self, now: float) -> None:
        self._inflow.change(-self._rate, now)
        self._rate = 0.0
        self._held_bytes = 0.0

    def _admit(self, amount: float, now: float) -> float:
        """What gets past random loss, the delay process and the policer, to the queue."""
        self._admitted = self._random_survival
        process = self._link.process
        if process is not None:
            extra_s = process.sample(now)
            if extra_s < 0.0:
                self._admitted = 0.0
            else:
                self._extra_s = extra_s
        policer = self._link.policer
        if policer is not None and amount > 0.0:
            self._admitted = _policed(policer, amount * self._admitted, now) / amount
        return amount * self._admitted


@final
class Path:
    """Data over `forward` and ACKs over `reverse`, whose stages may be left out for a fixed `return_s`.

    Only lost data counts against `survival`: ACKs are cumulative, so the next makes up for a lost one.
    """

    def __init__(self, forward: Sequence[Stage], reverse: Sequence[Stage], return_s: float = 0.0) -> None:
        self._forward = vec[Stage](forward)
        self._reverse = vec[Stage](reverse)
        self._return_s = return_s
        self._sending_s = 0.0
        self.capacity = NEVER
        for stage in forward:
            self._sending_s += PACKET_BYTES / stage.capacity
            self.capacity = min(self.capacity, stage.capacity)
        self.one_way_s = 0.0
        self.rtt_s = 0.0
        self.survival = 1.0
        self.handshake_survival = 1.0

    def read(self, now: float) -> None:
        """Bring the delays up to `now`, and `survival` to that of the step that ends there."""
        self.one_way_s = self._sending_s
        self.survival = 1.0
        for stage in self._forward:
            stage.read(now)
            self.one_way_s += stage.delay_s
            self.survival *= stage.survival
        self.rtt_s = self.one_way_s + self._return_s
        self.handshake_survival = self.survival
        for stage in self._reverse:
            stage.read(now)
            self.handshake_survival *= stage.survival
            self.rtt_s += stage.delay_s

    def pour(self, amount: float, now: float, step_s: float) -> None:
        """Send `amount` bytes of data over the next step."""
        for stage in self._forward:
            amount = stage.pour(amount, now, step_s)
        amount *= ACK_BYTES / (PACKET_BYTES * _PACKETS_PER_ACK)
        for stage in self._reverse:
            amount = stage.pour(amount, now, step_s)

    def rest(self, now: float) -> None:
        for stage in self._forward:
            stage.rest(now)
        for stage in self._reverse:
            stage.rest(now)
