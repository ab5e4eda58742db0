"""The application above a sender: when it has data, and how much."""

from typing import Final, final

from librt.vecs import append, vec
from mypy_extensions import i64

from nettwin._engine.core.events import NEVER

_LEAST_PACKET_BYTES: Final = 53  # headers and one byte


@final
class Source:
    """Bulk data from `start_s` to `end_s`; at most `size_bytes` in all, and `rate` bytes a second.

    Zero means no limit, for the size and for the rate.
    """

    def __init__(
        self,
        packet_bytes: i64 = 1500,
        start_s: float = 0.0,
        end_s: float = NEVER,
        size_bytes: i64 = 0,
        rate: float = 0.0,
    ) -> None:
        self.packet_bytes = packet_bytes
        self.start_s = start_s
        self.end_s = end_s
        self.packets: i64 = (size_bytes + packet_bytes - 1) // packet_bytes if size_bytes > 0 else 1 << 62
        self._full_bytes = float(packet_bytes)
        self._last_bytes = float(max((size_bytes - 1) % packet_bytes + 1, _LEAST_PACKET_BYTES))
        self._interval_s = float(packet_bytes) / rate if rate > 0.0 else 0.0
        self._plenty_until = end_s if rate <= 0.0 else 0.0
        self._pause_edges = vec[float]()
        self._next_edge: i64 = 0

    def pause(self, start_s: float, end_s: float) -> None:
        """Offer no new data between these times. Add pauses in order."""
        self._pause_edges = append(append(self._pause_edges, start_s), end_s)
        self._plenty_until = min(self._plenty_until, start_s)

    def available(self, sequence: i64, now: float) -> i64:
        """How many packets from `sequence` on are there to be sent."""
        if now < self._plenty_until:
            return self.packets - sequence
        if self.ready_at(sequence, now) > now:
            return 0
        if self._interval_s == 0.0:
            return self.packets - sequence
        written = i64(min((now - self.start_s) / self._interval_s, 1e18)) + 1
        return max(min(written, self.packets) - sequence, 1)

    def ready_at(self, sequence: i64, now: float) -> float:
        """When packet `sequence` is there to be sent, or NEVER."""
        if now >= self.end_s or sequence >= self.packets:
            return NEVER
        while self._next_edge < len(self._pause_edges) and now >= self._pause_edges[self._next_edge]:
            self._next_edge += 1
        if self._next_edge & 1:
            return self._pause_edges[self._next_edge]
        return self.start_s + float(sequence) * self._interval_s

    def bytes_before(self, sequence: i64) -> float:
        last_bytes = self._last_bytes if sequence == self.packets else self._full_bytes
        return float(sequence - 1) * self._full_bytes + last_bytes

    def size_of(self, sequence: i64) -> float:
        return self._last_bytes if sequence == self.packets - 1 else self._full_bytes
