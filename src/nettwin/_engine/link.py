"""One direction of a link, and routes made of links."""

from collections.abc import Sequence
from typing import Final, final

from mypy_extensions import i64

from nettwin._engine.delay_process import DelayProcess
from nettwin._engine.events import Event, Scheduler
from nettwin._engine.inflow import Inflow
from nettwin._engine.packet import Packet, PacketQueue, Sink
from nettwin._engine.policer import Policer
from nettwin._engine.queue import DROPPED, Queue
from nettwin._engine.red import Red
from nettwin._engine.replay import Replay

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
        self.carried_bytes: i64 = 0
        self.last_arrival = 0.0
        self.early_until = 0.0
        self._scheduler: Final = scheduler
        self._loss_rate = loss_rate
        self._jitter_s = jitter_s
        self._noise: i64 = scheduler.random.randrange(_NOISE_STATES) if jitter_s > 0.0 else 0
        self._under_way: Final = PacketQueue()

    def send(self, packet: Packet, now: float) -> None:
        """Take a packet; it later reaches `packet.onward`, or is dropped at once."""
        self.offered_packets += 1
        if self.replay is not None:
            self.replay.catch_up(self.queue, now)
        extra_s = 0.0 if self.process is None else self.process.sample(now)
        if extra_s < 0.0 or self._refuses(packet, now):
            self.lost_packets += 1
            packet.drop()
            return
        if self.inflow is None and self.red is None:
            departure = self.queue.admit(float(packet.size), now)
        else:
            departure = self._admit_shared(float(packet.size), now)
        if departure < 0.0:
            self.overflowed_packets += 1
            packet.drop()
            return
        self.carried_bytes += packet.size
        arrival = departure + self.delay_s + extra_s
        if self._jitter_s > 0.0:
            # A congruential generator: good enough here, and a call to the scheduler's shows in profiles.
            self._noise = (self._noise * 1664525 + 1013904223) & (_NOISE_STATES - 1)
            arrival += self._jitter_s * float(self._noise) * (1.0 / _NOISE_STATES)
        if arrival > self.last_arrival:
            self.last_arrival = arrival
        packet.arrives_at = self.last_arrival
        onward = packet.onward
        if onward is not None and self.last_arrival < onward.early_until:
            onward.accept(packet, self.last_arrival)
            return
        self._under_way.push(packet)
        if self.ticket < 0:
            self._scheduler.wake(self, self.last_arrival)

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

    def _refuses(self, packet: Packet, now: float) -> bool:
        if self._loss_rate > 0.0 and self._scheduler.random.random() < self._loss_rate:
            return True
        return self.policer is not None and not self.policer.allows(float(packet.size), now)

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
        packet.onward = self._onward
        self._link.send(packet, now)


def route(links: Sequence[Link], destination: Sink) -> Sink:
    """The entrance of a route over `links`, of which there must be at least one."""
    if not links:
        raise ValueError("a route needs at least one link")
    entrance = destination
    for link in reversed(links):
        entrance = Hop(link, entrance)
    return entrance
