"""The socket buffers of a stock Linux host (version 6.1), in full packets."""

from typing import Final, final

from mypy_extensions import i64

HEADER_BYTES: Final = 52  # IP, TCP and the timestamp option
UNLIMITED: Final = 1 << 60
_MOST_WINDOW_PAYLOAD_BYTES: Final = 3 << 20  # half of tcp_rmem's 6 MiB
# A socket is writable while a third of tcp_wmem's 4 MiB is free. Bookkeeping takes about 1 % of the rest.
_WRITABLE_PAYLOAD_BYTES: Final = 2_760_000
_WRITE_BYTES: Final = 256 << 10  # what the lab's sender writes each time
STOCK_WINDOW_BYTES: Final = 3_000_000  # the mean in flight that those allow, in IP bytes

_FIRST_WINDOW_PAYLOAD_BYTES: Final = 65535
_FIRST_SPACE_PACKETS: Final = 10
_CUSHION_PACKETS: Final = 16
_HELD_PERCENT: Final = 52  # merged, a packet takes about its own size of the 2,896 bytes that are set aside
_GROWTH_PACKETS: Final = 2  # for each that arrives, which keeps ahead of slow start


@final
class ReceiveWindow:
    """It opens towards a clamp: `fixed` packets, or with zero one that dynamic right-sizing raises."""

    def __init__(self, payload_bytes: i64, fixed: i64) -> None:
        first = max(_FIRST_WINDOW_PAYLOAD_BYTES // payload_bytes, 2 * _FIRST_SPACE_PACKETS)
        self._most: i64 = fixed if fixed > 0 else max(_MOST_WINDOW_PAYLOAD_BYTES // payload_bytes, first)
        self.clamp: i64 = fixed if fixed > 0 else first
        self.packets: i64 = min(first, self.clamp)
        self.measured_at = 0.0
        self._space: i64 = _FIRST_SPACE_PACKETS  # the most that a round trip has delivered
        self._measured_from: i64 = 0
        self._edge: i64 = 0

    def grow(self) -> None:
        self.packets = min(self.packets + _GROWTH_PACKETS, self.clamp)

    def offer(self, cumulative: i64, waiting: i64, released: i64) -> i64:
        """The window's right edge, which never moves back.

        Packets `waiting` beyond a hole take room, and so do those that a repair has just `released`, which
        the application has yet to read. Once it has, Linux sends an update only if that doubles the window.
        """
        packets = self.packets
        if waiting + released > 0:
            packets = min(packets, self.clamp - (waiting + released) * _HELD_PERCENT // 100)
            after_reading = min(self.packets, self.clamp - waiting * _HELD_PERCENT // 100)
            if 2 * max(packets, self._edge - cumulative) <= after_reading:
                packets = after_reading
        self._edge = max(self._edge, cumulative + packets)
        return self._edge

    def measure(self, cumulative: i64, now: float) -> None:
        """Once a round trip: allow twice what it delivered, and more while that is rising."""
        copied = cumulative - self._measured_from
        if copied > self._space:
            wanted = 2 * copied + _CUSHION_PACKETS
            wanted += 2 * wanted * (copied - self._space) // self._space
            self.clamp = max(self.clamp, min(wanted, self._most))
            self._space = copied
        self._measured_from = cumulative
        self.measured_at = now


@final
class SendBuffer:
    """`end` is the first sequence number that the application has not yet been able to write.

    A stock buffer grows ahead of the window, so only its largest size matters. The application waits
    until the socket is writable, and then writes once. A buffer of `fixed` packets is always kept full.
    """

    def __init__(self, payload_bytes: i64, fixed: i64) -> None:
        self._writable: i64 = fixed if fixed > 0 else _WRITABLE_PAYLOAD_BYTES // payload_bytes
        self._write: i64 = 1 if fixed > 0 else max(_WRITE_BYTES // payload_bytes, 1)
        self.end: i64 = self._writable

    def release(self, cumulative: i64) -> None:
        while self.end - cumulative < self._writable:
            self.end += self._write
