"""Joins what was logged at the two ends of a wire into one log. The ends may be on different machines."""

from dataclasses import dataclass
from typing import Final, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from nettwin._emulate.fidelity.link_log import LinkLog
from nettwin._trace.packets import Floats

STAMP: Final = np.dtype([("tap", "u4"), ("size", "u4"), ("key", "u8"), ("time_ns", "i8")])
EXPECTED: Final = np.dtype([("wire", "u4"), ("size", "u4"), ("key", "u8"), ("delay_s", "f8")])
# A packet that nothing has overtaken is taken to be under way until it is this long overdue.
GRACE_S: Final = 1.0

Records = NDArray[np.void]
Mask = NDArray[np.bool_]
_Rows = TypeVar("_Rows")  # `Records`, or their bytes on the way between machines


@dataclass(frozen=True, eq=False)
class EndTableOf(Generic[_Rows]):
    """The `STAMP` records of one end of one wire. All times are nanoseconds on the clock named `clock`.

    The table covers `since_ns` to `until_ns`, except for the spans in `blind_ns`, when the logger's buffer
    was full. Only an entry has `EXPECTED` records, in the order in which the data plane read the packets.
    """

    node: str
    stamps: _Rows
    expectations: _Rows
    clock: str
    since_ns: int
    until_ns: int
    sample_every: int = 1
    blind_ns: tuple[tuple[int, int], ...] = ()
    logger: str = "ebpf"
    warnings: tuple[str, ...] = ()


EndTable = EndTableOf[Records]


def sampled(records: Records, sample_every: int) -> Records:
    """The records that hash sampling keeps."""
    # For records, compress and take are many times as fast as indexing.
    kept: Records = records.compress(records["key"] & np.uint64(sample_every - 1) == 0)
    return kept


def join(entry: EndTable, exit: EndTable, rate_mbps: float | None = None, burst_bytes: int = 0) -> LinkLog:
    """One row for each sampled packet whose fate is known."""
    every = max(entry.sample_every, exit.sample_every)
    sent, arrivals = _in_order(entry.stamps, every), _in_order(exit.stamps, every)
    expectations = sampled(entry.expectations, every)

    modelled = _match(sent["key"], expectations["key"])
    expected_s = np.append(expectations["delay_s"], np.nan)[modelled]
    model_dropped = (modelled >= 0) & np.isnan(expected_s)
    received_s = np.full(len(sent), np.nan)
    arrived = _match(sent["key"][~model_dropped], arrivals["key"])
    received_s[~model_dropped] = np.append(arrivals["time_ns"] * 1e-9, np.nan)[arrived]
    sent_s = sent["time_ns"] * 1e-9

    here = ~np.isnan(received_s)
    missing = ~here & ~model_dropped
    unexplained = here & (modelled < 0)
    # Beside a packet whose expectation went missing, so may have the record of a drop by the model.
    known = np.where(here | (modelled >= 0), unexplained, np.nan)
    doubtful = (modelled < 0) & ((_latest(known, 0.0) > 0) | (_latest(known[::-1], 0.0)[::-1] > 0))
    under_way = ~_any_later(here) & (sent_s + np.nan_to_num(expected_s) + GRACE_S > entry.until_ns * 1e-9)
    reached = here | (modelled >= 0)
    early = (sent["time_ns"] < entry.since_ns) | (reached.any() & ~_any_later(reached[::-1])[::-1])
    keep = ~(early | doubtful | (missing & (under_way | _unseen(received_s, exit.blind_ns))))

    warnings = [*entry.warnings, *exit.warnings]
    if entry.blind_ns or exit.blind_ns:
        warnings.append("the logger's buffer overran; the packets that it missed are left out")
    if count := int((unexplained & ~early & _any_later(modelled >= 0)).sum()):
        warnings.append(f"{count} packets are left out because their expected delays were not recorded")
    return LinkLog(
        source=entry.node,
        target=exit.node,
        sent_s=sent_s[keep],
        received_s=received_s[keep],
        expected_s=expected_s[keep],
        model_dropped=model_dropped[keep],
        size_bytes=sent["size"][keep].astype(np.int32),
        one_clock=entry.clock == exit.clock,
        sample_every=every,
        rate_mbps=rate_mbps,
        burst_bytes=burst_bytes,
        logger=exit.logger if entry.logger == "ebpf" else entry.logger,
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _in_order(stamps: Records, every: int) -> Records:
    kept = sampled(stamps, every)
    return kept.take(np.argsort(kept["time_ns"], kind="stable"))


def _match(keys: NDArray[np.uint64], others: NDArray[np.uint64]) -> NDArray[np.intp]:
    """Each key's index in `others`, or -1. The nth of several equal keys gets the nth."""
    index = np.full(len(keys), -1, dtype=np.intp)
    if not len(keys) or not len(others):
        return index
    (order, mine, nth), (other_order, theirs, _) = _ranked(keys), _ranked(others)
    place = np.searchsorted(theirs, mine) + nth
    found = (place < len(theirs)) & (theirs.take(place, mode="clip") == mine)
    index[order[found]] = other_order[place[found]]
    return index


def _ranked(keys: NDArray[np.uint64]) -> tuple[NDArray[np.intp], NDArray[np.uint64], NDArray[np.intp]]:
    """The stable order of the keys, the keys in that order, and how many equal ones come before each."""
    order = np.argsort(keys)  # several times as fast as a stable sort, and few keys are equal
    ordered, nth = keys[order], np.zeros(len(keys), dtype=np.intp)
    repeats = np.flatnonzero(ordered[1:] == ordered[:-1]) + 1
    if len(repeats):
        tied = np.union1d(repeats - 1, repeats)
        order[tied] = order[tied][np.lexsort((order[tied], ordered[tied]))]
        nth[repeats] = repeats - np.searchsorted(ordered, ordered[repeats])
    return order, ordered, nth


def _any_later(mask: Mask) -> Mask:
    """Whether this row or a later one is marked."""
    return np.logical_or.accumulate(mask[::-1])[::-1]


def _latest(values: Floats, otherwise: float) -> Floats:
    """At each row, the last value so far that is not NaN."""
    index = np.maximum.accumulate(np.where(np.isnan(values), -1, np.arange(len(values))))
    return np.append(values, otherwise)[index]


def _unseen(received_s: Floats, blind_ns: tuple[tuple[int, int], ...]) -> Mask:
    """Whether the exit was blind between the arrivals around each row. Needs only the exit's clock."""
    before, after = _latest(received_s, -np.inf), _latest(received_s[::-1], np.inf)[::-1]
    starts, ends = (np.array(sorted(blind_ns), dtype=np.int64).reshape(-1, 2) * 1e-9).T
    unseen: Mask = np.searchsorted(starts, after) > np.searchsorted(ends, before)
    return unseen
