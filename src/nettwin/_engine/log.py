"""What one flow sent and delivered."""

from typing import Final, final

from librt.vecs import append, vec
from mypy_extensions import i32, i64

from nettwin._engine.packet import Packet

_NOT_RECEIVED: Final = float("nan")


@final
class FlowLog:
    """Totals always; with `per_packet`, also the columns of a packet trace, indexed by packet number."""

    def __init__(self, per_packet: bool = False) -> None:
        self.sent_packets: i64 = 0
        self.sent_bytes: i64 = 0
        self.received_packets: i64 = 0
        self.received_bytes: i64 = 0
        self.first_received_at = 0.0
        self.last_received_at = 0.0
        self.total_delay_s = 0.0
        self.send_s = vec[float]()
        self.recv_s = vec[float]()
        self.size_bytes = vec[i32]()
        self._per_packet = per_packet

    def sent(self, packet: Packet, now: float) -> None:
        """Number and stamp a packet that is about to be sent."""
        packet.number = self.sent_packets
        packet.sent_at = now
        packet.in_use = True
        self.sent_packets += 1
        self.sent_bytes += packet.size
        if self._per_packet:
            self.send_s = append(self.send_s, now)
            self.recv_s = append(self.recv_s, _NOT_RECEIVED)
            self.size_bytes = append(self.size_bytes, i32(packet.size))

    def received(self, packet: Packet, now: float) -> None:
        if self.received_packets == 0:
            self.first_received_at = now
        self.last_received_at = now
        self.received_packets += 1
        self.received_bytes += packet.size
        self.total_delay_s += now - packet.sent_at
        if self._per_packet:
            self.recv_s[packet.number] = now
