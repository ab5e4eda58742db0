"""Which queue a real packet joins under fair queueing."""

from typing import Final

from librt.strings import read_u32_be
from mypy_extensions import i64

from nettwin._emulate.monitor.keys import SEED, mix

# So many that two flows all but never share one, yet a port scan cannot make queues without end.
_BUCKETS: Final = 1 << 16
_FIRST_FLOW: Final = 1 << 48  # `Scheduler.new_flow` counts the model's own flows from 1, and never gets here
_FRAGMENT_BITS: Final = 0x3FFF  # "more fragments", and the offset (RFC 791)


def flow_of(data: bytes) -> i64:
    """A number for the packet's addresses, protocol and ports.

    ICMP has no ports. Nor has any fragment, not even the first, so that a datagram's parts stay in order.
    """
    size: i64 = len(data)
    if size >= 20 and data[0] >> 4 == 4:
        whole = i64(read_u32_be(data, 4)) & _FRAGMENT_BITS == 0
        return _number(data, 12, 20, data[9], 4 * (i64(data[0]) & 15) if whole else size)
    if size < 40 or data[0] >> 4 != 6:
        return _FIRST_FLOW
    protocol: i64 = data[6]
    start: i64 = 40
    while _is_extension(protocol) and start + 8 <= size:
        protocol = data[start]
        start += 8 * (i64(data[start + 1]) + 1)
    return _number(data, 8, 40, protocol, start)


def _number(data: bytes, addresses_at: i64, addresses_end: i64, protocol: i64, ports_at: i64) -> i64:
    key = mix(SEED, protocol)
    for at in range(addresses_at, addresses_end, 4):
        key = mix(key, i64(read_u32_be(data, at)))
    if _has_ports(protocol) and ports_at + 4 <= len(data):
        key = mix(key, i64(read_u32_be(data, ports_at)))
    return _FIRST_FLOW + (key & (_BUCKETS - 1))


def _is_extension(protocol: i64) -> bool:
    """IPv6's hop-by-hop options, routing header and destination options (RFC 8200, section 4)."""
    return protocol in (0, 43, 60)


def _has_ports(protocol: i64) -> bool:
    """TCP, UDP, DCCP, SCTP and UDP-Lite."""
    return protocol in (6, 17, 33, 132, 136)
