"""Whether the delay or loss of probes shifts or drifts by more than their own bursts explain.

The series is cut into blocks. A stretch of blocks is compared with the rest, and a line is fitted to all.
Each difference is judged against the scatter that it leaves, widened for the correlation between blocks.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nettwin._trace.packets import Floats
from nettwin._trace.probes import ProbeSeries

_BLOCKS = 48
_LEAST_STRETCH = 5  # blocks; anything shorter is a burst
_LEAST_PROBES = 5 * _BLOCKS
_STANDARD_ERRORS = 7.0  # high, since the stretch is the most unusual of some 800
_MOST_CORRELATION = 0.9


class _Change(NamedTuple):
    """Two levels, and the blocks at which one gives way to the other."""

    low: float
    high: float
    cuts: tuple[int, ...]
    verb: str


def stationarity_warning(series: ProbeSeries) -> str | None:
    """What changes, and the longest steady span as a flag. None if the series is steady or too short."""
    found = _first_change(series, 0, len(series))
    if found is None:
        return None
    what = f"{series.source}: the series is not stationary: {found[0]}; a twin of all of it mixes the levels"
    start, end = _longest_steady(series, 0, len(series))
    if start == end:
        return f"{what}, and no long part of it is steady"
    start_s, end_s = series.send_s[start], series.send_s[end - 1] + series.interval_s
    digits = max(0, 2 - math.floor(math.log10(max(end_s - start_s, 1e-6))))
    return f"{what}; the longest steady part is --span {start_s:.{digits}f}s:{end_s:.{digits}f}s"


def _longest_steady(series: ProbeSeries, start: int, end: int) -> tuple[int, int]:
    """Cut at each change until the parts are steady. The blocks beside a cut belong to neither part."""
    if end - start < _LEAST_PROBES:
        return start, start
    found = _first_change(series, start, end)
    if found is None:
        return start, end
    block = (end - start) / _BLOCKS
    parts = [
        _longest_steady(
            series, start + round((low + (low > 0)) * block), start + round((high - (high < _BLOCKS)) * block)
        )
        for low, high in pairwise(sorted({0, *found[1], _BLOCKS}))
    ]
    return max(parts, key=lambda part: part[1] - part[0])


def _first_change(series: ProbeSeries, start: int, end: int) -> tuple[str, tuple[int, ...]] | None:
    """A change that is both clear and large enough to matter, in words, and where to cut."""
    if end - start < _LEAST_PROBES:
        return None
    delay_ms = series.delay_s[start:end] * 1e3
    if len(known := delay_ms[~np.isnan(delay_ms)]) >= _BLOCKS:
        ceiling_ms = float(np.quantile(known, 0.99))  # so that a few spikes make no level
        change = _change(_block_means(np.minimum(delay_ms, ceiling_ms)))
        if change and change.high - change.low > max(1.0, 0.1 * abs(float(np.median(known)))):
            levels = f"{change.low:,.1f} and {change.high:,.1f} ms"
            return f"its mean delay {change.verb} between {levels}", change.cuts
    change = _change(_block_means(np.where(series.lost[start:end], 100.0, 0.0)))
    if change and change.high - change.low > max(1.0, change.high / 3):
        levels = f"{max(change.low, 0):.1f} and {min(change.high, 100):.1f}%"
        return f"its loss rate {change.verb} between {levels}", change.cuts
    return None


def _block_means(values: Floats) -> Floats:
    """A block with no value takes after its neighbours."""
    starts = np.arange(_BLOCKS) * len(values) // _BLOCKS
    counts = np.add.reduceat(~np.isnan(values), starts, dtype=np.int64)
    filled = np.flatnonzero(counts)
    sums = np.add.reduceat(np.nan_to_num(values), starts)
    return np.asarray(np.interp(np.arange(_BLOCKS), filled, sums[filled] / counts[filled]))


def _change(means: Floats) -> _Change | None:
    score, change = max(_shift(means), _drift(means))
    return change if score > _STANDARD_ERRORS else None


def _shift(means: Floats) -> tuple[float, _Change]:
    """The stretch that differs most from the rest, and by how many standard errors."""
    starts, ends = np.triu_indices(_BLOCKS + 1, _LEAST_STRETCH)
    allowed = ends - starts <= _BLOCKS - _LEAST_STRETCH
    starts, ends = starts[allowed], ends[allowed]
    sums, lengths = np.append(0.0, np.cumsum(means - means.mean())), ends - starts
    best = int(np.argmax((sums[ends] - sums[starts]) ** 2 / (lengths * (_BLOCKS - lengths))))
    inside = (np.arange(_BLOCKS) >= starts[best]) & (np.arange(_BLOCKS) < ends[best])
    levels = float(means[inside].mean()), float(means[~inside].mean())
    left = means - np.where(inside, *levels)
    variance = sum(max(left[part].var(ddof=1), left.var()) / part.sum() for part in (inside, ~inside))
    change = _Change(min(levels), max(levels), (int(starts[best]), int(ends[best])), "shifts")
    return (change.high - change.low) / _widened(variance, left), change


def _drift(means: Floats) -> tuple[float, _Change]:
    """The line through all blocks, and how many standard errors its slope is from level."""
    place = np.linspace(-1, 1, _BLOCKS)
    slope, middle = float(place @ means / (place @ place)), float(means.mean())
    left = means - middle - slope * place
    change = _Change(middle - abs(slope), middle + abs(slope), (_BLOCKS // 2,), "drifts")
    return abs(slope) / _widened(float(left.var() / (place @ place)), left), change


def _widened(variance: float, left: Floats) -> float:
    """The standard error, if the scatter that is `left` follows a first-order autoregression."""
    correlation = float(left[1:] @ left[:-1]) / max(float(left @ left), 1e-18)
    correlation = min(max(correlation, 0.0), _MOST_CORRELATION)
    return max(math.sqrt(variance * (1 + correlation) / (1 - correlation)), 1e-9)
