"""Rows of rates or bytes at uneven times, as a rate in equal steps that carries the same data."""

from typing import Final

import numpy as np

from nettwin._errors import InputError
from nettwin._io.assemble import MAX_PACKET_BYTES
from nettwin._io.rates.columns import Columns
from nettwin._io.rates.layout import is_named
from nettwin._io.rates.link import RatedLink
from nettwin._io.tables.header import TICKS_PER_SECOND, split_unit
from nettwin._trace.packets import Capacity, Floats

_GAP_STEPS: Final = 10  # a logger may skip a few rows, but after this many it had stopped
_LONGEST_STALL_S: Final = 60.0  # a row that ends a download comes late in a tunnel, which is no gap
_FEWEST_FOR_GAPS: Final = 10  # a shorter table is a schedule, whose long steps are meant
_SPLIT: Final = 4  # steps to a row where rows are uneven, so that a short dip is kept
_MOST_STEPS: Final = 200_000  # as for a Mahimahi trace
_FLOOR_PERCENTILE: Final = 5  # of round trips: near the least, but not one stray sample


def read(columns: Columns, interval_s: float | None, span_s: tuple[float, float] | None) -> RatedLink:
    """A rate holds until the next row. Bytes, and Pensieve's rates, are of the time since the last."""
    layout, role = columns.layout, columns.layout.amount
    times_s = _usable_times_s(columns, interval_s, span_s)
    edges_s, row = np.unique(times_s, return_inverse=True)
    if len(edges_s) < 2:
        raise InputError(f"{columns.source}: a link needs rates at two times or more; record for longer")
    if len(edges_s) < 0.75 * len(times_s):
        merged = "averaged" if role == "rate" else "added up"
        columns.note(
            f"its {len(times_s):,} rows have only {len(edges_s):,} times; those of one were {merged}"
        )
    looks_back = role == "bytes" or (layout.names.get("send") == "column_1" and bool((edges_s % 1).any()))
    lengths_s = _lengths_s(columns, edges_s, looks_back)

    def means(values: Floats) -> Floats:
        return np.asarray(np.bincount(row, values) / np.bincount(row))

    amounts = columns.megabits(role)
    if role == "rate":
        mbps = means(amounts)
    elif _is_counter(means(amounts)):
        columns.note(f"{layout.label(role)} keeps rising, so it was read as a running total")
        gained = np.diff(means(amounts))
        mbps, lengths_s = (gained / np.diff(edges_s))[gained >= 0], lengths_s[1:][gained >= 0]
    elif "interval" in layout.names:
        lengths_s = np.bincount(row, _intervals_s(columns)).astype(np.float64)
        mbps = np.bincount(row, amounts) / lengths_s
    else:
        _refuse_packets(columns, np.diff(edges_s))
        mbps = np.bincount(row, amounts) / lengths_s
    if not mbps.any():
        raise InputError(
            f"{columns.source}: all its rates are 0; record while a transfer keeps the link full"
        )
    _note_other_readings(columns, amounts)
    trips_ms = columns.round_trips_ms()
    rtt_ms = float(np.percentile(trips_ms, _FLOOR_PERCENTILE)) if len(trips_ms) else None
    return RatedLink(_in_steps(mbps, lengths_s), None, rtt_ms, tuple(columns.notes))


def _usable_times_s(columns: Columns, interval_s: float | None, span_s: tuple[float, float] | None) -> Floats:
    """Drop the rows that say nothing of the link, and give the times of the rest."""
    layout, source = columns.layout, columns.source
    usable = ~np.isnan(columns.numbers(layout.amount))
    if not usable.any():
        raise InputError(
            f"{source}: the column {layout.label(layout.amount)} has no figures; check the recording"
        )
    if not usable.all():
        columns.note(f"{(~usable).sum():,} of {len(usable):,} rows have no rate, and were left out")
    if "send" in layout.names:
        if interval_s:
            raise InputError(f"{source}: the table has times, so --interval does not apply; omit it")
        times_s = columns.times_s()
        columns.refuse("send", usable & np.isnan(times_s), "a number, or a time like 2025-12-05 21:05:39")
    elif interval_s:
        times_s = np.arange(len(usable), dtype=np.float64) * interval_s
    else:
        raise InputError(f"{source}: no column of times; give --column send=NAME, or `--interval 1s`")
    if "state" in layout.names and "dl_bitrate" in layout.header.names:
        idle = (columns.frame["state"] == "I").fill_null(False).to_numpy() & usable
        if idle.any():
            columns.note(f"{idle.sum():,} rows in which the phone was idle were left out")
        usable &= ~idle
    times_s = np.round(times_s - np.nanmin(times_s), 6)
    if span_s is not None:
        usable &= (times_s >= span_s[0]) & (times_s < span_s[1])
        if usable.sum() < 2:
            raise InputError(
                f"{source}: too few rows within --span; choose one from 0s to {np.nanmax(times_s):g}s"
            )
    columns.keep(usable)
    return times_s[usable]


