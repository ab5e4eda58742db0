"""`fit`: a measurement in, a checked twin out."""

import os
from collections.abc import Sequence
from typing import Final, Literal, get_args

from nettwin._errors import InputError
from nettwin._fit.bottleneck import Estimators
from nettwin._fit.packet_twin import Capacity, PacketOptions, fit_packets
from nettwin._fit.probes.fitting import fit_probes
from nettwin._fit.probes.options import ProbeOptions
from nettwin._fit.reactive import Progress, SearchOptions
from nettwin._simulate.protocols import ProtocolChoice, cross_protocol, find_protocol
from nettwin._trace.packets import PacketTrace
from nettwin._trace.probes import ProbeSeries
from nettwin._trace.read import read
from nettwin._twin.model import CrossTraffic, Twin
from nettwin._twin.validate import MAX_DELAY_MS, check_range

MOST_FLOWS: Final = 100
MOST_TRIALS: Final = 100_000


def fit(
    trace: PacketTrace | ProbeSeries | str | os.PathLike[str],
    *,
    cross_traffic: CrossTraffic = "reactive",
    trained_on: ProtocolChoice | None = None,
    capacity: Capacity = "auto",
    base_delay_s: float | None = None,
    estimators: Estimators = "default",
    max_flows: int = 3,
    basis: Sequence[str] = ("cubic", "reno"),
    trials: int | None = None,
    symbols: int | None = None,
    hidden_states: int | None = None,
    binning: Literal["quantile", "equal"] = "quantile",
    loss_model: Literal["auto", "top", "each"] = "auto",
    flow_loss_rate: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Twin:
    """Learn a twin from `trace`: what `read` returns, or the path of its file. Read the twin's `warnings`.

    For packets, `trained_on` is the protocol that sent them (Cubic unless given, or "none" for UDP), and
    `capacity` says whether the link's rate may move. `cross_traffic` is "none", "replay" (a rate series)
    or "reactive": up to `max_flows` flows of the protocols in `basis`, found in `trials` simulations.

    For probes, `symbols`, `hidden_states`, `binning` and `loss_model` shape the hidden Markov model, and
    `flow_loss_rate` rescales its loss to what a real flow saw. Each kind ignores the other's options.

    `base_delay_s` gives the one-way propagation delay where the clocks cannot. `progress(done, total)`
    follows the work. The same seed gives the same twin.
    """
    if cross_traffic not in get_args(CrossTraffic):
        raise InputError(f"unknown kind of cross traffic {cross_traffic!r}; choose none, replay or reactive")
    if capacity not in get_args(Capacity):
        raise InputError(f"unknown kind of capacity {capacity!r}; choose auto, constant or varying")
    check_range("base_delay_s", base_delay_s, 0, MAX_DELAY_MS / 1e3)
    protocol = None if trained_on is None else find_protocol(trained_on)
    search = _search_options(max_flows, basis, trials, seed)
    for_packets = PacketOptions(cross_traffic, protocol, capacity, base_delay_s, estimators, search)
    for_probes = ProbeOptions(symbols, hidden_states, binning, loss_model, base_delay_s, flow_loss_rate)
    found = trace if isinstance(trace, PacketTrace | ProbeSeries) else read(trace)
    if isinstance(found, ProbeSeries):
        return fit_probes(found, for_probes, seed, progress)
    return fit_packets(found, for_packets, progress)


def _search_options(max_flows: int, basis: Sequence[str], trials: int | None, seed: int) -> SearchOptions:
    check_range("max_flows", max_flows, 0, MOST_FLOWS)
    check_range("trials", trials, 1, MOST_TRIALS)
    names = tuple(dict.fromkeys(name.lower() for name in ([basis] if isinstance(basis, str) else basis)))
    if not names:
        raise InputError("the basis names no protocol; give at least one, such as cubic")
    for name in names:
        cross_protocol(name)
    return SearchOptions(max_flows, names, trials, seed)
