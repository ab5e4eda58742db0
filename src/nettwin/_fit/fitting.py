"""`fit`: a packet trace in, a checked twin out."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Final, Literal, get_args

from nettwin._errors import InputError
from nettwin._fit.bottleneck import Bottleneck, Estimators, estimate_bottleneck
from nettwin._fit.capacity_verdict import judge_capacity
from nettwin._fit.deliveries import deliveries, without_tail
from nettwin._fit.reactive import Progress, SearchOptions, find_flows
from nettwin._fit.replay import estimate_cross_traffic
from nettwin._fit.reverse_link import estimate_reverse_link
from nettwin._fit.self_check import with_self_check
from nettwin._fit.training import training_workload
from nettwin._fit.varying_link import estimate_varying_link
from nettwin._simulate.protocols import ProtocolChoice, cross_protocol, find_protocol
from nettwin._simulate.simulation import check_workload
from nettwin._trace.clocks.repair import repair_clocks
from nettwin._trace.packets import PacketTrace
from nettwin._trace.read import read
from nettwin._twin.model import CrossTraffic, Twin
from nettwin._twin.validate import MAX_DELAY_MS, MIN_PACKET_BYTES, check_range, check_twin

Capacity = Literal["auto", "constant", "varying"]

MOST_FLOWS: Final = 100
MOST_TRIALS: Final = 100_000


def fit(
    trace: PacketTrace | str | os.PathLike[str],
    *,
    cross_traffic: CrossTraffic = "reactive",
    trained_on: ProtocolChoice | None = None,
    capacity: Capacity = "auto",
    base_delay_s: float | None = None,
    estimators: Estimators = "default",
    max_flows: int = 3,
    basis: Sequence[str] = ("cubic", "reno"),
    trials: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Twin:
    """Learn a twin from `trace`, a trace or the path of its file, made by the protocol `trained_on`.

    That is Cubic unless given, or "none" for UDP. `capacity` says whether the link's rate may move, and
    `base_delay_s` gives the one-way propagation delay where the clocks cannot.

    `cross_traffic` is "none", "replay" (a rate series) or "reactive": up to `max_flows` competing flows
    of the protocols in `basis`, found in `trials` simulations. `progress(done, total)` follows that
    search. Read the twin's `warnings`. The same seed gives the same twin.
    """
    if cross_traffic not in get_args(CrossTraffic):
        raise InputError(f"unknown kind of cross traffic {cross_traffic!r}; choose none, replay or reactive")
    options = _search_options(max_flows, basis, trials, seed)
    if capacity not in get_args(Capacity):
        raise InputError(f"unknown kind of capacity {capacity!r}; choose auto, constant or varying")
    check_range("base_delay_s", base_delay_s, 0, MAX_DELAY_MS / 1e3)
    protocol = None if trained_on is None else find_protocol(trained_on)
    trace = trace if isinstance(trace, PacketTrace) else read(trace)
    deliveries(trace)  # refuses a trace that is too short
    trace = repair_clocks(trace, base_delay_s)
    settled = without_tail(trace)
    workload = training_workload(
        trace, protocol or find_protocol("none" if trace.transport == "udp" else "cubic")
    )

    twin = _twin_of_link(trace, _choose_link(trace, estimators, capacity), cross_traffic)
    check_workload(twin, workload)
    if twin.cross_traffic == "replay" and cross_traffic == "reactive":
        twin = find_flows(twin, settled, workload, options, progress)
    return with_self_check(twin, settled, workload, seed)


def _choose_link(trace: PacketTrace, estimators: Estimators, capacity: Capacity) -> Bottleneck:
    constant = estimate_bottleneck(trace, estimators)
    verdict: str = capacity
    if capacity == "auto":
        verdict = "constant" if estimators == "paper" else judge_capacity(trace, constant.link)
    if verdict == "varying":
        return estimate_varying_link(trace, constant.packet_bytes)
    if verdict == "unclear":
        doubt = (
            "The flow's rate moved, and the trace cannot tell whether the link's capacity moved or other "
            "traffic took its share. This twin assumes other traffic. On a radio link choose "
            "--capacity varying; to keep this reading without the warning, --capacity constant."
        )
        return dataclasses.replace(constant, warnings=(*constant.warnings, doubt))
    return constant


def _twin_of_link(trace: PacketTrace, bottleneck: Bottleneck, cross_traffic: CrossTraffic) -> Twin:
    replayed = cross_traffic != "none" and bottleneck.link.rate_series is None
    twin = Twin(
        bottleneck.link,
        reverse=estimate_reverse_link(trace.reverse),
        duration_s=round(trace.duration_s, 6),
        packet_bytes=max(bottleneck.packet_bytes, MIN_PACKET_BYTES),
        cross_traffic="replay" if replayed else "none",
        cross_series=estimate_cross_traffic(trace, bottleneck.link) if replayed else None,
        bounds=bottleneck.bounds,
        warnings=(*trace.warnings, *bottleneck.warnings),
    )
    check_twin(twin, f"the twin of {trace.source}")
    return twin


def _search_options(max_flows: int, basis: Sequence[str], trials: int | None, seed: int) -> SearchOptions:
    check_range("max_flows", max_flows, 0, MOST_FLOWS)
    check_range("trials", trials, 1, MOST_TRIALS)
    names = tuple(dict.fromkeys(name.lower() for name in ([basis] if isinstance(basis, str) else basis)))
    if not names:
        raise InputError("the basis names no protocol; give at least one, such as cubic")
    for name in names:
        cross_protocol(name)
    return SearchOptions(max_flows, names, trials, seed)
