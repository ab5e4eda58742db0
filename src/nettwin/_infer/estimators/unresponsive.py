"""Cross traffic as it would be if it did not back off, such as a video stream switched on and off."""

from typing import Final

import numpy as np

from nettwin._model.twin.model import RateSeries
from nettwin._trace.packets import PacketTrace

_ON_SHARE: Final = 0.05  # of the link; below it, the series is noise of its estimate
_FEWEST_STEPS: Final = 4  # a stall of the hosts looks like traffic for one step or two


def steady_traffic(series: RateSeries, trace: PacketTrace, link_mbps: float) -> RateSeries:
    """Each spell of `series` at the one rate that it offered."""
    mbps = np.array(series.mbps)
    edges_s = trace.send_s[0] + series.step_s * np.arange(len(mbps) + 1)
    overflowed = np.histogram(trace.send_s[~trace.delivered], edges_s)[0] > 0
    offered = np.zeros(len(mbps))
    edges = np.flatnonzero(np.diff((mbps > _ON_SHARE * link_mbps).astype(int), prepend=0, append=0))
    for first, last in zip(edges[::2], edges[1::2], strict=True):
        if last - first >= _FEWEST_STEPS:
            # The steps at a spell's ends are partly outside it, and a full queue turns some traffic away.
            rates, full = mbps[first + 1 : last - 1], overflowed[first + 1 : last - 1]
            level = float(np.mean(rates if full.all() else rates[~full]))
            offered[first:last] = level
            offered[[first, last - 1]] = np.minimum(mbps[[first, last - 1]], level)
    return RateSeries(series.step_s, tuple(np.round(offered, 4).tolist()))
