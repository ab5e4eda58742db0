"""Matches packets by key and order. No time of one clock is compared with a time of the other."""

import numpy as np

from nettwin._io.transfer.arrays import Ints, compact, found_in, run_starts, those
from nettwin._trace.packets import Floats

_SAMPLE = 200_000


def share_found(keys: Ints, among: Ints) -> float:
    """The share of `keys` that occur in `among`, from an even sample."""
    if len(keys) == 0 or len(among) == 0:
        return 0.0
    sample = np.sort(keys[:: 1 + len(keys) // _SAMPLE])
    return float(np.mean(found_in(sample, np.sort(among))))


def match(sent: Ints, send_s: Floats, received: Ints, recv_s: Floats) -> Ints:
    """For each packet sent, the index of the received one, or -1. Both sides are keys in time order.

    Packets whose key is as frequent on both sides pair off in order. Each of the others goes to the copy
    that was sent nearest to when its paired neighbours were.
    """
    partner = np.full(len(sent), -1, np.int32)
    if len(sent) == 0 or len(received) == 0:
        return partner
    by_key = compact(np.argsort(sent, kind="stable"))
    first = compact(np.flatnonzero(run_starts(sent[by_key])))
    arrivals, group = _grouped(received, sent[by_key[first]])
    copies = np.diff(first, append=np.int32(len(sent)))
    counts = compact(np.bincount(group, minlength=len(first)))
    place = np.arange(len(group), dtype=np.int32) - (np.cumsum(counts, dtype=np.int32) - counts)[group]
    real = place < copies[group]  # the rest are the network's duplicates
    place += first[group]
    even = (counts == copies)[group]
    unsure = np.flatnonzero(~even & (copies[group] > 1))
    if len(unsure) and even.any():
        likely_s = _likely_send_s(
            recv_s[arrivals[unsure]], send_s[by_key[place[even]]], recv_s[arrivals[even]]
        )
        low, high = first[group[unsure]], (first + copies)[group[unsure]]
        # No two arrivals take one copy, and each leaves enough copies for those after it.
        slack = np.maximum(high - low - counts[group[unsure]], 0)
        skipped = np.clip(_nearest(send_s[by_key], low, high, likely_s) - place[unsure], 0, slack)
        lift = group[unsure].astype(np.int64) * len(sent)
        place[unsure] += np.maximum.accumulate(skipped + lift) - lift
    elif len(unsure):
        return partner  # nothing tells the copies apart
    partner[by_key[place[real]]] = arrivals[real]
    return partner


def _grouped(received: Ints, keys: Ints) -> tuple[Ints, Ints]:
    """The indices of the received packets that have one of the sorted `keys`, by key, and of their keys."""
    arrivals = compact(np.argsort(received, kind="stable"))
    received = received[arrivals]
    group = np.minimum(compact(np.searchsorted(keys, received)), len(keys) - 1)
    found = keys[group] == received
    return those(arrivals, found), those(group, found)


def _likely_send_s(recv_s: Floats, known_send_s: Floats, known_recv_s: Floats) -> Floats:
    order = np.argsort(known_recv_s, kind="stable")
    return np.asarray(recv_s - np.interp(recv_s, known_recv_s[order], (known_recv_s - known_send_s)[order]))


def _nearest(values: Floats, low: Ints, high: Ints, wanted: Floats) -> Ints:
    """The index of the value nearest to each of `wanted`, within the sorted stretch from `low` to `high`."""
    high = high - 1
    while (open_ := low < high).any():
        middle = (low + high) // 2
        above = open_ & (2 * wanted > values[middle] + values[np.minimum(middle + 1, high)])
        low, high = np.where(above, middle + 1, low), np.where(above, high, middle)
    return low
