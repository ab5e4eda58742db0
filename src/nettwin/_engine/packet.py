"""Packets, what receives them, and the list that holds them in order."""

from typing import final

from mypy_extensions import i64

from nettwin._engine.events import Event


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
    """One IP packet. Its sender reuses the object once `in_use` is False, so none is made per packet."""

    def __init__(self, size: i64) -> None:
        self.size = size
        self.number: i64 = 0
        self.sent_at = 0.0
        self.arrives_at = 0.0
        self.in_use = False
        self.onward: Sink | None = None
        self.behind: Packet | None = None

    def drop(self) -> None:
        """Called by the link that discards this packet."""
        self.in_use = False


@final
class PacketQueue:
    """First in, first out, linked through the packets themselves: a packet is in one queue at a time."""

    def __init__(self) -> None:
        self.head: Packet | None = None
        self._tail: Packet | None = None

    def push(self, packet: Packet) -> None:
        tail = self._tail
        if tail is None:
            self.head = packet
        else:
            tail.behind = packet
        self._tail = packet

    def pop(self) -> Packet | None:
        packet = self.head
        if packet is not None:
            self.head = packet.behind
            packet.behind = None
            if self.head is None:
                self._tail = None
        return packet
