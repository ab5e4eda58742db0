"""Skew from the line under all delays (Moon, Skelly and Towsley, INFOCOM 1999)."""

import numpy as np

from nettwin._trace.clocks.series import Delays

_PARTS = 12
_MIN_PER_PART = 5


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
