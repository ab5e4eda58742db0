"""Packets, what receives them, and the queue that holds them in order."""

from typing import final

from librt.vecs import extend, vec
from mypy_extensions import i64

from nettwin._engine.core.events import NEVER, Event


class Sink(Event):
    """The next stop of a packet: a hop onto a link, or an endpoint.

    A packet due before `early_until` may be handed over ahead of its time, which saves an event.
    """

    def __init__(self) -> None:
        super().__init__()
        self.early_until = 0.0

    def accept(self, packet: "Packet", now: float) -> None:
        """Take a packet that arrives at `now`."""


class Packet:
    """One IP packet. Senders reuse the objects, so none is made per packet.

    `onward` and `arrives_at` belong to the link that holds it.
    """

    def __init__(self, size: float) -> None:
        self.size = size
        self.number: i64 = 0
        self.sent_at = 0.0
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
