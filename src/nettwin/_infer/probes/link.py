"""One direction of a path, from the one-way series of its probes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Final

import numpy as np
from msgspec.structs import replace

from nettwin._infer.hmm import em
from nettwin._infer.probes.chain import continuous_chain, rescale_loss
from nettwin._infer.probes.delays import compact, without_waiting
from nettwin._infer.probes.options import ProbeOptions
from nettwin._infer.probes.selection import choose_size
from nettwin._infer.probes.symbols import Coding
from nettwin._model.twin.model import DelayModel, Link
from nettwin._trace.probes import ProbeSeries

_MOST_RESTARTS: Final = 4
_RESTART_BUDGET: Final = 150_000  # probes, over all restarts
_PROBES_PER_STATE: Final = 20


@dataclass(frozen=True)
class LinkFit:
    link: Link
    converged: bool
    warnings: tuple[str, ...] = ()


def fit_link(series: ProbeSeries, options: ProbeOptions, seed: int, advance: Callable[[], None]) -> LinkFit:
    """Fit a one-way series that has at least one delay. `advance` is called as sizes are tried."""
    coding, hidden = choose_size(series, options, seed, advance)
    probes = len(series)
    # The end leads back to the start. Otherwise a path that changed once would never change back.
    rows = np.arange(probes + min(1 + probes // 200, 30)) % probes
    fit = em.fit_em(
        coding.observations(rows),
        coding.count,
        hidden,
        seed=seed,
        restarts=min(max(_RESTART_BUDGET // probes, 1), _MOST_RESTARTS),
        max_iterations=500,
        tolerance=1e-5,
    )
    generator, start, loss = continuous_chain(fit.model.transition, fit.model.loss, coding)
    floor_s = max(float(coding.delays_s[0][0]), 0.0)
    delays_s = [compact(np.maximum(delays - floor_s, 0.0)) for delays in coding.delays_s]
    if coding.has_outage:
        delays_s.append(delays_s[-1][:1])
    delays_s = without_waiting(delays_s, generator, start, loss, series.interval_s, seed)
    model = DelayModel(
        interval_s=series.interval_s,
        generator=tuple(tuple(float(f"{rate:.7g}") for rate in row) for row in generator),
        start=tuple(np.minimum(start, 1.0).tolist()),
        loss_rates=tuple(loss.tolist()),
        delays_ms=tuple(tuple(np.round(delays * 1e3, 5).tolist()) for delays in delays_s),
    )
    link = Link(delay_ms=round(floor_s * 1e3, 5), delay_model=model)
    return LinkFit(link, fit.converged, _size_warnings(coding, hidden, options))


def with_loss_rate(link: Link, loss_rate: float) -> Link:
    """`link`, losing `loss_rate` of all packets. Where no probe was lost, the longest delays lose them."""
    model = link.delay_model
    assert model is not None
    loss = np.array(model.loss_rates)
    if not loss.any():
        loss[-model.hidden_states :] = 1.0
    loss = rescale_loss(loss, np.array(model.start), loss_rate)
    return replace(link, delay_model=replace(model, loss_rates=tuple(loss.tolist())))


def _size_warnings(coding: Coding, hidden: int, options: ProbeOptions) -> tuple[str, ...]:
    warnings = []
    probes, states = len(coding.lost), coding.count * hidden
    given = options.symbols or options.hidden_states  # a chosen size has passed on held-out probes
    if probes < (needed := max(states * max(_PROBES_PER_STATE, states) if given else 0, 100)):
        remedy = "probe for longer" + (", or ask for fewer symbols or hidden states" if needed > 100 else "")
        warnings.append(
            f"{probes:,} probes are too few to trust a model of this size, which needs {needed:,}; {remedy}"
        )
    if options.symbols and len(coding.delays_s) < options.symbols:
        warnings.append(
            f"the delays fill only {len(coding.delays_s)} of the {options.symbols} symbols asked for; "
            "the empty ones were left out"
        )
    return tuple(warnings)
