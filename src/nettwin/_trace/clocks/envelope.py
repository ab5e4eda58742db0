"""Skew from the line under all delays (Moon, Skelly and Towsley, INFOCOM 1999)."""

import numpy as np

from nettwin._trace.clocks.series import Delays
from nettwin._trace.packets import Floats

_PARTS = 12  # any line can touch two of them; a queue cannot line up the eight that are asked for
_MIN_PER_PART = 5  # the least of fewer delays says little of the floor
_LOWEST_PARTS = 4  # twice the number that any line can touch
_LEVELLER = 3.0  # in sound traces, false tilts levelled the floor by a factor of 1.6 at most


def lower_line(delays: Delays) -> tuple[float, float]:
    """Slope and intercept of the line under all delays that is closest to them in sum.

    The linear programme's solution is the edge of the lower convex hull that spans the mean time. Each
    pass swaps one end of a chord for the point farthest below it.
    """
    at_s, delay_s = delays.at_s, delays.delay_s
    mean_s = float(at_s.mean())
    if not at_s.min() < mean_s < at_s.max():
        return 0.0, float(delay_s.min())
    left, right = int(at_s.argmin()), int(at_s.argmax())
    while True:
        slope = float((delay_s[right] - delay_s[left]) / (at_s[right] - at_s[left]))
        above_s = delay_s - delay_s[left] - slope * (at_s - at_s[left])
        lowest = int(above_s.argmin())
        if above_s[lowest] > -1e-9 or lowest in (left, right):
            return slope, float(delay_s[left] - slope * at_s[left])
        left, right = (lowest, right) if at_s[lowest] < mean_s else (left, lowest)


def envelope_skew(delays: Delays) -> float | None:
    """The lower line's slope, if delays come back to that line all through the trace.

    Otherwise the line only joins two moments at which the queue was short, and says nothing of clocks.
    """
    if len(delays) < _PARTS * _MIN_PER_PART:
        return None
    slope, intercept_s = lower_line(delays)
    above_s = delays.delay_s - intercept_s - slope * delays.at_s
    misses_s = [part.min() for part in np.array_split(above_s, _PARTS)]
    drift_s = abs(slope) * float(np.ptp(delays.at_s))
    return slope if np.quantile(misses_s, 0.7) < 0.1 * drift_s else None


def levels_floor(delays: Delays, skew: float) -> bool:
    """Whether removing `skew`, which other evidence gave, brings the few least delays to one level."""
    if len(delays) < _PARTS * _MIN_PER_PART:
        return False
    return _LEVELLER * _unevenness_s(delays.delay_s - skew * delays.at_s) < _unevenness_s(delays.delay_s)


def _unevenness_s(delay_s: Floats) -> float:
    least_s = np.sort([part.min() for part in np.array_split(delay_s, _PARTS)])[:_LOWEST_PARTS]
    return float(least_s.mean() - least_s[0])
