"""Packets, what receives them, and the queue that holds them in order."""

from typing import Final, final

from librt.vecs import extend, vec
from mypy_extensions import i64

from nettwin._engine.core.events import NEVER, Event

# The ECN field of the IP header (RFC 3168, section 5).
NOT_ECT: Final = 0
ECT: Final = 2
CE: Final = 3


class Sink(Event):
    """The next stop of a packet: a hop onto a link, or an endpoint.

    A packet due before `early_until` may be handed over ahead of its time, which saves an event.
    """

    def __init__(self) -> None:
        super().__init__()
        self.early_until = 0.0

    def accept(self, packet: "Packet", now: float) -> None:
        """Take a packet that arrives at `now`."""

    def lose(self, packet: "Packet") -> None:
        """Hear that a link dropped a packet that was on its way here."""


class Packet:
    """One IP packet. Senders reuse the objects, so none is made per packet.

    `onward`, `enqueued_at` and `arrives_at` belong to the link that holds it. Packets of one `flow` share a
    queue under fair queueing.
    """

    def __init__(self, size: float) -> None:
        self.size = size
        self.number: i64 = 0
        self.flow: i64 = 0
        self.ecn: i64 = NOT_ECT
        self.sent_at = 0.0
        self.enqueued_at = 0.0
        self.arrives_at = 0.0
        self.onward: Sink | None = None


@final
class PacketQueue:
    """First in, first out, in a ring that doubles when it is full."""

    def __init__(self) -> None:
        self.count: i64 = 0
        self._first: i64 = 0
        self._ring = vec[Packet]()

    def push(self, packet: Packet) -> None:
        if self.count == len(self._ring):
            self._grow(packet)
        self._ring[(self._first + self.count) & (len(self._ring) - 1)] = packet
        self.count += 1

    def insert(self, packet: Packet) -> None:
        """As `push`, but ahead of the packets that arrive later than this one."""
        self.push(packet)
        mask = len(self._ring) - 1
        place = self._first + self.count - 1
        while place > self._first and self._ring[(place - 1) & mask].arrives_at > packet.arrives_at:
            self._ring[place & mask] = self._ring[(place - 1) & mask]
            place -= 1
        self._ring[place & mask] = packet

    def pop(self) -> Packet:
        """The queue must not be empty."""
        first = self._first
        self._first = (first + 1) & (len(self._ring) - 1)
        self.count -= 1
        return self._ring[first]

    def next_arrival(self) -> float:
        return self._ring[self._first].arrives_at if self.count > 0 else NEVER

    def _grow(self, filler: Packet) -> None:
        """Two copies end to end hold the packets in order, wherever the first one is."""
        self._ring = extend(self._ring[:], self._ring) if self.count > 0 else vec[Packet]([filler])
