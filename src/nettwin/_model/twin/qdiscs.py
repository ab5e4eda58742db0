"""A link's queue discipline with every setting filled in, so that the engine and the exports agree."""

import math
from typing import Final, NamedTuple, get_args

from nettwin._model.twin.model import Aqm, Link, QueueKind
from nettwin._units import FULL_PACKET_BYTES

QUEUE_KINDS: Final[tuple[QueueKind, ...]] = get_args(QueueKind)
FAIR_QUEUES: Final[tuple[QueueKind, ...]] = ("fq_codel", "cake")

# Linux's defaults: tc-codel(8), tc-fq_codel(8), tc-pie(8), tc-cake(8) and tc-red(8).
_LIMIT_PACKETS: Final = {"codel": 1000, "fq_codel": 10240, "pie": 1000}
_TARGET_MS: Final = {"pie": 15.0}
_INTERVAL_MS: Final = {"pie": 15.0}
_CODEL_TARGET_MS: Final = 5.0
_CODEL_INTERVAL_MS: Final = 100.0
_CAKE_LEAST_BYTES: Final = 4 << 20
_CAKE_INTERVALS: Final = 4  # of data at the link's rate
_RED_PROBABILITY: Final = 0.02
_RED_LIMIT_BYTES: Final = 400_000  # Linux has no default; this is the manual's example
_SLOWEST_RED_MEAN: Final = 31  # as a power of two


class Settings(NamedTuple):
    """The fields of `Aqm`, and the limit. A limit of None does not apply."""

    limit_bytes: int | None
    limit_packets: int | None
    target_ms: float
    interval_ms: float
    min_bytes: int
    max_bytes: int
    max_probability: float
    weight: float


def settings(link: Link) -> Settings:
    aqm = link.aqm or Aqm()
    target_ms = aqm.target_ms or _TARGET_MS.get(link.queue, _CODEL_TARGET_MS)
    interval_ms = aqm.interval_ms or _INTERVAL_MS.get(link.queue, _CODEL_INTERVAL_MS)
    most = limits(link)
    room = min(most[0] or math.inf, (most[1] or math.inf) * FULL_PACKET_BYTES)
    room = _RED_LIMIT_BYTES if room == math.inf else room
    high = aqm.max_bytes or (3 * aqm.min_bytes if aqm.min_bytes else int(room // 4))
    low = high // 3 if aqm.min_bytes is None else aqm.min_bytes
    probability = aqm.max_probability or _RED_PROBABILITY
    return Settings(*most, target_ms, interval_ms, low, high, probability, aqm.weight or _weight(low, high))


def limits(link: Link) -> tuple[int | None, int | None]:
    """The queue's limit in bytes and in packets: the buffer, or else the discipline's default."""
    if link.buffer_bytes is None and link.buffer_packets is None:
        return _default_limits(link, (link.aqm and link.aqm.interval_ms) or _CODEL_INTERVAL_MS)
    return link.buffer_bytes, link.buffer_packets


def _default_limits(link: Link, interval_ms: float) -> tuple[int | None, int | None]:
    if link.queue == "cake":
        in_intervals = (link.rate_mbps or 0.0) * 1e3 / 8 * interval_ms * _CAKE_INTERVALS
        return max(_CAKE_LEAST_BYTES, int(in_intervals)), None
    return (_RED_LIMIT_BYTES, None) if link.queue == "red" else (None, _LIMIT_PACKETS.get(link.queue))


def red_burst_packets(min_bytes: int, max_bytes: int) -> int:
    """The burst that RED lets pass into an empty queue, as tc-red(8) advises."""
    return (2 * min_bytes + max_bytes) // (3 * FULL_PACKET_BYTES) + 1


def _weight(min_bytes: int, max_bytes: int) -> float:
    """The largest power of a half with which that burst leaves the mean below the lower threshold.

    This is equation 3 of Floyd and Jacobson (1993).
    """
    burst = red_burst_packets(min_bytes, max_bytes)
    for power in range(1, _SLOWEST_RED_MEAN):
        weight = 0.5**power
        if burst + 1 - (1 - (1 - weight) ** burst) / weight <= min_bytes / FULL_PACKET_BYTES:
            break
    return weight
