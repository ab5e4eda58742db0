"""What a twin's changing parts come to in the long run, for tools that cannot follow them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nettwin._model.twin.model import DelayModel, RateSeries

Floats = NDArray[np.float64]

_SETTLING_JUMPS = 1e9


@dataclass(frozen=True)
class GilbertElliott:
    """Two states that step once for each packet. All four values are probabilities."""

    to_bad: float
    to_good: float
    loss_when_bad: float
    loss_when_good: float


def state_shares(model: DelayModel) -> Floats:
    """The share of time in each state. Averaging from `start` also serves chains that are not connected."""
    jumps = np.array(model.generator, dtype=float)
    np.fill_diagonal(jumps, 0.0)
    leaving = jumps.sum(axis=1)
    scaled = (jumps - np.diag(leaving)) / (leaving.max() or 1.0) * _SETTLING_JUMPS
    shares: Floats = np.linalg.solve(np.eye(len(jumps)) - scaled.T, model.start).clip(0.0)
    return shares / float(shares.sum())


def delay_quantiles_ms(model: DelayModel, count: int) -> Floats:
    """`count` equally likely delays, in rising order, of the packets that arrive."""
    arriving = state_shares(model) * (1.0 - np.array(model.loss_rates))
    by_symbol = arriving.reshape(len(model.delays_ms), -1).sum(axis=1)
    sizes = [len(delays_ms) for delays_ms in model.delays_ms]
    delays: Floats = np.concatenate(model.delays_ms, dtype=float)
    order = np.argsort(delays)
    totals = np.repeat(by_symbol / sizes, sizes)[order].cumsum()
    quantiles: Floats = delays[order][np.searchsorted(totals, (np.arange(count) + 0.5) / count * totals[-1])]
    return quantiles


def mean_loss(model: DelayModel) -> float:
    return min(1.0, float(state_shares(model) @ model.loss_rates))


def gilbert_elliott(model: DelayModel, packet_gap_s: float) -> GilbertElliott | None:
    """The states that lose more than the mean, merged, against the rest. None if all lose alike."""
    shares, losses = state_shares(model), np.array(model.loss_rates)
    bad = losses > mean_loss(model)
    bad_share, good_share = float(shares[bad].sum()), float(shares[~bad].sum())
    if min(bad_share, good_share) < 1e-7:
        return None
    spells_per_s = float(shares[~bad] @ np.array(model.generator)[~bad][:, bad].sum(axis=1))
    mixing = -math.expm1(-spells_per_s / (bad_share * good_share) * packet_gap_s)
    if mixing * min(bad_share, good_share) < 1e-9:  # a spell that never ends, in 32-bit probabilities
        return None
    return GilbertElliott(
        mixing * bad_share,
        mixing * good_share,
        float(shares[bad] @ losses[bad]) / bad_share,
        float(shares[~bad] @ losses[~bad]) / good_share,
    )


def period_s(series: RateSeries) -> float:
    return series.step_s * len(series.mbps)


def mean_rates_mbps(series: RateSeries, span_s: float, steps: int) -> Floats:
    """The mean of the looping series in each of `steps` equal parts of `span_s`."""
    totals = np.concatenate([[0.0], np.cumsum(series.mbps)])
    edges = np.linspace(0.0, span_s / series.step_s, steps + 1)
    loops, within = np.divmod(edges, len(series.mbps))
    carried = loops * totals[-1] + np.interp(within, np.arange(len(totals)), totals)
    means: Floats = (np.diff(carried) / np.diff(edges)).clip(0.0)
    return means
