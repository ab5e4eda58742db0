"""What one flow sent and delivered."""

from typing import Final, final

from librt.vecs import extend, vec
from mypy_extensions import i32, i64

from nettwin._engine.packet import Packet

_NOT_RECEIVED: Final = float("nan")


@final
class FlowLog:
    """Totals always; with room for `expected_packets`, also the columns of a packet trace.

    The columns are indexed by packet number, grow as needed, and are valid up to `sent_packets`.
    """

    def __init__(self, expected_packets: i64 = 0) -> None:
        self.sent_packets: i64 = 0
        self.sent_bytes: i64 = 0
        self.received_packets: i64 = 0
        self.received_bytes: i64 = 0
        self.dropped_bytes: i64 = 0
        self._missed_from: i64 = 0
        self.last_received_at = 0.0
        self.total_delay_s = 0.0
        self.send_s = vec[float]([0.0] * expected_packets)
        self.recv_s = vec[float]([_NOT_RECEIVED] * expected_packets)
        self.size_bytes = vec[i32]([0] * expected_packets)
        self._per_packet = expected_packets > 0

    def sent(self, packet: Packet, now: float) -> None:
        """Number and stamp a packet that is about to be sent."""
        packet.number = self.sent_packets
        packet.sent_at = now
        packet.in_use = True
        self.sent_packets += 1
        self.sent_bytes += packet.size
        if self._per_packet:
            if packet.number == len(self.send_s):
                self._grow()
            self.send_s[packet.number] = now
            self.size_bytes[packet.number] = i32(packet.size)

    def _grow(self) -> None:
        more = len(self.send_s) // 4 + 1
        self.send_s = extend(self.send_s, vec[float]([0.0] * more))
        self.recv_s = extend(self.recv_s, vec[float]([_NOT_RECEIVED] * more))
        self.size_bytes = extend(self.size_bytes, vec[i32]([0] * more))

    def received(self, packet: Packet, now: float) -> None:
        self.last_received_at = now
        if packet.number > self._missed_from:  # links keep order, so those between were dropped
            self.dropped_bytes += (packet.number - self._missed_from) * packet.size
        self._missed_from = packet.number + 1
        self.received_packets += 1
        self.received_bytes += packet.size
        self.total_delay_s += now - packet.sent_at
        if self._per_packet:
            self.recv_s[packet.number] = now
