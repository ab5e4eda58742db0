"""One direction of a TCP connection as one capture saw it: wire packets of data, and their ACKs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nettwin._io.capture.frames import ACK, RST, SYN
from nettwin._io.transfer.arrays import Ints, commonest, spread, those
from nettwin._io.transfer.rows import Capture
from nettwin._io.transfer.strays import in_transfer
from nettwin._trace.packets import Floats
from nettwin._units import FULL_PACKET_BYTES

_JUMBO_MTUS = (9000, 9001)
_LEAST_MTU = 256


@dataclass(frozen=True, eq=False)
class Segments:
    """Data in time order. Byte positions do not wrap; `end` is one past the last byte."""

    time_s: Floats
    start: Ints
    end: Ints
    tsval: NDArray[np.uint32]
    size_bytes: NDArray[np.int32]


def ahead(numbers: NDArray[np.uint32], of: NDArray[np.uint32] | np.uint32) -> Ints:
    """The signed distance between 32-bit numbers that wrap."""
    return (numbers - of).view(np.int32).astype(np.int64)


def unwrap(numbers: NDArray[np.uint32], origin: int) -> Ints:
    """Bytes since `origin`, for numbers that are each within 2 GB of the one before."""
    return np.cumsum(ahead(numbers, np.append(np.uint32(origin), numbers[:-1])[: len(numbers)]))


class Connection:
    """Byte positions count from the first of `data`, which has no keep-alives or strays unless `whole`."""

    def __init__(self, capture: Capture, flow: int, whole: bool = False) -> None:
        frames = self.frames = capture.frames
        self._version = int(frames.flows.version[flow])
        self.out = capture.rows([flow])
        self.back = capture.rows(capture.opposite([flow]))
        if len(syn := np.flatnonzero(frames.flags[self.back] & SYN)):
            self.back = self.back[syn[0] :]  # what came before answers an earlier connection
        self.data = those(
            self.out, (frames.payload_bytes[self.out] > 0) & (frames.flags[self.out] & RST == 0)
        )
        self.acks = those(self.back, frames.flags[self.back] & (ACK | RST | SYN) == ACK)
        self.origin = int(frames.seq[self.data[0]]) if len(self.data) else 0
        if not whole and len(data := self.data):
            self.data = those(
                data, in_transfer(frames.time_s[data], self.starts(), frames.payload_bytes[data])
            )
            self.origin = int(frames.seq[self.data[0]])

    def starts(self) -> Ints:
        """The position of each segment of `data`."""
        start = unwrap(self.frames.seq[self.data], self.origin)
        start += self.frames.flags[self.data] & SYN != 0
        return start

    def captured(self) -> Segments:
        """The data as captured, where offload makes one segment of many packets."""
        frames, rows = self.frames, self.data
        start = self.starts()
        end = start + frames.payload_bytes[rows]
        return Segments(frames.time_s[rows], start, end, frames.tsval[rows], frames.ip_bytes[rows])

    @cached_property
    def packets(self) -> Segments:
        """The data as it crossed the wire, each packet with its own headers."""
        whole = self.captured()
        payload = self.frames.payload_bytes[self.data]
        headers = whole.size_bytes - payload
        if len(payload) == 0 or whole.size_bytes.max() <= (mtu := self._mtu(payload, headers)):
            return whole
        room = np.maximum(mtu - headers, _LEAST_MTU // 2)
        item, place = spread(-(-payload // room))
        start = whole.start[item] + place * room[item]
        end = np.minimum(start + room[item], whole.end[item])
        size_bytes = (end - start + headers[item]).astype(np.int32)
        return Segments(whole.time_s[item], start, end, whole.tsval[item], size_bytes)

    @cached_property
    def acked(self) -> Ints:
        """The position that each ACK names."""
        return unwrap(self.frames.ack[self.acks], self.origin)

    def missing_bytes(self) -> int:
        """Data between the first byte and the last that the capture does not hold."""
        order = np.argsort(self.packets.start, kind="stable")
        gaps = self.packets.start[order[1:]]
        gaps -= np.maximum.accumulate(self.packets.end[order[:-1]])
        return int(gaps.sum(where=gaps > 0))

    def sacks(self) -> tuple[Ints, Ints, Ints]:
        """Every SACK block: which of `acks` carried it, and its left and right edge."""
        frames = self.frames
        first = np.searchsorted(frames.sack_row, self.acks)
        carrier, place = spread(np.searchsorted(frames.sack_row, self.acks, "right") - first)
        block, number, base = first[carrier] + place, frames.ack[self.acks[carrier]], self.acked[carrier]
        left, right = (base + ahead(edge[block], number) for edge in (frames.sack_left, frames.sack_right))
        return carrier, left, right

    def syn(self, rows: Ints) -> Ints:
        """Those of `rows` that open the connection."""
        return rows[np.flatnonzero(self.frames.flags[rows] & SYN)]

    def _mtu(self, payload: Ints, headers: Ints) -> int:
        """From the handshake, unless the large segments are multiples of less; failing that, from them."""
        offered, largest = self._offered_mtu(), int((payload + headers).max())
        if largest <= (offered or FULL_PACKET_BYTES):
            return largest
        header = min(commonest(headers), 1000)
        large, counts = np.unique(payload[payload + headers > FULL_PACKET_BYTES], return_counts=True)
        mtus = np.array([*range(FULL_PACKET_BYTES, 1199, -1), *_JUMBO_MTUS])
        fits = (large % (mtus[:, None] - header) == 0) @ counts
        best = int(mtus[fits.argmax()]) if 2 * fits.max() > counts.sum() else 0
        if offered:
            # Path MTU discovery lowers the size after the handshake. An application's writes of one size
            # also have divisors, but then the multiples have a common factor.
            pieces = large[large % (best - header) == 0] // (best - header) if best else large[:0]
            return best if best < offered and np.gcd.reduce(pieces) == 1 else offered
        if largest in _JUMBO_MTUS:
            return largest
        return best or (
            largest if largest < 10_000 and 2 * counts[-1] > counts.sum() > 10 else FULL_PACKET_BYTES
        )

    def _offered_mtu(self) -> int:
        """What the handshake allows, or 0 if the capture does not show it."""
        frames = self.frames
        opening = np.append(self.syn(self.out), self.syn(self.back))
        offered = frames.syn_mss[np.searchsorted(frames.syn_row, opening)]
        offered = offered[offered >= _LEAST_MTU]
        return int(offered.min()) + (40 if self._version == 4 else 60) if len(offered) else 0
