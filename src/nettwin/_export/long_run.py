"""What a twin's changing parts come to in the long run, for tools that cannot follow them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nettwin._errors import InputError
from nettwin._model.twin.model import DelayModel, Link, RateSeries, Spells

Floats = NDArray[np.float64]

MOST_STEPS = 2_000_000  # of a series that an export makes: over half an hour of milliseconds

_SETTLING_JUMPS = 1e9
_OUTAGE_STEP_S = 1e-3  # Mahimahi's clock
_AFTER_OUTAGES_S = 1.0  # so that a series that ends in an outage carries something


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


def covered_s(spells: Spells, times_s: Floats) -> Floats:
    """How much of the time before each of `times_s` lies in the listed spells."""
    edges = np.array(spells.spans_s, dtype=float)
    lengths = edges[:, 1] - edges[:, 0]
    totals = np.column_stack([lengths.cumsum() - lengths, lengths.cumsum()])
    loops, within = np.divmod(times_s, spells.period_s) if spells.period_s else (0.0, times_s)
    covered: Floats = loops * lengths.sum() + np.interp(within, edges.ravel(), totals.ravel())
    return covered


def spell_loss(link: Link, duration_s: float) -> float:
    """The mean loss that a link's listed spells cause."""
    if not (spells := link.loss_spells):
        return 0.0
    span_s = spells.period_s or duration_s
    return link.spell_loss_rate * min(1.0, float(covered_s(spells, np.array([span_s]))[0]) / span_s)


def mean_added_delay_ms(link: Link) -> float:
    """What a link's series of delays adds."""
    return math.fsum(link.delay_series.ms) / len(link.delay_series.ms) if link.delay_series else 0.0


def averaged_gaps(name: str, link: Link) -> Iterator[str]:
    """For a tool that takes `spell_loss` and `mean_added_delay_ms`, and has no jitter."""
    if link.loss_spells:
        yield f"The {name} spells of loss become independent loss at their mean rate."
    if link.delay_series:
        yield f"The {name} series of delays becomes its mean."
    if link.jitter_ms:
        yield f"The {name} jitter is left out."
    if link.reorder:
        yield f"The {name} reordering is left out: packets keep their order."


def with_outages(
    name: str, series: RateSeries, outages: Spells, duration_s: float, dropped: list[str]
) -> RateSeries:
    """`series`, with no rate in the listed outages."""
    varies = len(series.mbps) > 1
    least_s = period_s(series) if varies else 0.0
    if outages.period_s:
        span_s = outages.period_s * max(1, math.ceil(least_s / outages.period_s - 1e-9))
    else:
        span_s = max(least_s, duration_s, outages.spans_s[-1][1] + _AFTER_OUTAGES_S)
        dropped.append(f"The {name} outages come again every {span_s:,.6g} s, where the twin's come once.")
    if varies and abs(math.remainder(span_s, least_s)) > _OUTAGE_STEP_S:
        dropped.append(f"The {name} rate series starts again with the outages, every {span_s:,.6g} s.")
    steps = min(max(1, round(span_s / _OUTAGE_STEP_S)), MOST_STEPS)
    down = np.diff(covered_s(outages, np.linspace(0.0, span_s, steps + 1))) * steps / span_s
    rates = mean_rates_mbps(series, span_s, steps) * (1.0 - down).round(6).clip(0.0)
    if not rates.any():
        raise InputError(f"the {name} outages leave no time in which the link has a rate; shorten them")
    return RateSeries(span_s / steps, tuple(rates.tolist()))
