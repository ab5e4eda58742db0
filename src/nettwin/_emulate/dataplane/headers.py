"""The little that the data plane reads of an IP packet."""

from typing import Final

from mypy_extensions import i64

_HOP_BY_HOP: Final = 0  # carries the router alert of multicast listener reports
_IGMP: Final = 2
_TCP: Final = 6
_UDP: Final = 17
_ICMP6: Final = 58
_SYN: Final = 0x02


def is_chatter(data: bytes) -> bool:
    """Whether a kernel sends this of its own accord: router solicitations and multicast reports."""
    if len(data) >= 40 and data[0] >> 4 == 6:
        return data[24] == 0xFF and data[6] in (_HOP_BY_HOP, _ICMP6)
    return len(data) >= 20 and data[0] >> 4 == 4 and data[9] == _IGMP


def may_open_flow(data: bytes) -> bool:
    """Whether this is a UDP packet, or a TCP segment with SYN set."""
    size: i64 = len(data)
    if size < 20:
        return False
    first: i64 = data[0]
    protocol: i64 = data[6] if first >> 4 == 6 else data[9]
    if protocol != _TCP:
        return protocol == _UDP
    flags_at: i64 = (40 if first >> 4 == 6 else 4 * (first & 15)) + 13
    return flags_at < size and data[flags_at] & _SYN != 0
