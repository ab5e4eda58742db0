"""A queue discipline's limit, for tools that take it in one unit only."""

import math
from collections.abc import Iterator
from typing import Final

from nettwin._model.twin.model import Link
from nettwin._model.twin.qdiscs import settings

MOST_BYTES: Final = 10**9  # the tools hold limits in 32 bits, some of them signed
MOST_PACKETS: Final = 10**7


def limit_bytes(link: Link, packet_bytes: int) -> int:
    """The tighter of the limits, for packets of that size."""
    given = settings(link)
    in_packets = (given.limit_packets or math.inf) * packet_bytes
    return int(max(packet_bytes, min(given.limit_bytes or math.inf, in_packets, MOST_BYTES)))


def limit_packets(link: Link, packet_bytes: int) -> int:
    given = settings(link)
    in_bytes = (given.limit_bytes or MOST_PACKETS * packet_bytes) // packet_bytes
    return max(1, min(given.limit_packets or MOST_PACKETS, in_bytes, MOST_PACKETS))


def limit_gaps(name: str, link: Link, in_bytes: bool) -> Iterator[str]:
    if in_bytes and link.buffer_packets:
        yield f"The {name} buffer's limit in packets: it becomes the bytes of as many full packets."
    if not in_bytes and link.buffer_bytes:
        yield f"The {name} buffer's limit in bytes: it is rounded down to whole packets."
