"""What every queue discipline has: a limit, counts, and a way to drop or mark."""

from typing import Final, final

from mypy_extensions import i64

from nettwin._engine.core.events import NEVER
from nettwin._engine.core.packet import CE, NOT_ECT, Packet, PacketQueue

MTU_BYTES: Final = 1500.0


class Qdisc:
    """Holds packets for a transmitter. A limit of zero is none. With `ecn` it marks those that allow it."""

    def __init__(self, limit_bytes: float, limit_packets: i64, ecn: bool) -> None:
        self.packets: i64 = 0
        self.backlog_bytes = 0.0
        self.gone_packets: i64 = 0  # dequeued, or dropped from the queue
        self.dropped_packets: i64 = 0
        self.marked_packets: i64 = 0
        self.limit_bytes = limit_bytes if limit_bytes > 0.0 else NEVER
        self.limit_packets: i64 = limit_packets if limit_packets > 0 else 1 << 62
        self._ecn = ecn

    def enqueue(self, packet: Packet, now: float) -> None:
        """Take a packet, or drop it or another."""
        raise NotImplementedError

    def dequeue(self, now: float) -> Packet | None:
        """The transmitter is free: the packet to send next, if any is left after drops."""
        raise NotImplementedError

    def has_room(self, packet: Packet) -> bool:
        return self.packets < self.limit_packets and self.backlog_bytes + packet.size <= self.limit_bytes

    def push(self, queue: "ByteQueue", packet: Packet, now: float) -> None:
        packet.enqueued_at = now
        queue.packets.push(packet)
        queue.size_bytes += packet.size
        self.packets += 1
        self.backlog_bytes += packet.size

    def pop(self, queue: "ByteQueue") -> Packet | None:
        if queue.packets.count == 0:
            return None
        packet = queue.packets.pop()
        queue.size_bytes -= packet.size
        self.packets -= 1
        self.gone_packets += 1
        self.backlog_bytes -= packet.size
        return packet

    def drop(self, packet: Packet) -> None:
        self.dropped_packets += 1
        onward = packet.onward
        if onward is not None:
            onward.lose(packet)

    def mark(self, packet: Packet) -> bool:
        """Signal congestion without a drop, if that is possible."""
        if not self._ecn or packet.ecn == NOT_ECT:
            return False
        packet.ecn = CE
        self.marked_packets += 1
        return True


@final
class ByteQueue:
    """Packets in order, and their total size."""

    def __init__(self) -> None:
        self.packets: Final = PacketQueue()
        self.size_bytes = 0.0
