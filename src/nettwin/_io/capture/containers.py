"""Walks the records of pcap and the blocks of pcapng, as the IETF's opsawg drafts define them."""

from typing import Final, final

from librt.strings import read_i64_be, read_i64_le, read_u16_be, read_u16_le, read_u32_be, read_u32_le
from mypy_extensions import i64

from nettwin._errors import InputError
from nettwin._io.capture.headers import Decoder
from nettwin._io.capture.link_layer import byte

MAX_RECORD_BYTES: Final = 1 << 26
PCAPNG_MAGIC: Final = b"\n\r\r\n"
PCAPNG_ORDERS: Final = (b"\x1a\x2b\x3c\x4d", b"\x4d\x3c\x2b\x1a")
# Big-endian magic: nanoseconds in a tick, and bytes in a record's header. The last is Kuznetzov's variant.
PCAP_KINDS: Final = {
    b"\xa1\xb2\xc3\xd4": (1000, 16),
    b"\xa1\xb2\x3c\x4d": (1, 16),
    b"\xa1\xb2\xcd\x34": (1000, 24),
}

_SECTION: Final = 0x0A0D0D0A
_INTERFACE: Final = 1
_OBSOLETE_PACKET: Final = 2
_SIMPLE_PACKET: Final = 3
_STATISTICS: Final = 5
_ENHANCED_PACKET: Final = 6
_GIGA: Final = 1_000_000_000
_MAX_EPOCH_S: Final = 9_000_000_000  # so that nanoseconds fit in 64 bits
_MAX_INTERFACES: Final = 1 << 16


class Container:
    """Takes a file in pieces of any size, and hands each whole frame to the decoder."""

    def __init__(self, source: str, decoder: Decoder) -> None:
        self.source = source
        self.decoder = decoder
        self.pending = b""
        self.offset: i64 = 0  # of `pending` in the file
        self.big_endian = False

    def feed(self, piece: bytes) -> None:
        """Decode all that `piece` completes, and keep the rest in `pending`."""
        at: i64 = 0
        # The record that spans two pieces is put together apart, which saves copying the whole piece.
        while self.pending and at < len(piece):
            held: i64 = len(self.pending)
            self.pending += piece[at : at + max(held, i64(2048))]
            used = self.walk(self.pending, 0)
            at += (used or len(self.pending)) - held
            if used:
                self.offset += used
                self.pending = b""
        if not self.pending:
            self.offset -= at
            used = self.walk(piece, at)
            self.offset += used
            self.pending = piece[used:]
        self.decoder.flows.flush()

    def walk(self, data: bytes, at: i64) -> i64:
        """Decode the whole records from `at` on, and return where they end. `data` starts at `offset`."""
        raise NotImplementedError

    def damaged(self, at: i64, cause: str) -> InputError:
        return InputError(
            f"{self.source}: the capture is damaged at byte {self.offset + at}: {cause}; "
            "copy it again, or repair it with pcapfix"
        )


def _u16(data: bytes, at: i64, big_endian: bool) -> i64:
    return i64(read_u16_be(data, at) if big_endian else read_u16_le(data, at))


def _u32(data: bytes, at: i64, big_endian: bool) -> i64:
    return i64(read_u32_be(data, at) if big_endian else read_u32_le(data, at))


def _i64(data: bytes, at: i64, big_endian: bool) -> i64:
    return read_i64_be(data, at) if big_endian else read_i64_le(data, at)


def _u32_pair(data: bytes, at: i64, big_endian: bool) -> tuple[i64, i64]:
    both = _i64(data, at, big_endian)
    high, low = both >> 32 & 0xFFFFFFFF, both & 0xFFFFFFFF
    return (high, low) if big_endian else (low, high)


@final
class Pcap(Container):
    """The classic format: one header, one link type."""

    def __init__(self, source: str, decoder: Decoder) -> None:
        super().__init__(source, decoder)
        self._magic = b""
        self._link: i64 = 0
        self._tick_ns: i64 = 0
        self._header_bytes: i64 = 0

    def walk(self, data: bytes, at: i64) -> i64:
        size: i64 = len(data)
        if self._header_bytes == 0:
            if size < 24:
                return 0
            self._file_header(data)
            at = 24
        big, decoder = self.big_endian, self.decoder
        while (start := at + self._header_bytes) <= size:
            captured, wire_bytes = _u32_pair(data, at + 8, big)
            if captured == 0 and data[at : at + 4] == self._magic:
                raise InputError(
                    f"{self.source}: another capture begins at byte {self.offset + at}; "
                    "join pcap files with `mergecap`, not with `cat`"
                )
            if captured > MAX_RECORD_BYTES:
                raise self.damaged(at, f"a packet claims {captured} bytes, over the limit of 64 MiB")
            if start + captured > size:
                break
            s, ticks = _u32_pair(data, at, big)
            decoder.frame(data, start, start + captured, wire_bytes, self._link, 0, s, ticks * self._tick_ns)
            at = start + captured
        return at

    def _file_header(self, data: bytes) -> None:
        magic = self._magic = data[:4]
        self.big_endian = magic in PCAP_KINDS
        self._tick_ns, self._header_bytes = PCAP_KINDS[magic if self.big_endian else magic[::-1]]
        self._link = _u32(data, 20, self.big_endian) & 0xFFFF  # the rest describes frame checksums


@final
class _Interface:
    def __init__(self, link: i64, ticks_per_s: int, offset_s: int) -> None:
        self.link = link
        self.ticks_per_s = ticks_per_s
        self.offset_s = offset_s
        self.dropped: i64 = 0
        # Nonzero if times can be worked out in 64 bits, as they nearly always can.
        self.tick_ns: i64 = _GIGA // ticks_per_s if _GIGA % ticks_per_s == 0 and offset_s == 0 else 0


