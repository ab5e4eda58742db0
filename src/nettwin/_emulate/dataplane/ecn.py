"""The ECN field of a real packet (RFC 3168, section 5)."""

from librt.strings import read_u16_be
from mypy_extensions import i64

from nettwin._engine.core.packet import CE, NOT_ECT


def ecn_of(data: bytes) -> i64:
    if len(data) >= 20 and data[0] >> 4 == 4:
        return i64(data[1]) & CE
    if len(data) >= 40 and data[0] >> 4 == 6:
        return (i64(data[1]) >> 4) & CE
    return NOT_ECT


def with_ce(data: bytes) -> bytes:
    """The IP packet, marked "congestion experienced". Only IPv4's own checksum covers the field."""
    marked = bytearray(data)
    if data[0] >> 4 == 6:
        marked[1] |= CE << 4
        return bytes(marked)
    marked[1] |= CE
    # RFC 1624, equation 3: HC' = ~(~HC + ~m + m').
    word = i64(read_u16_be(data, 0))
    total = (i64(read_u16_be(data, 10)) ^ 0xFFFF) + (word ^ 0xFFFF) + (word | CE)
    while total > 0xFFFF:
        total = (total & 0xFFFF) + (total >> 16)
    marked[10] = (total >> 8) ^ 0xFF
    marked[11] = (total & 0xFF) ^ 0xFF
    return bytes(marked)
