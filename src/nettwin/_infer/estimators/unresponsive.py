"""Cross traffic that does not back off, such as a video stream or a UDP test, switched on and off.

A TCP flow starts slowly, slows as the queue grows, and gives way after a loss. Traffic that holds one rate
from its first moment to its last, although the queue overflowed meanwhile, does none of these.
"""

from typing import Final

import numpy as np
from numpy.typing import NDArray

from nettwin._model.twin.model import RateSeries
from nettwin._trace.packets import Floats, PacketTrace

_ON_SHARE: Final = 0.05  # of the link
_BLOCK_STEPS: Final = 3  # single steps hold too few packets on a slow link
_FEWEST_STEPS: Final = 8
_LEAST_EXPLAINED: Final = 0.85  # of all cross traffic
_STEADY_QUANTILE: Final = 0.75
# Many flows, or BBR, are steady together once they have settled. Traffic that keeps starting has no time to.
_LASTING_DEVIATION: Final = 0.012
_ON_OFF_DEVIATION: Final = 0.07
_LEAST_OFF_SHARE: Final = 0.2


def steady_traffic(series: RateSeries, trace: PacketTrace, link_mbps: float) -> RateSeries | None:
    """The rates that the cross traffic offered, if it kept them up under loss; otherwise None."""
    mbps = np.array(series.mbps)
    edges_s = trace.send_s[0] + series.step_s * np.arange(len(mbps) + 1)
    overflowed = np.histogram(trace.send_s[~trace.delivered], edges_s)[0] > 0
    offered = np.zeros(len(mbps))
    deviations = []
    for first, last in _spells(mbps > _ON_SHARE * link_mbps):
        # The steps at a spell's ends are partly outside it, and a full queue turns some traffic away.
        inner = slice(first + 1, last - 1)
        rates = _blocks(mbps[inner][~overflowed[inner]])
        if len(rates):
            level = offered[first:last] = float(np.median(rates))
            deviations.append(np.abs(rates / level - 1))
    on = offered > 0
    if not overflowed[on].any() or mbps[on].sum() < _LEAST_EXPLAINED * mbps.sum():
        return None
    on_off = np.mean(np.trim_zeros(offered) == 0) >= _LEAST_OFF_SHARE
    deviation = np.quantile(np.concatenate(deviations), _STEADY_QUANTILE)
    if deviation > (_ON_OFF_DEVIATION if on_off else _LASTING_DEVIATION):
        return None
    return RateSeries(series.step_s, tuple(np.round(offered, 4).tolist()))


def _spells(on: NDArray[np.bool_]) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(on.astype(int), prepend=0, append=0)).tolist()
    return [(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if b - a >= _FEWEST_STEPS]


def _blocks(mbps: Floats) -> Floats:
    if len(mbps) < _BLOCK_STEPS:
        return mbps[:0]
    return np.convolve(mbps, np.full(_BLOCK_STEPS, 1 / _BLOCK_STEPS), "valid")
