"""Finds the IP header in a frame. Link types are numbered as in tcpdump's LINKTYPE registry."""

from typing import Final

from librt.strings import read_i8, read_u16_be, read_u16_le, read_u32_le
from mypy_extensions import i64

NOT_IP: Final = -1
UNKNOWN_LINK: Final = -2

_NULL: Final = 0
_ETHERNET: Final = 1
_PPP: Final = 9
_PPP_HDLC: Final = 50
_PPPOE: Final = 51
_CISCO_HDLC: Final = 104
_LOOP: Final = 108
_SLL: Final = 113
_NFLOG: Final = 239
_PKTAP: Final = 258
SLL2: Final = 276


def byte(data: bytes, at: i64) -> i64:
    """`data[at]`, as a native integer."""
    return i64(read_i8(data, at)) & 0xFF


def ip_start(data: bytes, at: i64, end: i64, link: i64) -> i64:
    """Where IP starts in the frame `data[at:end]`, or NOT_IP or UNKNOWN_LINK. It may lie past `end`."""
    if link == _ETHERNET:
        return _after_ethertype(data, at + 12, at + 14, end)
    if link in (101, 228, 229, 12, 14):  # raw IP, IPv4, IPv6, and two older numbers for raw IP
        return at
    if link == _SLL:
        return _after_ethertype(data, at + 14, at + 16, end)
    if link == SLL2:
        return _after_ethertype(data, at, at + 20, end)
    if link in (_NULL, _LOOP):
        return _after_family(data, at, end)
    if link in (_PPP, _PPP_HDLC, _CISCO_HDLC):
        if at + 4 <= end and byte(data, at) in (0x0F, 0x8F):
            return _after_ethertype(data, at + 2, at + 4, end)
        return _after_ppp(data, at, end)
    if link == _PPPOE:
        return _after_ppp(data, at + 6, end)
    if link == _PKTAP:
        return _after_pktap(data, at, end)
    if link == _NFLOG:
        return _after_nflog(data, at, end)
    return UNKNOWN_LINK


def _after_ethertype(data: bytes, type_at: i64, at: i64, end: i64) -> i64:
    while at + 8 <= end:
        kind = i64(read_u16_be(data, type_at))
        if kind in (0x0800, 0x86DD):
            return at
        if kind in (0x8100, 0x88A8, 0x9100):  # VLAN tags
            type_at = at + 2
            at += 4
        elif kind in (0x8847, 0x8848):
            return _after_mpls(data, at, end)
        elif kind == 0x8864:  # PPPoE
            return _after_ppp(data, at + 6, end)
        elif kind <= 1500 and data[at : at + 6] == b"\xaa\xaa\x03\0\0\0":  # 802.3 with LLC and SNAP
            type_at = at + 6
            at += 8
        else:
            break
    return NOT_IP


def _after_mpls(data: bytes, at: i64, end: i64) -> i64:
    """Labels do not name their payload; the caller tells IP by its version."""
    while at + 4 <= end:
        at += 4
        if byte(data, at - 2) & 1:
            return at
    return NOT_IP


def _after_ppp(data: bytes, at: i64, end: i64) -> i64:
    if at + 4 > end:
        return NOT_IP
    if read_u16_be(data, at) == 0xFF03:
        at += 2
    if byte(data, at) == 0:  # the protocol's first byte may be left out
        at += 1
    return at + 1 if byte(data, at) in (0x21, 0x57) else i64(NOT_IP)


def _after_family(data: bytes, at: i64, end: i64) -> i64:
    """The address family is in the capturing host's byte order, and each system numbers IPv6 its own way."""
    if at + 4 > end:
        return NOT_IP
    family = i64(read_u32_le(data, at))
    if family >> 16:
        family = i64(read_u16_be(data, at + 2))
    # Some drivers write an EtherType instead.
    return at + 4 if family in (2, 10, 23, 24, 28, 30, 0x0800, 0x86DD, 0x0008, 0xDD86) else i64(NOT_IP)


def _after_pktap(data: bytes, at: i64, end: i64) -> i64:
    """What macOS puts before the frames of several interfaces. A flag tells its two versions apart."""
    if at + 40 > end:
        return NOT_IP
    if read_u32_le(data, at + 36) & 0x80000:
        length, link = byte(data, at), i64(read_u16_le(data, at + 6))
    else:
        length, link = i64(read_u32_le(data, at)), i64(read_u32_le(data, at + 8))
    if link == _PKTAP or length < 40:
        return NOT_IP
    return max(ip_start(data, at + length, end, link), i64(NOT_IP))


def _after_nflog(data: bytes, at: i64, end: i64) -> i64:
    """Netfilter's attributes, of which type 9 is the packet."""
    if at + 4 > end or byte(data, at) not in (2, 10):
        return NOT_IP
    at += 4
    # The first attribute has a small type, and so shows the byte order.
    big_endian = at + 4 <= end and byte(data, at + 2) == 0
    while at + 4 <= end:
        if (read_u16_be(data, at + 2) if big_endian else read_u16_le(data, at + 2)) == 9:
            return at + 4
        length = i64(read_u16_be(data, at) if big_endian else read_u16_le(data, at))
        if length < 4:
            break
        at += (length + 3) & ~3
    return NOT_IP
