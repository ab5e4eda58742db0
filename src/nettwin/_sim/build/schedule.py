"""When a twin's cross traffic starts and ends."""

import math
import random
from collections.abc import Iterator
from typing import Final, NamedTuple

from nettwin._model.twin.model import CrossFlow, ShortFlows
from nettwin._units import BYTES_PER_MBIT

_LARGEST_TRANSFER_BYTES: Final = 1e15


class Transfer(NamedTuple):
    """A size of zero is bulk data."""

    start_s: float
    end_s: float
    size_bytes: int


def active_spans(flow: CrossFlow, period_s: float, horizon_s: float) -> Iterator[tuple[float, float]]:
    """When `flow` may send before `horizon_s`. The twin's cross traffic repeats every `period_s`."""
    if not flow.size_bytes and (flow.end_s is None or (flow.start_s == 0.0 and flow.end_s >= period_s)):
        yield flow.start_s, horizon_s
        return
    repeats = math.ceil(horizon_s / period_s - 1e-9) if (flow.end_s or flow.start_s) <= period_s else 1
    for repeat in range(repeats):
        start_s = repeat * period_s + flow.start_s
        if start_s >= horizon_s:
            return
        yield start_s, horizon_s if flow.end_s is None else min(repeat * period_s + flow.end_s, horizon_s)


def repeats(flow: CrossFlow, period_s: float, horizon_s: float) -> Iterator[Transfer]:
    return (Transfer(*span, flow.size_bytes or 0) for span in active_spans(flow, period_s, horizon_s))


def arrivals(flows: ShortFlows, horizon_s: float, seed: int) -> Iterator[Transfer]:
    """A Poisson process, with Pareto sizes."""
    chance = random.Random(seed)
    per_s = flows.mbps * BYTES_PER_MBIT / flows.mean_bytes
    least_bytes = flows.mean_bytes * (flows.shape - 1.0) / flows.shape
    start_s = 0.0
    while (start_s := start_s + chance.expovariate(per_s)) < horizon_s:
        size_bytes = min(least_bytes * chance.paretovariate(flows.shape), _LARGEST_TRANSFER_BYTES)
        yield Transfer(start_s, horizon_s, math.ceil(size_bytes))
