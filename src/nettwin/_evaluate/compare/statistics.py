"""Paired differences between two protocols, with bootstrap intervals."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Final

import numpy as np
from numpy.typing import NDArray

from nettwin._evaluate.compare.result import METRICS, Difference, Interval, Outcome
from nettwin._sim.ensemble import Figures

FEWEST_PAIRS: Final = 5
SAME_RATIO: Final = 0.01
SAME_LOSS: Final = 0.0005

_RESAMPLES: Final = 2000
_MOST_DRAWS_AT_ONCE: Final = 2_000_000
_LARGEST_RATIO: Final = 100.0  # so that a flow that starved does not outweigh all other pairs

Values = NDArray[np.float64]


def column(rows: Sequence[dict[str, Figures]], cc: str, metric: str) -> Values:
    """One figure of one protocol in each row; NaN where there is none."""
    return np.array([row[cc][metric] for row in rows], dtype=np.float64)


def log_ratios(values: Values, baseline: Values) -> Values:
    floor = np.maximum(np.maximum(values, baseline) / _LARGEST_RATIO, 1e-12)
    return np.asarray(np.log(np.maximum(values, floor) / np.maximum(baseline, floor)))


def interval_of_mean(values: Values, seed: int) -> Interval:
    """A 95 % percentile bootstrap interval, widened as Student's t widens a normal one.

    Unwidened, it would hold the true mean of five normal values only about 84 times in 100.
    """
    random, count = np.random.default_rng(seed), len(values)
    batches = np.array_split(np.arange(_RESAMPLES), math.ceil(_RESAMPLES * count / _MOST_DRAWS_AT_ONCE))
    means = [values[random.integers(count, size=(len(batch), count))].mean(axis=1) for batch in batches]
    ends = np.percentile(np.concatenate(means), [2.5, 97.5])
    low, high = values.mean() + (ends - values.mean()) * _widening(count)
    return float(low), float(high)


def _widening(count: int) -> float:
    """t over z by its series (Abramowitz and Stegun 26.7.5), times Bessel's correction."""
    z2, freedom = NormalDist().inv_cdf(0.975) ** 2, count - 1
    terms = (1, (z2 + 1) / 4, (5 * z2**2 + 16 * z2 + 3) / 96, (3 * z2**3 + 19 * z2**2 + 17 * z2 - 15) / 384)
    return sum(term / freedom**power for power, term in enumerate(terms)) * math.sqrt(count / freedom)


def as_relative(logs: Interval) -> Interval:
    return math.expm1(logs[0]), math.expm1(logs[1])


def difference(
    rows: Sequence[dict[str, Figures]], cc: str, baseline: str, metric: str, error: float | None, seed: int
) -> Difference | None:
    """`cc` less `baseline` over the rows in which both have the figure; None if there is no such row."""
    ours, theirs = column(rows, cc, metric), column(rows, baseline, metric)
    known = ~np.isnan(ours - theirs)
    if not known.any():
        return None
    ours, theirs = ours[known], theirs[known]
    _, higher_is_better, by_ratio = METRICS[metric]
    judged = log_ratios(ours, theirs) if by_ratio else ours - theirs
    ends = interval_of_mean(judged, seed) if len(ours) >= FEWEST_PAIRS else None
    relative = math.expm1(judged.mean()) if by_ratio else None
    margin = SAME_RATIO if by_ratio else SAME_LOSS
    gains = judged if higher_is_better else -judged
    return Difference(
        cc=cc,
        metric=metric,
        pairs=len(ours),
        mean=float((ours - theirs).mean()),
        interval=interval_of_mean(ours - theirs, seed) if ends else None,
        relative=relative,
        relative_interval=as_relative(ends) if ends and by_ratio else None,
        better_pairs=int((gains > margin).sum()),
        worse_pairs=int((gains < -margin).sum()),
        outcome=_outcome(float(judged.mean()), ends, margin, higher_is_better),
        twin_error=error,
        within_twin_error=error is not None and relative is not None and abs(relative) < error,
    )


def _outcome(mean: float, ends: Interval | None, margin: float, higher_is_better: bool) -> Outcome:
    if ends is None:
        return "too_few"
    low, high = ends
    if -margin < low and high < margin:
        return "same"
    if low <= 0 <= high or abs(mean) < margin:
        return "unclear"
    return "better" if (low > 0) == higher_is_better else "worse"