@final
class Pcapng(Container):
    """Sections, each with its own byte order and interfaces."""

    def __init__(self, source: str, decoder: Decoder) -> None:
        super().__init__(source, decoder)
        self._interfaces: list[_Interface] = []

    def walk(self, data: bytes, at: i64) -> i64:
        size: i64 = len(data)
        while at + 12 <= size:
            kind = _u32(data, at, self.big_endian)
            if kind == _SECTION:
                self._section(data, at)
            length = _u32(data, at + 4, self.big_endian)
            if length < 12 or length > MAX_RECORD_BYTES:
                raise self.damaged(at, f"a block claims {length} bytes, outside 12 bytes to 64 MiB")
            length = (length + 3) & ~3  # some writers leave the padding out of the count
            if at + length > size:
                break
            end = at + length - 4
            if (_u32(data, end, self.big_endian) + 3) & ~3 != length:
                raise self.damaged(at, "a block's two lengths differ")
            if kind in (_ENHANCED_PACKET, _OBSOLETE_PACKET):
                self._packet(data, at, end, kind)
            elif kind == _INTERFACE:
                self._interface(data, at, end)
            elif kind == _SIMPLE_PACKET:
                self.decoder.skip_untimed()
            elif kind == _STATISTICS:
                self._statistics(data, at, end)
            at += length
        return at

    def _section(self, data: bytes, at: i64) -> None:
        order = data[at + 8 : at + 12]
        if order not in PCAPNG_ORDERS:
            raise self.damaged(at, "a section has no byte-order mark")
        self.big_endian = order == PCAPNG_ORDERS[0]
        self._interfaces = []

    def _interface(self, data: bytes, at: i64, end: i64) -> None:
        if at + 16 > end:
            raise self.damaged(at, "an interface's description is too short")
        if len(self._interfaces) == _MAX_INTERFACES:
            raise self.damaged(at, f"a section has over {_MAX_INTERFACES} interfaces")
        big = self.big_endian
        ticks_per_s = 1_000_000
        offset_s = 0
        for code, value, length in _options(data, at + 16, end, big):
            if code == 9 and length == 1:  # if_tsresol
                power = int(byte(data, value))
                ticks_per_s = 1 << (power - 128) if power >= 128 else 10**power
            elif code == 14 and length == 8:  # if_tsoffset
                offset_s = int(_i64(data, value, big))
        self._interfaces.append(_Interface(_u16(data, at + 8, big), ticks_per_s, offset_s))

    def _statistics(self, data: bytes, at: i64, end: i64) -> None:
        """Its counts run from the start of the capture, and an interface may have several such blocks."""
        big = self.big_endian
        if at + 20 > end or (number := _u32(data, at + 8, big)) >= len(self._interfaces):
            return
        dropped: i64 = 0
        for code, value, length in _options(data, at + 20, end, big):
            # isb_ifdrop and isb_osdrop. Writers put all ones for a count that they do not have.
            if code in (5, 7) and length == 8 and 0 < (count := _i64(data, value, big)) < 1 << 32:
                dropped += count
        interface = self._interfaces[number]
        if dropped > interface.dropped:
            self.decoder.dropped += dropped - interface.dropped
            interface.dropped = dropped

    def _packet(self, data: bytes, at: i64, end: i64, kind: i64) -> None:
        big = self.big_endian
        start = at + 28
        if start > end or (stop := start + _u32(data, at + 20, big)) > end:
            raise self.damaged(at, "a packet is longer than its block")
        number = _u32(data, at + 8, big) if kind == _ENHANCED_PACKET else _u16(data, at + 8, big)
        if number >= len(self._interfaces):
            raise self.damaged(at, f"a packet names interface {number}, which is not described")
        interface = self._interfaces[number]
        high, low = _u32_pair(data, at + 12, big)
        s, ns = _epoch_time(interface, high, low)
        if -_MAX_EPOCH_S < s < _MAX_EPOCH_S:
            self.decoder.frame(data, start, stop, _u32(data, at + 24, big), interface.link, number, s, ns)
        else:
            self.decoder.skip_untimed()


def _options(data: bytes, at: i64, end: i64, big_endian: bool) -> list[tuple[i64, i64, i64]]:
    """The code of each option of a block, with the place and length of its value."""
    found = []
    while at + 4 <= end:
        code, length = _u16(data, at, big_endian), _u16(data, at + 2, big_endian)
        if code == 0 or at + 4 + length > end:
            break
        found.append((code, at + 4, length))
        at += 4 + ((length + 3) & ~3)
    return found


def _epoch_time(interface: _Interface, high: i64, low: i64) -> tuple[i64, i64]:
    """Seconds and nanoseconds from the halves of a count of ticks. Seconds past the range stay past it."""
    if interface.tick_ns and high < 1 << 31:
        ticks = high << 32 | low
        per_s = i64(interface.ticks_per_s)
        return ticks // per_s, ticks % per_s * interface.tick_ns
    # Tools that shift times to before the epoch let the count wrap, where it would mean centuries ahead.
    if high >= 1 << 31 and interface.ticks_per_s <= _GIGA:
        high -= 1 << 32
    whole, part = divmod(int(high) << 32 | int(low), interface.ticks_per_s)
    whole = max(-_MAX_EPOCH_S, min(whole + interface.offset_s, _MAX_EPOCH_S))
    return whole, part * _GIGA // interface.ticks_per_s
