"""One direction of a link, as a chain of parts: loss, policer, queue discipline, service and delay."""

from typing import Final, final

from mypy_extensions import i64

from nettwin._engine.core.events import NEVER, Event, Scheduler
from nettwin._engine.core.packet import Packet, PacketQueue, Sink
from nettwin._engine.link.delay import VaryingDelay
from nettwin._engine.link.delay_process import DelayProcess
from nettwin._engine.link.inflow import Inflow
from nettwin._engine.link.loss import Loss
from nettwin._engine.link.policer import Policer
from nettwin._engine.link.queue import DROPPED, Queue
from nettwin._engine.link.red_law import RedLaw
from nettwin._engine.link.replay import Replay
from nettwin._engine.link.spells import Spells
from nettwin._engine.qdisc.base import Qdisc
from nettwin._engine.qdisc.fifo import Fifo


@final
class Link(Event):
    """Set the optional parts before the first route is made over it.

    Without a `qdisc`, `queue` is a drop-tail FIFO and `carry` gives a packet's fate at once. With one, which
    `outages` need too, packets go to `enqueue` and `queue` is only the transmitter. Dequeues are no events:
    they are made up for when the link is next used, or when their packets could first arrive.

    A link that all packets reach through one other may set `early_until`, as a `Sink` does.
    """

    def __init__(self, scheduler: Scheduler, queue: Queue, delay_s: float) -> None:
        super().__init__()
        self.queue: Final = queue
        self.delay_s = delay_s
        self.loss: Loss | None = None
        self.process: DelayProcess | None = None
        self.policer: Policer | None = None
        self.qdisc: Qdisc | None = None
        self.outages: Spells | None = None
        self.varying: VaryingDelay | None = None
        self.reorders = False
        self.replay: Replay | None = None
        self.red: RedLaw | None = None
        self.inflow: Inflow | None = None
        self.lookahead_s = delay_s  # no packet arrives sooner after its dequeue
        self.offered_packets: i64 = 0
        self.lost_packets: i64 = 0
        self.policed_packets: i64 = 0
        self.carried_bytes = 0.0
        self.outage_s = 0.0  # for which packets have waited on outages
        self.last_arrival = 0.0
        self.early_until = 0.0
        self._overflowed_packets: i64 = 0
        self._scheduler: Final = scheduler
        self._under_way: Final = PacketQueue()
        self._dequeue_at = NEVER

    def queue_drops(self) -> i64:
        qdisc = self.qdisc
        return self._overflowed_packets if qdisc is None else qdisc.dropped_packets

    def backlog_bytes(self, now: float) -> float:
        """The queue at `now`, with all kinds of traffic brought up to that time."""
        qdisc = self.qdisc
        if qdisc is not None:
            self._serve(qdisc, now)
            return qdisc.backlog_bytes + self.queue.backlog_bytes(now)
        if self.replay is not None:
            self.replay.catch_up(self.queue, now)
        if self.inflow is not None:
            self.inflow.advance(now)
        return self.queue.backlog_bytes(now)

    def idle_at(self) -> float:
        """When the last packet taken so far arrives, or a bound from below while some are in the qdisc."""
        qdisc = self.qdisc
        if qdisc is None or qdisc.packets == 0:
            return self.last_arrival
        return max(self.last_arrival, self._dequeue_at + self.lookahead_s)

    def open_to_inflow(self) -> Inflow:
        """The continuous traffic on this link, made on first use. The link must have no qdisc."""
        inflow = self.inflow
        if inflow is None:
            inflow = self.inflow = Inflow(self.queue, self.red, self._scheduler.random)
        return inflow

    # Without a qdisc

    def carry(self, size: float, now: float) -> float:
        """Offer a packet of `size` bytes. Returns when it reaches the far end, or DROPPED."""
        extra_s = 0.0
        self.offered_packets += 1
        if self.replay is not None:
            self.replay.catch_up(self.queue, now)
        if self._screens():
            extra_s = self._screen(size, now)
            if extra_s < 0.0:
                return DROPPED
        if self.inflow is not None or self.red is not None:
            departure = self._admit_shared(size, now)
        elif self.queue.rate > 0.0:
            departure = self.queue.admit(size, now)
        else:
            departure = now
        if departure < 0.0:
            self._overflowed_packets += 1
            return DROPPED
        return self._propagate(size, departure, extra_s)

    def _admit_shared(self, size: float, now: float) -> float:
        backlog = self.backlog_bytes(now)
        red = self.red
        if red is not None:
            red.update(backlog, now)
            if self._scheduler.random.random() < red.probability:
                return DROPPED
        inflow = self.inflow
        return self.queue.admit(size, now) if inflow is None else inflow.admit(size, now)

    # With a qdisc

    def enqueue(self, qdisc: Qdisc, packet: Packet, onward: Sink, now: float) -> None:
        """Offer a packet to the link's `qdisc`. `onward` gets it, or hears of its loss."""
        self._serve(qdisc, now)
        self.offered_packets += 1
        extra_s = self._screen(packet.size, now) if self._screens() else 0.0
        if extra_s < 0.0:
            onward.lose(packet)
            return
        if packet.onward is not onward:
            packet.onward = onward
        packet.arrives_at = extra_s  # kept here until it is dequeued
        self._queue_up(qdisc, packet, now)
        if self._dequeue_at + self.lookahead_s < self.due:
            self._scheduler.wake(self, self._dequeue_at + self.lookahead_s)

    def _queue_up(self, qdisc: Qdisc, packet: Packet, now: float) -> None:
        if isinstance(qdisc, Fifo):
            qdisc.sending_bytes = self.queue.backlog_bytes(now) if self._dequeue_at < NEVER else 0.0
        qdisc.enqueue(packet, now)
        if self._dequeue_at >= NEVER:
            self._dequeue_at = now
            self._dequeue(qdisc)
        else:
            self.queue.note_backlog(qdisc.backlog_bytes)

    def _serve(self, qdisc: Qdisc, now: float) -> None:
        """Make the dequeues, and the arrivals of replayed packets, that are due by `now`."""
        replay = self.replay
        while replay is not None and replay.next_at <= now:
            while self._dequeue_at <= replay.next_at:
                self._dequeue(qdisc)
            self._queue_up(qdisc, Packet(replay.packet_bytes), replay.next_at)
            replay.step()
        while self._dequeue_at <= now:
            self._dequeue(qdisc)

    def _dequeue(self, qdisc: Qdisc) -> None:
        now, outages = self._dequeue_at, self.outages
        if outages is not None and qdisc.packets > 0 and outages.covers(now):
            self.outage_s += outages.end - now
            self._dequeue_at = outages.end
            return
        packet = qdisc.dequeue(now)
        if packet is None:
            self._dequeue_at = NEVER
            return
        departure = self._dequeue_at = self.queue.admit(packet.size, now) if self.queue.rate > 0.0 else now
        onward = packet.onward
        if onward is not None:
            self.forward(packet, onward, self._propagate(packet.size, departure, packet.arrives_at))
        elif self.replay is not None:
            self.replay.delivered_bytes += packet.size

    # Either way

    def _screens(self) -> bool:
        return self.process is not None or self.loss is not None or self.policer is not None

    def _screen(self, size: float, now: float) -> float:
        """All that comes before the queue. Returns the delay that it adds, or DROPPED."""
        extra_s = 0.0 if self.process is None else self.process.sample(now)
        if extra_s < 0.0 or (self.loss is not None and self.loss.strikes(now)):
            self.lost_packets += 1
            return DROPPED
        if self.policer is not None and not self.policer.allows(size, now):
            self.policed_packets += 1
            return DROPPED
        return extra_s

    def _propagate(self, size: float, departure: float, extra_s: float) -> float:
        self.carried_bytes += size
        if self.varying is None:
            arrival = departure + self.delay_s + extra_s
        else:
            arrival = self.varying.arrival(departure, self.delay_s + extra_s)
        if arrival >= self.last_arrival:
            self.last_arrival = arrival
        elif not self.reorders:
            arrival = self.last_arrival
        return arrival

    def forward(self, packet: Packet, onward: Sink, arrival: float) -> None:
        """Hand a packet to `onward` when it arrives, or at once if that changes nothing."""
        if arrival < onward.early_until and not self.reorders:
            onward.accept(packet, arrival)
            return
        if packet.onward is not onward:
            packet.onward = onward
        packet.arrives_at = arrival
        if self.reorders:
            self._under_way.insert(packet)
        else:
            self._under_way.push(packet)
        if arrival < self.due:
            self._scheduler.wake(self, arrival)

    def fire(self, now: float) -> float:
        qdisc = self.qdisc
        if qdisc is not None:
            self._serve(qdisc, now)
        if qdisc is None or self._under_way.next_arrival() <= now:
            packet = self._under_way.pop()
            onward = packet.onward
            if onward is not None:
                onward.accept(packet, now)
        if qdisc is None:
            return self._under_way.next_arrival()
        return min(self._under_way.next_arrival(), self._dequeue_at + self.lookahead_s)
