"""Drop-tail, for a link whose departures cannot be worked out at admission."""

from typing import Final, final

from mypy_extensions import i64

from nettwin._engine.core.packet import Packet
from nettwin._engine.qdisc.base import ByteQueue, Qdisc


@final
class Fifo(Qdisc):
    """Its limit also counts what is left of the packet being sent, as that of the arithmetic FIFO does.

    The transmitter sets `sending_bytes` before each `enqueue`.
    """

    def __init__(self, limit_bytes: float, limit_packets: i64) -> None:
        super().__init__(limit_bytes, limit_packets, False)
        self.sending_bytes = 0.0
        self._queue: Final = ByteQueue()

    def enqueue(self, packet: Packet, now: float) -> None:
        held_bytes = self.backlog_bytes + self.sending_bytes
        held_packets = self.packets + i64(self.sending_bytes > 0.0)
        too_large = held_bytes > 0.0 and held_bytes + packet.size > self.limit_bytes + 1e-3
        if too_large or held_packets >= self.limit_packets:
            self.drop(packet)
        else:
            self.push(self._queue, packet, now)

    def dequeue(self, now: float) -> Packet | None:
        return self.pop(self._queue)
