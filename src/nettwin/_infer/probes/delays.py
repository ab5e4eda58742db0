"""Each symbol's delays: few enough to store, and without the wait that the link will add again."""

from typing import Final

import numpy as np
from librt.random import Random

from nettwin._engine.link.delay_process import DelayProcess
from nettwin._trace.packets import Floats

_MOST_DELAYS: Final = 100
_DRAWS: Final = 200_000
_ROUNDS: Final = 12


def compact(sorted_s: Floats) -> Floats:
    """Equally likely delays with the mean and the variance of `sorted_s`, none of them negative."""
    if sorted_s[0] == sorted_s[-1]:
        return sorted_s[:1]
    if len(sorted_s) <= _MOST_DELAYS:
        return sorted_s
    cuts = np.linspace(0, len(sorted_s), _MOST_DELAYS + 1)
    totals = np.interp(cuts, np.arange(len(sorted_s) + 1), np.r_[0.0, np.cumsum(sorted_s)])
    means = np.diff(totals) / np.diff(cuts)
    if (spread := means.std()) <= 0:
        return means[:1]
    stretched = sorted_s.mean() + (means - means.mean()) * sorted_s.std() / spread
    # Only an outlier far rarer than one in `_MOST_DELAYS` needs so much stretching.
    return np.asarray(stretched if stretched[0] >= 0 else means)


def without_waiting(
    delays_s: list[Floats], generator: Floats, start: Floats, loss: Floats, interval_s: float, seed: int
) -> list[Floats]:
    """Delays that, once probes have waited behind slower ones, are distributed as `delays_s` are.

    The link keeps order, and the measured delays already hold that wait. One long run of the chain shows
    how much the waiting lifts each quantile, and the quantile is lowered by as much.
    """
    wanted = np.concatenate(delays_s)
    if np.ptp(wanted) <= interval_s:
        return delays_s
    ends = np.cumsum([len(delays) for delays in delays_s])[:-1]
    labels = [part.tolist() for part in np.split(np.arange(len(wanted), dtype=np.float64), ends)]
    process = DelayProcess(
        Random(seed), generator.tolist(), start.tolist(), loss.tolist(), labels, interval_s
    )
    send_s = np.arange(_DRAWS) * interval_s
    drawn = np.array([process.sample(now) for now in send_s.tolist()], dtype=np.int64)
    send_s, drawn = send_s[drawn >= 0], drawn[drawn >= 0]
    if not len(drawn):
        return delays_s
    by_delay = drawn[np.argsort(wanted[drawn])]
    counts = np.bincount(drawn, minlength=len(wanted))
    lowered = wanted.copy()
    for _ in range(_ROUNDS):
        seen_s = np.sort(np.maximum.accumulate(send_s + lowered[drawn]) - send_s)
        excess_s = np.bincount(by_delay, seen_s - wanted[by_delay], len(wanted)) / np.maximum(counts, 1)
        lowered = np.clip(lowered - excess_s, 0.0, wanted)
    return np.split(lowered, ends)
