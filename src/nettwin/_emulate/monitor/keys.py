"""The key by which the loggers and the data plane know a packet. `programs` and `sockets` mirror it.

It hashes only what the kernel leaves alone between the two ends, so no TCP or UDP checksum: the size, the
IPv4 identifier, the end of the source address, the ports, TCP's numbers, window and options, and the
start of any other protocol's payload. The low 32 bits decide on sampling; 31 more keep keys apart.
"""

from typing import Final

from librt.strings import read_u16_be, read_u32_be
from mypy_extensions import i64

SEED: Final = 0x1F83D9AB
MULTIPLIER: Final = 0x5BD1E995  # under 2**31, so that no product overflows
SHIFT: Final = 15
TAIL_BYTES: Final = 32
KEY_BYTES: Final = 60 + 20 + TAIL_BYTES  # the key depends on no later byte
TCP: Final = 6
UDP: Final = 17


def mix(key: i64, word: i64) -> i64:
    """The hash so far, with 32 more bits in it."""
    low: i64 = (((key & 0xFFFFFFFF) ^ word) * MULTIPLIER) & 0xFFFFFFFF
    low ^= low >> SHIFT
    return ((((key >> 32) + low) & 0x7FFFFFFF) << 32) | low


def packet_key(data: bytes) -> i64:
    """The key, never negative, of a whole IP packet."""
    return head_key(data, len(data))


def head_key(data: bytes, size: i64) -> i64:
    """The key of a packet of `size` bytes, of which `data` holds all or at least `KEY_BYTES`."""
    key = mix(SEED, size)
    if size < 28:
        return key
    first: i64 = data[0]
    start: i64 = 40
    protocol: i64 = data[6]
    if first >> 4 == 4:
        start = (first & 15) * 4
        protocol = data[9]
        key = mix(mix(key, i64(read_u16_be(data, 4))), i64(read_u32_be(data, 12)))
    else:
        key = mix(key, i64(read_u32_be(data, 20)))
    if size < start + (20 if protocol == TCP else 8):
        return key
    key = mix(key, i64(read_u32_be(data, start)))
    at: i64 = start + (8 if protocol == UDP else 4)
    end: i64 = size
    if protocol == TCP:
        key = mix(mix(key, i64(read_u32_be(data, start + 4))), i64(read_u32_be(data, start + 8)))
        key = mix(key, i64(read_u16_be(data, start + 14)))
        at = start + 20
        end = min(size, start + (i64(data[start + 12]) >> 4) * 4)
    end = min(end, at + TAIL_BYTES)
    while at + 4 <= end:
        key = mix(key, i64(read_u32_be(data, at)))
        at += 4
    return key


def is_sampled(key: i64, sample_every: i64) -> bool:
    """Whether the packet is one of those kept. `sample_every` is a power of two."""
    return key & (sample_every - 1) == 0