def _lengths_s(columns: Columns, edges_s: Floats, looks_back: bool) -> Floats:
    """How long each row lasts. The row at the open end, and one beside a gap, last the usual step."""
    steps_s = np.diff(edges_s)
    usual_s = float(np.median(steps_s))
    may_stall = looks_back and not _are_even(steps_s)
    gaps = steps_s > max(_GAP_STEPS * usual_s, _LONGEST_STALL_S * may_stall)
    if len(edges_s) >= _FEWEST_FOR_GAPS and gaps.any() and "interval" not in columns.layout.names:
        count = int(gaps.sum())
        columns.note(
            f"{steps_s[gaps].sum():,.4g} s in {count:,} gap{'s' * (count > 1)} without rows were cut out; "
            "if the link was down then, add rows with a rate of 0"
        )
        steps_s = np.where(gaps, usual_s, steps_s)
    return np.insert(steps_s, 0 if looks_back else len(steps_s), usual_s)


def _are_even(steps_s: Floats) -> bool:
    short, usual, long = np.percentile(steps_s, (25, 50, 75))
    return bool(long - short < usual / 5)


def _is_counter(amounts: Floats) -> bool:
    """Amounts of single intervals fall about as often as they rise; a total falls only when it is reset."""
    rises, falls = (np.diff(amounts) > 0).sum(), (np.diff(amounts) < 0).sum()
    return bool(rises >= 4 and rises > 10 * falls)


def _intervals_s(columns: Columns) -> Floats:
    values, name = columns.numbers("interval"), columns.layout.names["interval"]
    columns.refuse("interval", ~(values > 0), "a time above 0")
    if not (unit := split_unit(name)[1] or columns.hints.time_unit):
        raise InputError(f"{columns.source}: the column {name} has no unit; rename it, as in {name}_ms")
    return values / TICKS_PER_SECOND[unit]


def _refuse_packets(columns: Columns, steps_s: Floats) -> None:
    if not (
        is_named(columns.hints) or _are_even(steps_s) or columns.numbers("bytes").max() > MAX_PACKET_BYTES
    ):
        raise InputError(
            f"{columns.source}: its rows look like single packets, with no arrival or delay; "
            f"if they are the bytes of a full link, give `--column bytes={columns.layout.label('bytes')}`"
        )


def _note_other_readings(columns: Columns, amounts: Floats) -> None:
    layout = columns.layout
    if layout.is_dish:
        columns.note("a dish logs the rate that was used, so the link may carry far more")
    if is_named(columns.hints):
        return
    if "upload" in layout.names and np.nansum(columns.megabits("upload")) > amounts.sum():
        columns.note(
            f"it sent more than it received; for the uplink give `--column rate={layout.label('upload')}`"
        )
    for role in ("rtt", "delay"):
        if role in layout.names and len(columns.round_trips_ms()) > len(amounts) / 2:
            columns.note(f"to read its delays as probes instead, give `--column {role}={layout.label(role)}`")


def _in_steps(mbps: Floats, lengths_s: Floats) -> Capacity:
    edges_s = np.append(0, np.cumsum(lengths_s))
    usual_s = float(np.median(lengths_s))
    is_even = np.allclose(lengths_s, usual_s, rtol=0.02)
    count = len(mbps) if is_even else round(edges_s[-1] / usual_s * _SPLIT)
    grid_s = np.linspace(0, edges_s[-1], min(count, _MOST_STEPS) + 1)
    carried = np.interp(grid_s, edges_s, np.append(0, np.cumsum(mbps * lengths_s)))
    return Capacity(float(grid_s[1]), np.round(np.maximum(np.diff(carried), 0) / grid_s[1], 6))
