"""Data that was sent again in packets of other sizes, so that a last byte no longer names one packet."""

import numpy as np

from nettwin._io.transfer.arrays import Ints, Mask, spread
from nettwin._io.transfer.connection import Segments


def overlaps(packets: Segments) -> tuple[Ints, Ints]:
    """Pairs of a packet and a later one that holds its last byte, but ends elsewhere."""
    start, end = packets.start, packets.end
    resent = np.flatnonzero(start[1:] < np.maximum.accumulate(end)[:-1]) + 1
    if len(resent) == 0:
        return resent, resent
    order = np.argsort(end, kind="stable")
    low = np.searchsorted(end, start[resent], "right", sorter=order)
    item, place = spread(np.searchsorted(end, end[resent], sorter=order) - low)
    earlier, later = order[low[item] + place], resent[item]
    return earlier[earlier < later], later[earlier < later]


def recut(packets: Segments) -> Mask:
    """The packets that share bytes with one that ends elsewhere."""
    order = np.argsort(packets.end, kind="stable")
    start, end = packets.start[order], packets.end[order]
    edges = np.flatnonzero(end[1:] != end[:-1]) + 1
    firsts = np.append(0, edges)
    start, end = np.minimum.reduceat(start, firsts), end[firsts]
    shared = np.zeros(len(end), bool)
    shared[1:] = start[1:] < end[:-1]
    shared[:-1] |= np.minimum.accumulate(start[::-1])[::-1][1:] < end[:-1]
    found = np.empty(len(order), bool)
    found[order] = np.repeat(shared, np.diff(firsts, append=len(order)))
    return found


def _ends_within(start: int, end: int, starts_by_end: dict[int, set[int]], ends: list[int]) -> set[int]:
    """Of the sorted `ends` in a received segment, those of packets that fill it from edge to edge."""
    reached = {start}
    for each in ends:
        if starts_by_end[each] & reached:
            reached.add(each)
    needed = {end} & reached
    for each in reversed(ends):
        if each in needed:
            needed |= starts_by_end[each] & reached
    return needed - {start}


def carried(sent: Segments, mixed: Mask, start: Ints, end: Ints, segment: Ints, last: Ints) -> Mask:
    """Which of the `last` bytes, each in the received `segment` from `start` to `end`, ended a packet there.

    `mixed` marks the recut packets. If no packets fill a segment, the path cut it, and all its ends stand.
    """
    kept = np.ones(len(last), bool)
    doubted = np.unique(segment[np.isin(last, sent.end[mixed])])
    near = np.isin(sent.end, last[np.isin(segment, doubted)])
    starts_by_end: dict[int, set[int]] = {}
    for first, after in zip(sent.start[near].tolist(), sent.end[near].tolist(), strict=True):
        starts_by_end.setdefault(after, set()).add(first)
    lows, highs = np.searchsorted(segment, doubted), np.searchsorted(segment, doubted, "right")
    for one, low, high in zip(doubted, lows, highs, strict=True):
        ends = last[low:high].tolist()
        if filling := _ends_within(int(start[one]), int(end[one]), starts_by_end, ends):
            kept[low:high] = [each in filling for each in ends]
    return kept
