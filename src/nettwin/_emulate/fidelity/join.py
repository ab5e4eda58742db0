"""Joins what was logged at the two ends of a wire into one log. The ends may be on different machines."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from nettwin._emulate.fidelity.link_log import LinkLog
from nettwin._emulate.fidelity.varying_limit import VaryingLimit
from nettwin._trace.packets import Floats

STAMP: Final = np.dtype([("tap", "u4"), ("size", "u4"), ("key", "u8"), ("time_ns", "i8")])
EXPECTED: Final = np.dtype([("wire", "u4"), ("ticket", "u4"), ("key", "u8"), ("delay_s", "f8")])
# A key has 63 bits. In both kinds of record, the bit above them says that the packet is marked CE.
MARKED: Final = np.uint64(1 << 63)
# A packet that nothing has overtaken is taken to be under way until it is this long overdue.
GRACE_S: Final = 1.0

Records = NDArray[np.void]
Mask = NDArray[np.bool_]
_Rows = TypeVar("_Rows")  # `Records`, or their bytes on the way between machines


@dataclass(frozen=True, eq=False)
class EndTableOf(Generic[_Rows]):
    """The `STAMP` records of one end of one wire. All times are nanoseconds on the clock named `clock`.

    The table covers `since_ns` to `until_ns`, except for the spans in `blind_ns`, when the logger's buffer
    was full. Only an entry has `EXPECTED` records, in the order in which the data plane wrote them.
    `began_ns` is the engine's time 0, once there is one.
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
    began_ns: int | None = None


EndTable = EndTableOf[Records]


def sampled(records: Records, sample_every: int) -> Records:
    """The records that hash sampling keeps."""
    # For records, compress and take are many times as fast as indexing.
    kept: Records = records.compress(records["key"] & np.uint64(sample_every - 1) == 0)
    return kept


def join(
    entry: EndTable,
    exit: EndTable,
    rate_mbps: float | None = None,
    burst_bytes: int = 0,
    varying_limits: Sequence[VaryingLimit] = (),
) -> LinkLog:
    """One row for each sampled packet whose fate is known."""
    every = max(entry.sample_every, exit.sample_every)
    sent, arrivals = _in_order(entry.stamps, every), _in_order(exit.stamps, every)
    keys, delays_s, marks, turns = _fates(sampled(entry.expectations, every))
    (sent_keys, sent_ce), (arrived_keys, arrived_ce) = _keys_and_marks(sent), _keys_and_marks(arrivals)

    modelled = _match(sent_keys, keys)
    expected_s = np.append(delays_s, np.nan)[modelled]
    model_dropped = (modelled >= 0) & np.isnan(expected_s)
    undecided = np.isinf(expected_s)
    model_order = None if turns is None else _turns_of_rows(np.append(turns, -1)[modelled])
    # The rows in the order in which they should arrive, and each row's place in that order.
    due = np.arange(len(sent)) if model_order is None else np.argsort(model_order, kind="stable")
    place = np.empty_like(due)
    place[due] = np.arange(len(due))
    carried = due[~model_dropped[due]]
    received_s = np.full(len(sent), np.nan)
    arrived = _match(sent_keys[carried], arrived_keys)
    received_s[carried] = np.append(arrivals["time_ns"] * 1e-9, np.nan)[arrived]
    sent_s = sent["time_ns"] * 1e-9

    here = ~np.isnan(received_s)
    missing = ~here & ~model_dropped
    unexplained = here & (modelled < 0)
    # Beside a packet whose expectation went missing, so may have the record of a drop by the model.
    known = np.where(here | (modelled >= 0), unexplained, np.nan)
    doubtful = (modelled < 0) & ((_latest(known, 0.0) > 0) | (_latest(known[::-1], 0.0)[::-1] > 0))
    overtaken = _any_later((here & ~undecided)[due])[place]
    overdue = sent_s + np.where(np.isnan(expected_s), 0.0, expected_s) + GRACE_S <= entry.until_ns * 1e-9
    excused = ~(overtaken | overdue) | _unseen(received_s[due], exit.blind_ns)[place]
    reached = here | (modelled >= 0)
    early = (sent["time_ns"] < entry.since_ns) | (reached.any() & ~_any_later(reached[::-1])[::-1])
    keep = ~(early | doubtful | undecided | (missing & excused))

    # Where one of several packets with equal keys is missing, the others may have each other's arrivals.
    compared = here & keep & ~np.isin(sent_keys, sent_keys[missing])
    expected_ce = compared & (sent_ce | np.append(marks, False)[modelled])
    received_ce = np.zeros_like(compared)
    received_ce[carried] = compared[carried] & np.append(arrived_ce, False)[arrived]
    any_marks = expected_ce.any() or received_ce.any()
    placed: tuple[VaryingLimit, ...] = ()
    if entry.began_ns is not None:
        last_due_s = float(np.fmax.reduce((sent_s + expected_s)[keep], initial=0.0))
        placed = tuple(limit.in_run(entry.began_ns * 1e-9, last_due_s) for limit in varying_limits)

    warnings = [*entry.warnings, *exit.warnings]
    if entry.blind_ns or exit.blind_ns:
        warnings.append("the logger's buffer overran; the packets that it missed are left out")
    unrecorded = unexplained & _any_later(modelled >= 0)
    unrecorded |= undecided & (received_s + GRACE_S < exit.until_ns * 1e-9)
    if count := int((unrecorded & ~early).sum()):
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
        model_order=None if model_order is None else model_order[keep].astype(np.int32),
        expected_ce=expected_ce[keep] if any_marks else None,
        received_ce=received_ce[keep] if any_marks else None,
        varying_limits=placed,
    )


def _keys_and_marks(records: Records) -> tuple[NDArray[np.uint64], Mask]:
    return records["key"] & ~MARKED, records["key"] >= MARKED


def _fates(records: Records) -> tuple[NDArray[np.uint64], Floats, Mask, NDArray[np.intp] | None]:
    """Each packet's key, delay and mark, in the order of admission. An undecided delay is infinite.

    The data plane writes fates in the order of delivery. So the place of the record that holds a packet's
    fate is its turn to arrive, which is given too if that is not the order of admission.
    """
    (keys, marks), delays_s = _keys_and_marks(records), records["delay_s"]
    if not records["ticket"].any():
        return keys, delays_s, marks, None
    first = (records["ticket"] == 0) | np.isinf(delays_s)
    turns, later = np.flatnonzero(first), np.flatnonzero(~first)
    waiting, names = np.isinf(delays_s[turns]), keys + records["ticket"]
    turns[waiting] = np.append(later, len(records))[_match(names[turns[waiting]], names[later])]
    delays_s = np.append(delays_s, np.inf)[turns]
    in_order = (np.diff(turns[~np.isnan(delays_s)]) >= 0).all()
    return keys[first], delays_s, np.append(marks, False)[turns], None if in_order else turns


def _turns_of_rows(turns: NDArray[np.intp]) -> NDArray[np.intp]:
    """A packet that has no record, and so a turn of -1, comes after all that were sent before it."""
    return np.where(turns < 0, np.maximum.accumulate(turns), turns)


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
