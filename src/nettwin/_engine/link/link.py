"""One direction of a link, and routes made of links."""

from collections.abc import Sequence
from typing import Final, final

from mypy_extensions import i64

from nettwin._engine.core.events import Event, Scheduler
from nettwin._engine.core.packet import Packet, PacketQueue, Sink
from nettwin._engine.link.delay_process import DelayProcess
from nettwin._engine.link.inflow import Inflow
from nettwin._engine.link.policer import Policer
from nettwin._engine.link.queue import DROPPED, Queue
from nettwin._engine.link.replay import Replay
from nettwin._engine.qdisc.red import Red

_NOISE_STATES: Final = 1 << 32


@final
class Link(Event):
    """Random loss, a policer, a queue, then a delay. Packets come out in order, so one event serves all.

    A `process` adds delay and loss of its own. `jitter_s` adds up to that much delay, uniformly. Real
    hosts have a little; without it, flows that share a full queue lock into phases that decide who loses.
    A link that all packets reach through one other may set `early_until`, as a `Sink` does.
    """

    def __init__(
        self,
        scheduler: Scheduler,
        queue: Queue,
        delay_s: float,
        loss_rate: float = 0.0,
        jitter_s: float = 0.0,
    ) -> None:
        super().__init__()
        self.queue: Final = queue
        self.delay_s = delay_s
        self.replay: Replay | None = None
        self.policer: Policer | None = None
        self.process: DelayProcess | None = None
        self.red: Red | None = None
        self.inflow: Inflow | None = None
        self.offered_packets: i64 = 0
        self.lost_packets: i64 = 0
        self.overflowed_packets: i64 = 0
        self.carried_bytes = 0.0
        self.last_arrival = 0.0
        self.early_until = 0.0
        self._scheduler: Final = scheduler
        self._loss_rate = loss_rate
        self._jitter_s = jitter_s
        self._noise: i64 = scheduler.random.randrange(_NOISE_STATES) if jitter_s > 0.0 else 0
        self._under_way: Final = PacketQueue()

    def carry(self, size: float, now: float) -> float:
        """Offer a packet of `size` bytes. Returns when it reaches the far end, or DROPPED."""
        self.offered_packets += 1
        extra_s = 0.0
        if (
            self.replay is not None
            or self.process is not None
            or self.policer is not None
            or self._loss_rate > 0.0
        ):
            extra_s = self._disturb(size, now)
            if extra_s < 0.0:
                self.lost_packets += 1
                return DROPPED
        if self.inflow is not None or self.red is not None:
            departure = self._admit_shared(size, now)
        elif self.queue.rate > 0.0:
            departure = self.queue.admit(size, now)
        else:
            departure = now
        if departure < 0.0:
            self.overflowed_packets += 1
            return DROPPED
        self.carried_bytes += size
        arrival = departure + self.delay_s + extra_s
        if self._jitter_s > 0.0:
            # A congruential generator: good enough here, and a call to the scheduler's shows in profiles.
            noise = self._noise = (self._noise * 1664525 + 1013904223) & (_NOISE_STATES - 1)
            arrival += self._jitter_s * float(noise) * (1.0 / _NOISE_STATES)
        arrival = self.last_arrival = max(arrival, self.last_arrival)
        return arrival

    def hold(self, packet: Packet, onward: Sink, arrival: float) -> None:
        """Hand the packet last carried to `onward` when it arrives."""
        if packet.onward is not onward:
            packet.onward = onward
        packet.arrives_at = arrival
        self._under_way.push(packet)
        if self.ticket < 0:
            self._scheduler.wake(self, arrival)

    def open_to_inflow(self) -> Inflow:
        """The continuous traffic on this link, made on first use. Set `red` before."""
        inflow = self.inflow
        if inflow is None:
            inflow = self.inflow = Inflow(self.queue, self.red, self._scheduler.random)
        return inflow

    def backlog_bytes(self, now: float) -> float:
        """The queue at `now`, with all kinds of traffic brought up to that time."""
        if self.replay is not None:
            self.replay.catch_up(self.queue, now)
        if self.inflow is not None:
            self.inflow.advance(now)
        return self.queue.backlog_bytes(now)

    def _admit_shared(self, size: float, now: float) -> float:
        backlog = self.backlog_bytes(now)
        red = self.red
        if red is not None:
            red.update(backlog, now)
            if self._scheduler.random.random() < red.probability:
                return DROPPED
        inflow = self.inflow
        return self.queue.admit(size, now) if inflow is None else inflow.admit(size, now)

    def _disturb(self, size: float, now: float) -> float:
        """All that comes before the queue. Returns the delay that it adds, or DROPPED."""
        if self.replay is not None:
            self.replay.catch_up(self.queue, now)
        extra_s = 0.0 if self.process is None else self.process.sample(now)
        if extra_s < 0.0 or (self._loss_rate > 0.0 and self._scheduler.random.random() < self._loss_rate):
            return DROPPED
        return extra_s if self.policer is None or self.policer.allows(size, now) else DROPPED

    def fire(self, now: float) -> float:
        packet = self._under_way.pop()
        onward = packet.onward
        if onward is not None:
            onward.accept(packet, now)
        return self._under_way.next_arrival()


@final
class Hop(Sink):
    """One step of a route: the link to take, and where to go after it."""

    def __init__(self, link: Link, onward: Sink) -> None:
        super().__init__()
        self.early_until = link.early_until
        self._link: Final = link
        self._onward: Final = onward

    def accept(self, packet: Packet, now: float) -> None:
        arrival = self._link.carry(packet.size, now)
        if arrival < 0.0:
            return
        if arrival < self._onward.early_until:
            self._onward.accept(packet, arrival)
        else:
            self._link.hold(packet, self._onward, arrival)


def route(links: Sequence[Link], destination: Sink) -> Hop:
    """The entrance of a route over `links`, of which there must be at least one."""
    if not links:
        raise ValueError("a route needs at least one link")
    entrance = Hop(links[-1], destination)
    for link in reversed(links[:-1]):
        entrance = Hop(link, entrance)
    return entrance
