"""A rate as Mahimahi's trace of opportunities to deliver a packet."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Final

import numpy as np
from numpy.typing import NDArray

from nettwin._errors import InputError
from nettwin._export.long_run import MOST_STEPS, mean_rates_mbps, period_s
from nettwin._model.twin.model import RateSeries, Slots

MOST_LINES: Final = 20_000_000

_MBPS_PER_LINE_PER_MS: Final = 12.0  # an opportunity is 1504 bytes, of which 1500 are IP
_RATE_TOLERANCE: Final = 1e-4
_LEAST_SHARE: Final = 0.01
_SLOTTED_S: Final = 10.0  # the least period of a trace in slots: about a thousand of Wi-Fi's
_LINES_AT_ONCE = 100_000  # each takes some 150 bytes until it is text

_Counts = tuple[NDArray[np.int64], NDArray[np.int64]]  # milliseconds, and the opportunities in each


def less(capacity: RateSeries, cross: RateSeries) -> RateSeries:
    """What the cross traffic leaves, over the longer of the two periods."""
    span_s = max(period_s(capacity), period_s(cross))
    step_s = min(capacity.step_s, cross.step_s) if len(capacity.mbps) > 1 else cross.step_s
    steps = min(max(1, round(span_s / step_s)), MOST_STEPS)
    whole = mean_rates_mbps(capacity, span_s, steps)
    # What does not fit in one step waits for the next, or each dip of the link would hide cross traffic.
    balance = np.concatenate([[0.0], np.cumsum(whole - mean_rates_mbps(cross, span_s, steps))])
    left = np.diff(np.maximum.accumulate(balance))
    return RateSeries(span_s / steps, tuple(np.maximum(left, _LEAST_SHARE * whole).tolist()))


def trace_text(times: Iterable[_Counts]) -> str:
    parts = []
    for times_ms, counts in times:
        pairs = zip(times_ms.tolist(), counts.tolist(), strict=True)
        parts.append("".join(f"{ms}\n" * count for ms, count in pairs))
    return "".join(parts)


def in_slots(series: RateSeries, slots: Slots, chance: np.random.Generator) -> Iterator[_Counts]:
    """The opportunities, each put off until the next slot that has room. The last slot ends the period."""
    if len(series.mbps) == 1:
        series = RateSeries(_SLOTTED_S, series.mbps)
    elif period_s(series) < _SLOTTED_S:
        loops = min(math.ceil(_SLOTTED_S / period_s(series)), max(1, MOST_STEPS // len(series.mbps)))
        series = RateSeries(series.step_s, series.mbps * loops)
    times_ms, counts = map(np.concatenate, zip(*opportunities(series), strict=True))
    mean_ms = (slots.min_ms + slots.max_ms) / 2
    if (count := math.ceil(times_ms[-1] / mean_ms)) > MOST_LINES:
        raise _too_long(count)
    slots_ms = chance.uniform(slots.min_ms, slots.max_ms, count).cumsum()
    slots_ms = np.ceil(slots_ms / slots_ms[-1] * times_ms[-1] - 1e-6).clip(1).astype(np.int64)
    served = np.concatenate([[0], counts.cumsum()])[np.searchsorted(times_ms, [0, *slots_ms], side="right")]
    if slots.packets:
        room = slots.packets * np.arange(count + 1)
        served = np.minimum.accumulate(served - room) + room
    yield slots_ms, np.diff(served)


def _too_long(lines: int) -> InputError:
    return InputError(
        f"the Mahimahi trace would have {lines:,} lines, and the limit is {MOST_LINES:,}; "
        "fit a shorter part of the measurement, or export to netem"
    )


def opportunities(series: RateSeries) -> Iterator[_Counts]:
    """Opportunities in 1..T ms. Mahimahi loops at the last, so that one is always on T."""
    period_ms = max(1, round(period_s(series) * 1e3))
    totals = np.concatenate([[0.0], np.cumsum(series.mbps)])
    lines, periods = _whole_ratio(totals[-1] / len(series.mbps) * period_ms / _MBPS_PER_LINE_PER_MS)
    if lines > MOST_LINES:
        raise _too_long(lines)
    for first in range(1, lines + 1, _LINES_AT_ONCE):
        numbers = np.arange(first, min(first + _LINES_AT_ONCE, lines + 1))
        loops, part = np.divmod(numbers * periods - 1, lines)
        due = (part + 1) / lines * totals[-1] * (1 - 1e-12)
        step = np.searchsorted(totals, due) - 1
        steps = step + (due - totals[step]) / (totals[step + 1] - totals[step])
        times_ms = loops * period_ms + np.ceil(steps / len(series.mbps) * period_ms).astype(np.int64)
        times_ms[numbers == lines] = periods * period_ms
        yield np.unique(times_ms, return_counts=True)


def _whole_ratio(lines_per_period: float) -> tuple[int, int]:
    """Few lines and periods whose ratio is within the tolerance."""
    most_periods = 1
    while True:
        ratio = Fraction(lines_per_period).limit_denominator(most_periods)
        if abs(ratio / lines_per_period - 1) <= _RATE_TOLERANCE:
            return ratio.numerator, ratio.denominator
        most_periods *= 2
