"""The range in which a real run should fall, given several runs on a fitted twin.

Runs on an ensemble differ less than real ones differ from them, since all share the twin's errors. So the
range has three independent parts: the runs' spread, the twin's error on its own trace, and what no twin
models, such as stalls of the hosts. docs/benchmarks/accuracy.md measures how often it holds.
"""

import math
from collections.abc import Sequence
from typing import Final

import numpy as np

from nettwin._model.twin.model import SelfCheck, Twin, all_hops, bottleneck

COVERAGE: Final = 0.8

_LEVELS: Final = ((1 - COVERAGE) / 2, 0.5, (1 + COVERAGE) / 2)
# Shares of the figure itself, set so that the coverage holds on each set of recorded paths.
_UNMODELLED: Final = {
    "throughput_mbps": 0.025,
    "goodput_mbps": 0.025,
    "p95_delay_ms": 0.014,
    "mean_delay_ms": 0.025,  # the mean follows the flow's share of the queue, and not just the buffer's size
    "mean_rtt_ms": 0.025,
    "loss_rate": 0.35,
}
_UNMODELLED_LOSS_RATE: Final = 2e-4
_MOST_OWN_LOSS_ERROR: Final = 2.0
_DRIFTS: Final = 1.28 * 2**0.5  # four times in five, between two runs that each have that error
_RATE_ERROR: Final = 0.005


def real_range(
    name: str, values: Sequence[float], typical: float, twin: Twin, check: SelfCheck
) -> tuple[float, float]:
    """For the metric `name`, which took `values`. It is as lopsided as they, and holds the `typical`."""
    low, middle, high = np.quantile(values, _LEVELS).tolist()
    error = middle * math.hypot(_own_error(name, check), _UNMODELLED[name], _DRIFTS * (check.drift or 0.0))
    low, high = middle - math.hypot(middle - low, error), middle + math.hypot(high - middle, error)
    floor, ceiling = 0.0, math.inf
    if name == "loss_rate":
        low, high, ceiling = low - _UNMODELLED_LOSS_RATE, high + _UNMODELLED_LOSS_RATE, 1.0
    elif name.endswith("_ms") and "delay" not in twin.bounds:
        floor = sum(max(hop.forward.delay_ms - hop.forward.jitter_ms, 0.0) for hop in all_hops(twin))
    elif name.endswith("_mbps") and "rate" not in twin.bounds and not bottleneck(twin).rate_process:
        ceiling = (bottleneck(twin).limit_mbps or math.inf) * (
            1 + _RATE_ERROR + _DRIFTS * (check.drift or 0.0)
        )
    return min(max(low, floor), typical), max(min(high, ceiling), typical)


def _own_error(name: str, check: SelfCheck) -> float:
    """The twin's relative error on its own trace."""
    if name != "loss_rate":
        return check.throughput_error if name.endswith("_mbps") else check.p95_delay_error
    measured, simulated = check.measured.loss_rate, check.simulated.loss_rate
    return min(abs(measured - simulated) / (simulated + _UNMODELLED_LOSS_RATE), _MOST_OWN_LOSS_ERROR)
