"""A one-way series as symbols on a grid of time."""

import math
from dataclasses import dataclass
from typing import Final

import numpy as np
from numpy.typing import NDArray

from nettwin._infer.hmm.em import Observations
from nettwin._infer.probes.options import ProbeOptions
from nettwin._trace.packets import Floats
from nettwin._trace.probes import ProbeSeries

UNKNOWN: Final = -1

_SHORTEST_OUTAGE: Final = 3  # probes
_LONGEST_GAP: Final = 1024  # steps; a longer pause says no more about the chain


@dataclass(frozen=True, eq=False)
class Coding:
    """Each probe's symbol, and the steps of `step_s` since the probe before it.

    `delays_s` has each delay symbol's measured delays, sorted. With `has_outage`, one more symbol follows.
    """

    symbols: NDArray[np.int64]
    steps: NDArray[np.int64]
    lost: NDArray[np.bool_]
    step_s: float
    delays_s: list[Floats]
    has_outage: bool

    @property
    def count(self) -> int:
        return len(self.delays_s) + self.has_outage

    @property
    def shares(self) -> Floats:
        """The share of the measured delays that each delay symbol holds."""
        sizes = np.array([len(delays) for delays in self.delays_s], dtype=np.float64)
        return sizes / float(sizes.sum())

    def observations(self, rows: NDArray[np.int64]) -> Observations:
        """The probes at `rows`, joined end to end."""
        return Observations(self.symbols[rows], self.steps[rows], self.lost[rows])


def encode(series: ProbeSeries, bins: int, options: ProbeOptions) -> Coding:
    """Code `series`, which has at least one delay, with at most `bins` delay symbols: none is empty."""
    timed = ~np.isnan(series.delay_s)
    delay_s = series.delay_s[timed]
    ordered = np.sort(delay_s)
    in_bin = np.searchsorted(_edges(ordered, bins, options.binning), delay_s)
    sizes = np.bincount(in_bin)
    used = np.flatnonzero(sizes)
    symbols = np.full(len(series), UNKNOWN, dtype=np.int64)
    symbols[timed] = (np.cumsum(sizes > 0) - 1)[in_bin]
    if options.loss_model == "top":
        symbols[series.lost] = len(used) - 1
    elif options.loss_model == "auto":
        symbols[_in_outage(series.lost)] = len(used)
    delays_s = np.split(ordered, np.cumsum(sizes[used])[:-1])
    step_s, steps = _grid(series)
    return Coding(symbols, steps, series.lost, step_s, delays_s, int(symbols.max()) == len(used))


def _edges(ordered: Floats, bins: int, binning: str) -> Floats:
    """The upper ends of all bins but the last. Quantile bins hold fewer probes toward the tail."""
    fractions = np.arange(1, bins) / bins
    if binning == "equal":
        return np.asarray(ordered[0] + fractions * np.ptp(ordered))
    ranks = ((1 - np.linspace(1, 0, 2 * bins + 1) ** 2) * (len(ordered) - 1)).astype(np.int64)
    edges = ordered[ranks[2:-1:2]]
    # An edge moves to a gap nearby, or one symbol would mix two levels of delay.
    for number in range(bins - 1):
        near = ordered[ranks[2 * number + 1] : ranks[2 * number + 3] + 1]
        if len(near) > 1 and (gaps := np.diff(near)).max() > np.ptp(near) / 2:
            edges[number] = near[gaps.argmax()]
    return np.sort(edges)


def _in_outage(lost: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The probes in runs of losses that independent loss would give in under one series in ten."""
    if not lost.any():
        return lost
    shortest = max(_SHORTEST_OUTAGE, math.log(0.1 / len(lost)) / math.log(lost.mean()))
    run = np.cumsum(np.diff(lost, prepend=False))
    return np.asarray(lost & (np.bincount(run)[run] >= shortest))


def _grid(series: ProbeSeries) -> tuple[float, NDArray[np.int64]]:
    """A step of time, and each probe's distance from the last. Irregular probing gets a finer step."""
    gaps_s = np.diff(series.send_s)
    step_s = series.interval_s
    if np.quantile(gaps_s, 0.1) < step_s / 2:
        step_s /= 4
    return step_s, np.clip(np.rint(np.r_[step_s, gaps_s] / step_s), 1, _LONGEST_GAP).astype(np.int64)
