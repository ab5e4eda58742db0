"""What one flow sent and delivered."""

from typing import Final, final

from librt.vecs import append, extend, vec
from mypy_extensions import i64

from nettwin._engine.core.packet import Packet

_NOT_RECEIVED: Final = float("nan")


@final
class FlowLog:
    """Totals always; with room for `expected_packets`, also the columns of a packet trace.

    The columns are indexed by packet number, grow as needed, and are valid up to `sent_packets`.
    Sizes seldom change, so each of `sizes` holds from the packet whose number is in `size_changes`.
    """

    def __init__(self, expected_packets: i64 = 0) -> None:
        self.sent_packets: i64 = 0
        self.sent_bytes = 0.0
        self.received_packets: i64 = 0
        self.received_bytes = 0.0
        self.dropped_bytes = 0.0
        self._missed_from: i64 = 0
        self.last_received_at = 0.0
        self.total_delay_s = 0.0
        self.send_s = vec[float]([0.0] * expected_packets)
        self.recv_s = vec[float]([_NOT_RECEIVED] * expected_packets)
        self.sizes = vec[float]()
        self.size_changes = vec[i64]()
        self._size = -1.0
        self._per_packet = expected_packets > 0

    def sent(self, packet: Packet, now: float) -> None:
        """Number and stamp a packet that is about to be sent."""
        number = packet.number = self.sent_packets
        packet.sent_at = now
        self.sent_packets += 1
        self.sent_bytes += packet.size
        if self._per_packet:
            if number == len(self.send_s):
                self._grow()
            self.send_s[number] = now
            if packet.size != self._size:
                self._note_size(packet.size, number)

    def _note_size(self, size: float, number: i64) -> None:
        self._size = size
        self.sizes = append(self.sizes, size)
        self.size_changes = append(self.size_changes, number)

    def _grow(self) -> None:
        more = len(self.send_s) // 4 + 1
        self.send_s = extend(self.send_s, vec[float]([0.0] * more))
        self.recv_s = extend(self.recv_s, vec[float]([_NOT_RECEIVED] * more))

    def received(self, packet: Packet, now: float) -> None:
        self.last_received_at = now
        if packet.number == self._missed_from:
            self._missed_from += 1
        elif packet.number > self._missed_from:  # those between count as dropped, until they come late
            self.dropped_bytes += float(packet.number - self._missed_from) * packet.size
            self._missed_from = packet.number + 1
        else:
            self.dropped_bytes = max(self.dropped_bytes - packet.size, 0.0)
        self.received_packets += 1
        self.received_bytes += packet.size
        self.total_delay_s += now - packet.sent_at
        if self._per_packet:
            self.recv_s[packet.number] = now
