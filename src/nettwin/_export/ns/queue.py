"""A link's queue discipline as the numbers that twin-queue.h reads."""

from collections.abc import Iterator

from nettwin._export.limits import limit_bytes, limit_gaps, limit_packets
from nettwin._model.twin.model import Link
from nettwin._model.twin.qdiscs import settings

_KINDS = ("fifo", "codel", "fq_codel", "pie", "red", "cake")  # in the order of twin-queue.h


def queue_numbers(link: Link, packet_bytes: int) -> list[float]:
    given = settings(link)
    limit = (limit_bytes if link.queue == "red" else limit_packets)(link, packet_bytes)
    if link.queue == "fifo":
        limit = max(1, limit - 1)  # a queue disc does not hold the packet being sent
    times_s = given.target_ms / 1e3, given.interval_ms / 1e3
    red = given.min_bytes, given.max_bytes, given.max_probability, given.weight
    return [_KINDS.index(link.queue), limit, int(link.ecn), *times_s, *red]


def queue_gaps(name: str, link: Link) -> Iterator[str]:
    """What ns-3's queue disc lacks."""
    yield from limit_gaps(name, link, in_bytes=link.queue == "red")
    if link.queue == "cake":
        yield f"The {name} CAKE is FqCobaltQueueDisc, with a limit in packets and without BLUE."
