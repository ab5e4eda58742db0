"""Which losses were overflows of the buffer, and which fell at random, whatever the queue."""

from dataclasses import dataclass

import numpy as np

from nettwin._infer.estimators.deliveries import JITTER_S, Deliveries, Indices
from nettwin._trace.packets import Floats, PacketTrace

_SHORT_QUEUE = 0.7
_LONGEST_RANDOM_RUN = 4
_MIN_RANDOM_LOSSES = 5
_PERIODS = 20
_MIN_PERIODS = 4


@dataclass(frozen=True, eq=False)
class Losses:
    """`overflows` indexes the delivered packets that were the last before a drop at a full buffer."""

    random_rate: float
    overflows: Indices


def classify_losses(trace: PacketTrace, packets: Deliveries, policed: bool = False) -> Losses:
    """Split the losses of `trace`, whose deliveries are `packets`, by the queue that was beside them."""
    runs = np.diff(np.flatnonzero(trace.delivered)) - 1
    wait_s = packets.wait_s
    beside_s = np.maximum(wait_s[:-1], wait_s[1:])
    drops = np.flatnonzero(runs)
    if len(drops) == 0:
        return Losses(0.0, drops)
    if policed:
        return Losses(0.0, drops[:0])
    random_rate = _random_rate(runs, wait_s, beside_s)
    if random_rate > 0:
        return Losses(random_rate, _beyond_chance(drops, beside_s, random_rate))
    # A loss beside a queue much shorter than is often seen was no overflow.
    return Losses(0.0, drops[beside_s[drops] >= _SHORT_QUEUE * np.quantile(wait_s, 0.9)])


def _random_rate(runs: Indices, wait_s: Floats, beside_s: Floats) -> float:
    """The loss rate beside short queues; 0 unless such losses recur, and at the shortest queues too."""
    longest_s = float(np.quantile(wait_s, 0.99))
    limit_s = _SHORT_QUEUE * longest_s if longest_s > JITTER_S / 2 else np.inf
    # Long runs of losses are outages.
    short = np.flatnonzero((beside_s < limit_s) & (runs <= _LONGEST_RANDOM_RUN))
    hits = np.flatnonzero(runs[short])
    if len(hits) < _MIN_RANDOM_LOSSES or len(np.unique(hits * _PERIODS // len(short))) < _MIN_PERIODS:
        return 0.0
    at_shortest = np.count_nonzero(beside_s[short[hits]] <= np.median(beside_s[short]))
    if at_shortest < 0.2 * len(hits):
        return 0.0
    # A lost packet leaves a hole that shortens the next one's wait, so choose by the packet before it.
    runs = runs[(wait_s[:-1] < limit_s) & (runs <= _LONGEST_RANDOM_RUN)]
    return float(runs.sum() / (runs.sum() + len(runs)))


def _beyond_chance(drops: Indices, beside_s: Floats, random_rate: float) -> Indices:
    """The drops beside the longest queues, as far down as they are far more than chance would put there."""
    drops = drops[np.argsort(-beside_s[drops])]
    as_long = len(beside_s) - np.searchsorted(np.sort(beside_s), beside_s[drops])
    expected, seen = random_rate * as_long, np.arange(1, len(drops) + 1)
    # The log-likelihood ratio of a Poisson count.
    surprise = np.where(seen > 2 * expected, seen * np.log(seen / expected) - seen + expected, 0)
    best = int(surprise.argmax())
    return drops[: best + 1 if surprise[best] > 7 else 0]
