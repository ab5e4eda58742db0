"""Small operations on integer columns, which the steps from a capture to a trace share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.signedinteger[Any]]
Mask = NDArray[np.bool_]

_MIXER = np.int64(-0x61C8864680B583EB)  # 2**64 over the golden ratio
_BLOCK = 1 << 15  # rows whose passes stay in the cache


def fingerprint(*columns: NDArray[Any], rows: Ints | None = None) -> Ints:
    """A 64-bit hash of each row of these integer columns, or of each of `rows`."""
    hashes = np.zeros(len(columns[0] if rows is None else rows), np.int64)
    for first in range(0, len(hashes), _BLOCK):
        part = slice(first, first + _BLOCK)
        mixed, chosen = hashes[part], part if rows is None else rows[part].astype(np.intp)
        for column in columns:
            mixed += column[chosen]
            mixed *= _MIXER
            mixed ^= mixed >> 29
    return hashes


def commonest(values: NDArray[Any]) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def run_starts(values: NDArray[Any]) -> Mask:
    """Where a value differs from the one before it."""
    starts = np.ones(len(values), bool)
    starts[1:] = values[1:] != values[:-1]
    return starts


def compact(places: Ints) -> Ints:
    """Indices in half the memory."""
    return places.astype(np.int32)


def spread(counts: Ints) -> tuple[Ints, Ints]:
    """For `counts[i]` pieces of each item i: every piece's item, and its place in that item."""
    item = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    place = np.arange(len(item), dtype=np.int32)
    place -= (np.cumsum(counts, dtype=np.int32) - counts)[item]
    return item, place


def found_in(keys: NDArray[Any], ordered: NDArray[Any]) -> Mask:
    """Which of `keys` occur in `ordered`, which is sorted and not empty."""
    return np.asarray(ordered[np.minimum(np.searchsorted(ordered, keys), len(ordered) - 1)] == keys)


def those(rows: Ints, chosen: Mask) -> Ints:
    """`rows[chosen]`, with no copy if that is all of them."""
    return rows if chosen.all() else rows[chosen]
