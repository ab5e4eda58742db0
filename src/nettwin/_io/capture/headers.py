"""Decodes the IP, TCP, UDP and ICMP headers of frames into packed rows, whose layout is in `columns`."""

from typing import Final, final

from librt.strings import (
    BytesWriter,
    read_i64_le,
    read_u16_be,
    read_u32_be,
    read_u32_le,
    write_f64_le,
    write_i64_le,
    write_u16_le,
    write_u32_le,
)
from mypy_extensions import i64, u8, u16, u32

from nettwin._io.capture.flow_table import FlowTable, hash_key, mix
from nettwin._io.capture.link_layer import SLL2, UNKNOWN_LINK, byte, ip_start

_TCP: Final = 6
_UDP: Final = 17
_ICMP: Final = 1
_ICMP6: Final = 58
_SYN: Final = 0x02
# A hop-by-hop header with RFC 2675's jumbo length alone, before TCP. Linux's BIG TCP adds it to a segment,
# but not to the packets that are cut from it.
_BIG_TCP: Final = 0x0600C204
_MAX_IP_BYTES: Final = 1 << 26
_MAX_OPEN_DATAGRAMS: Final = 1 << 16


@final
class Decoder:
    """`data[at:end]` is always what was captured of the frame from the header in hand onwards."""

    def __init__(self, content_bytes: i64) -> None:
        self.rows = BytesWriter()
        self.sacks = BytesWriter()
        self.syns = BytesWriter()
        self.flows = FlowTable()
        self.count: i64 = 0
        self.origin_s: i64 = 0
        self.origin_ns: i64 = 0
        self.skipped: i64 = 0
        self.untimed: i64 = 0
        self.dropped: i64 = 0  # by the capturing host, where the file says so
        self.any_interface = False
        self.only_counting = False
        self.cut_headers: i64 = 0
        self.cut_options: i64 = 0
        self.unknown_links: set[int] = set()
        self.hashed_bytes = content_bytes
        self._content_bytes = content_bytes
        # What later fragments inherit from the first: protocol, ports, seq at offset 0, ack and flags.
        self._datagrams: dict[tuple[int, int], tuple[int, int, int, int, int]] = {}

        # The packet in hand.
        self._version: i64 = 0
        self._src0: i64 = 0
        self._src1: i64 = 0
        self._dst0: i64 = 0
        self._dst1: i64 = 0
        self._protocol: i64 = 0
        self._ip_bytes: i64 = 0
        self._ip_id: i64 = 0
        self._fragment: i64 = 0  # the offset in bytes, plus 1 if more follow
        self._fragment_at: i64 = 0  # where in the data that offset counts from
        self._unsent_bytes: i64 = 0  # of a header that offload removes
        self._payload_bytes: i64 = 0
        self._ports: i64 = 0
        self._seq: i64 = 0
        self._ack: i64 = 0
        self._flags: i64 = 0
        self._window: i64 = 0
        self._tsval: i64 = 0
        self._tsecr: i64 = 0
        self._content: i64 = 0
        self._first_byte: i64 = 0

    def frame(
        self, data: bytes, at: i64, end: i64, wire_bytes: i64, link: i64, interface: i64, s: i64, ns: i64
    ) -> None:
        """Add a row for a frame that was captured `s` seconds and `ns` nanoseconds after the epoch."""
        ip = ip_start(data, at, end, link)
        body = self._ip(data, ip, end, max(at + wire_bytes, end) - ip) if ip >= 0 else ip
        if body < 0:
            self.skipped += 1
            if ip == UNKNOWN_LINK:
                self.unknown_links.add(link)
            return
        if self.only_counting:
            self.count += 1
            return
        self._payload_bytes = ip + self._ip_bytes - body
        self._transport(data, body, min(end, ip + self._ip_bytes))
        if self.count == 0:
            self.origin_s = s
            self.origin_ns = ns
        time_s = (float(s - self.origin_s) * 1e9 + float(ns - self.origin_ns)) / 1e9
        if link == SLL2:
            self.any_interface = True
            interface = byte(data, at + 7)
        self._write_row(time_s, min(interface, i64(255)))

    def skip_untimed(self) -> None:
        """Count a frame that has no usable time."""
        self.skipped += 1
        self.untimed += 1

    def _write_row(self, time_s: float, interface: i64) -> None:
        rest = self._ports | self._protocol << 32 | self._version << 40
        self.flows.add(self._src0, self._src1, self._dst0, self._dst1, rest)
        rows = self.rows
        write_f64_le(rows, time_s)
        write_i64_le(rows, (self._ip_bytes - self._unsent_bytes) | self._payload_bytes << 32)
        write_u32_le(rows, u32(self._seq))
        write_u32_le(rows, u32(self._ack))
        write_u32_le(rows, u32(self._tsval))
        write_u32_le(rows, u32(self._tsecr))
        write_u32_le(rows, u32(self._content))
        write_u32_le(rows, u32(self._window | (self._ip_id & 0xFFFF) << 16))
        write_i64_le(rows, self._flags | interface << 8 | self._first_byte << 16)
        self.count += 1

    def _ip(self, data: bytes, at: i64, end: i64, wire_bytes: i64) -> i64:
        """Where the IP packet's body starts, or -1 if this is not a sound IP header."""
        if at + 20 > end:
            return -1
        self._version = byte(data, at) >> 4
        if self._version == 4:
            body = self._ipv4(data, at, wire_bytes)
        elif self._version == 6 and at + 40 <= end:
            body = self._ipv6(data, at, end, wire_bytes)
        else:
            return -1
        if body < at + 20 or body > at + self._ip_bytes or self._ip_bytes > _MAX_IP_BYTES:
            return -1
        return body

    def _ipv4(self, data: bytes, at: i64, wire_bytes: i64) -> i64:
        # With segmentation offload, the card may be left to fill in the length.
        self._ip_bytes = i64(read_u16_be(data, at + 2)) or wire_bytes
        self._ip_id = i64(read_u16_be(data, at + 4))
        fragment = i64(read_u16_be(data, at + 6))
        self._fragment = (fragment & 0x1FFF) << 3 | (fragment >> 13 & 1)
        self._protocol = byte(data, at + 9)
        self._src0 = i64(read_u32_le(data, at + 12))
        self._dst0 = i64(read_u32_le(data, at + 16))
        self._src1 = self._dst1 = self._unsent_bytes = 0
        self._fragment_at = at + 4 * (byte(data, at) & 15)
        return self._fragment_at

    def _ipv6(self, data: bytes, at: i64, end: i64, wire_bytes: i64) -> i64:
        length = i64(read_u16_be(data, at + 4))
        kind = byte(data, at + 6)
        self._ip_bytes = 40 + length if length or kind == 59 else wire_bytes  # 59: nothing follows
        self._src0 = read_i64_le(data, at + 8)
        self._src1 = read_i64_le(data, at + 16)
        self._dst0 = read_i64_le(data, at + 24)
        self._dst1 = read_i64_le(data, at + 32)
        self._ip_id = self._fragment = self._unsent_bytes = 0
        at += 40
        if length == 0 and kind == 0 and at + 8 <= end and read_u32_be(data, at) == _BIG_TCP:
            self._ip_bytes = 40 + i64(read_u32_be(data, at + 4))
            self._unsent_bytes = 8
        while at + 8 <= end and self._fragment < 8:
            if kind in (0, 43, 60):  # hop-by-hop, routing and destination options
                length = 8 * byte(data, at + 1) + 8
            elif kind == 51:  # authentication
                length = 4 * byte(data, at + 1) + 8
            elif kind == 44:
                self._fragment = i64(read_u16_be(data, at + 2)) & 0xFFF9
                self._ip_id = i64(read_u32_be(data, at + 4))
                self._fragment_at = at + 8
                length = 8
            else:
                break
            kind = byte(data, at)
            at += length
        self._protocol = kind
        return at

    def _transport(self, data: bytes, at: i64, end: i64) -> None:
        self._ports = self._seq = self._ack = self._flags = self._window = 0
        self._tsval = self._tsecr = self._content = self._first_byte = 0
        if self._fragment >= 8:
            self._later_fragment(data, at, end)
            return
        if self._protocol != _TCP and self._protocol != _UDP:
            if self._protocol == (_ICMP if self._version == 4 else _ICMP6) and at + 8 <= end:
                self._first_byte = byte(data, at)
                self._seq = i64(read_u32_be(data, at + 4))
            return
        if at + 4 <= end:
            self._ports = i64(read_u32_be(data, at))
        header_bytes = self._tcp(data, at, end) if self._protocol == _TCP else i64(8)
        self._payload_bytes = max(self._payload_bytes - header_bytes, i64(0))
        if self._protocol == _UDP:
            self._hash_content(data, at + 8, end)
            if at + 8 < end:
                self._first_byte = byte(data, at + 8)
        if self._fragment:
            if len(self._datagrams) >= _MAX_OPEN_DATAGRAMS:
                self._datagrams.clear()
            seq = self._seq - (at + header_bytes - self._fragment_at)
            self._datagrams[self._datagram()] = self._protocol, self._ports, seq, self._ack, self._flags

    def _datagram(self) -> tuple[int, int]:
        """What the fragments of one datagram have in common. In IPv6, only the first names the protocol."""
        hosts = hash_key(self._src0, self._src1, self._dst0, self._dst1, self._version)
        return hosts, self._ip_id << 8 | (self._protocol if self._version == 4 else i64(0))

    def _later_fragment(self, data: bytes, at: i64, end: i64) -> None:
        if (first := self._datagrams.get(self._datagram())) is not None:
            self._protocol = first[0]
            self._ports = first[1]
            if self._protocol == _TCP:
                self._seq = (first[2] + (self._fragment & ~1)) & 0xFFFFFFFF
                self._ack = first[3]
                self._flags = first[4] & 0x10  # only ACK holds for every part of a segment
        if self._protocol == _UDP:
            self._hash_content(data, at, end)

    def _hash_content(self, data: bytes, at: i64, end: i64) -> None:
        """Lengths, ports and checksums stay out of the hash, since offload and NAT change them."""
        wanted = min(self._payload_bytes, self._content_bytes)
        if at + wanted > end:
            wanted = max(end - at, i64(0))
            self.hashed_bytes = min(self.hashed_bytes, wanted)
        if wanted == 0:
            return
        end = at + wanted
        state: i64 = 0x2545F491
        while at + 4 <= end:
            state = mix(state, i64(read_u32_le(data, at)))
            at += 4
        while at < end:
            state = mix(state, byte(data, at))
            at += 1
        self._content = state or i64(1)

    def _tcp(self, data: bytes, at: i64, end: i64) -> i64:
        """Returns the header's length."""
        if at + 16 > end:
            self.cut_headers += 1
            return 20
        self._seq = i64(read_u32_be(data, at + 4))
        self._ack = i64(read_u32_be(data, at + 8))
        self._flags = byte(data, at + 13)
        self._window = i64(read_u16_be(data, at + 14))
        header_bytes = max(4 * (byte(data, at + 12) >> 4), i64(20))
        if header_bytes > 20 and at + header_bytes > end:
            self.cut_options += 1
        self._tcp_options(data, at + 20, min(at + header_bytes, end))
        return header_bytes

    def _tcp_options(self, data: bytes, at: i64, end: i64) -> None:
        mss: i64 = 0
        scale: i64 = 0xFF
        while at + 2 <= end:
            kind = byte(data, at)
            if kind == 1:
                at += 1
                continue
            length = byte(data, at + 1)
            if kind == 0 or length < 2:
                break
            seen = min(length, end - at)
            if kind == 8 and seen == 10:
                self._tsval = i64(read_u32_be(data, at + 2))
                self._tsecr = i64(read_u32_be(data, at + 6))
            elif kind == 5:
                self._sack_blocks(data, at + 2, at + seen)
            elif kind == 2 and seen == 4:
                mss = i64(read_u16_be(data, at + 2))
            elif kind == 3 and seen == 3:
                scale = min(byte(data, at + 2), 14)  # RFC 7323, section 2.3
            at += length
        if self._flags & _SYN:
            write_i64_le(self.syns, self.count)
            write_u16_le(self.syns, u16(mss))
            self.syns.append(u8(scale))

    def _sack_blocks(self, data: bytes, at: i64, end: i64) -> None:
        while at + 8 <= end:
            write_i64_le(self.sacks, self.count)
            write_u32_le(self.sacks, read_u32_be(data, at))
            write_u32_le(self.sacks, read_u32_be(data, at + 4))
            at += 8
