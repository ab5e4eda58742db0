"""Walks the records of pcap and the blocks of pcapng, as the IETF's opsawg drafts define them."""

from typing import Final, final

from librt.strings import read_i64_be, read_i64_le, read_u16_be, read_u16_le, read_u32_be, read_u32_le
from mypy_extensions import i64

from nettwin._errors import InputError
from nettwin._trace.capture.headers import Decoder
from nettwin._trace.capture.link_layer import byte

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
        data = self.pending + piece
        used = self.walk(data)
        self.offset += used
        self.pending = data[used:]

    def walk(self, data: bytes) -> i64:
        """Decode the whole records at the start of `data`, and return their size."""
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


@final
class Pcap(Container):
    """The classic format: one header, one link type."""

    def __init__(self, source: str, decoder: Decoder) -> None:
        super().__init__(source, decoder)
        self._link: i64 = 0
        self._tick_ns: i64 = 0
        self._header_bytes: i64 = 0

    def walk(self, data: bytes) -> i64:
        size: i64 = len(data)
        at: i64 = 0
        if self.offset == 0:
            if size < 24:
                return 0
            self._file_header(data)
            at = 24
        big, decoder = self.big_endian, self.decoder
        while (start := at + self._header_bytes) <= size:
            captured = _u32(data, at + 8, big)
            if captured > MAX_RECORD_BYTES:
                raise self.damaged(at, f"a packet claims {captured} bytes")
            if start + captured > size:
                break
            s, ns = _u32(data, at, big), _u32(data, at + 4, big) * self._tick_ns
            decoder.frame(data, start, start + captured, _u32(data, at + 12, big), self._link, 0, s, ns)
            at = start + captured
        return at

    def _file_header(self, data: bytes) -> None:
        magic = data[:4]
        self.big_endian = magic in PCAP_KINDS
        self._tick_ns, self._header_bytes = PCAP_KINDS[magic if self.big_endian else magic[::-1]]
        self._link = _u32(data, 20, self.big_endian) & 0xFFFF  # the rest describes frame checksums


@final
class _Interface:
    def __init__(self, link: i64, ticks_per_s: int, offset_s: int) -> None:
        self.link = link
        self.ticks_per_s = ticks_per_s
        self.offset_s = offset_s
        # Nonzero if times can be worked out in 64 bits, as they nearly always can.
        self.tick_ns: i64 = _GIGA // ticks_per_s if _GIGA % ticks_per_s == 0 and offset_s == 0 else 0


@final
class Pcapng(Container):
    """Sections, each with its own byte order and interfaces."""

    def __init__(self, source: str, decoder: Decoder) -> None:
        super().__init__(source, decoder)
        self._interfaces: list[_Interface] = []

    def walk(self, data: bytes) -> i64:
        size: i64 = len(data)
        at: i64 = 0
        while at + 12 <= size:
            kind = _u32(data, at, self.big_endian)
            if kind == _SECTION:
                self._section(data, at)
            length = _u32(data, at + 4, self.big_endian)
            if length < 12 or length > MAX_RECORD_BYTES:
                raise self.damaged(at, f"a block claims {length} bytes")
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
        option = at + 16
        while option + 4 <= end:
            code, length = _u16(data, option, big), _u16(data, option + 2, big)
            value = option + 4
            if code == 0 or value + length > end:
                break
            if code == 9 and length == 1:  # if_tsresol
                power = int(byte(data, value))
                ticks_per_s = 1 << (power - 128) if power >= 128 else 10**power
            elif code == 14 and length == 8:  # if_tsoffset
                offset_s = int(read_i64_be(data, value) if big else read_i64_le(data, value))
            option = value + ((length + 3) & ~3)
        self._interfaces.append(_Interface(_u16(data, at + 8, big), ticks_per_s, offset_s))

    def _packet(self, data: bytes, at: i64, end: i64, kind: i64) -> None:
        big = self.big_endian
        start = at + 28
        if start > end or (stop := start + _u32(data, at + 20, big)) > end:
            raise self.damaged(at, "a packet is longer than its block")
        number = _u32(data, at + 8, big) if kind == _ENHANCED_PACKET else _u16(data, at + 8, big)
        if number >= len(self._interfaces):
            raise self.damaged(at, f"a packet names interface {number}, which is not described")
        interface = self._interfaces[number]
        s, ns = _epoch_time(interface, _u32(data, at + 12, big), _u32(data, at + 16, big))
        if -_MAX_EPOCH_S < s < _MAX_EPOCH_S:
            self.decoder.frame(data, start, stop, _u32(data, at + 24, big), interface.link, number, s, ns)
        else:
            self.decoder.skip_untimed()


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
