"""`fit`: a packet trace in, a checked twin out."""

import os
from collections.abc import Sequence
from typing import Final, get_args

from nettwin._errors import InputError
from nettwin._fit.bottleneck import Estimators, estimate_bottleneck, without_tail
from nettwin._fit.reactive import Progress, SearchOptions, find_flows
from nettwin._fit.replay import estimate_cross_traffic
from nettwin._fit.self_check import with_self_check
from nettwin._simulate.protocols import ProtocolChoice, cross_protocol, find_protocol
from nettwin._simulate.run import Workload
from nettwin._simulate.simulation import check_workload
from nettwin._trace.packets import PacketTrace
from nettwin._trace.read import read
from nettwin._twin.model import CrossTraffic, Twin
from nettwin._twin.validate import check_range, check_twin

MOST_FLOWS: Final = 100
MOST_TRIALS: Final = 100_000


def fit(
    trace: PacketTrace | str | os.PathLike[str],
    *,
    cross_traffic: CrossTraffic = "reactive",
    trained_on: ProtocolChoice = "cubic",
    estimators: Estimators = "default",
    max_flows: int = 3,
    basis: Sequence[str] = ("cubic", "reno"),
    trials: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Twin:
    """Learn a twin from `trace`, a trace or the path of its file, made by the protocol `trained_on`.

    `cross_traffic` is "none", "replay" (a rate series) or "reactive": up to `max_flows` competing flows
    of the protocols in `basis`, found in `trials` simulations. `progress(done, total)` follows that
    search. Read the twin's `warnings`. The same seed gives the same twin.
    """
    if cross_traffic not in get_args(CrossTraffic):
        raise InputError(f"unknown kind of cross traffic {cross_traffic!r}; choose none, replay or reactive")
    options = _search_options(max_flows, basis, trials, seed)
    protocol = find_protocol(trained_on)
    trace = trace if isinstance(trace, PacketTrace) else read(trace)

    bottleneck = estimate_bottleneck(trace, estimators)
    twin = Twin(
        bottleneck.link,
        duration_s=round(trace.duration_s, 6),
        packet_bytes=bottleneck.packet_bytes,
        cross_traffic="none" if cross_traffic == "none" else "replay",
        cross_series=None if cross_traffic == "none" else estimate_cross_traffic(trace, bottleneck.link),
        bounds=bottleneck.bounds,
        warnings=(*trace.warnings, *bottleneck.warnings),
    )
    check_twin(twin, f"the twin of {trace.source}")
    workload = Workload(protocol, twin.duration_s)
    check_workload(twin, workload)
    settled = without_tail(trace)
    if cross_traffic == "reactive":
        twin = find_flows(twin, settled, workload, options, progress)
    return with_self_check(twin, settled, workload, seed)


def _search_options(max_flows: int, basis: Sequence[str], trials: int | None, seed: int) -> SearchOptions:
    check_range("max_flows", max_flows, 0, MOST_FLOWS)
    check_range("trials", trials, 1, MOST_TRIALS)
    names = tuple(dict.fromkeys(name.lower() for name in ([basis] if isinstance(basis, str) else basis)))
    if not names:
        raise InputError("the basis names no protocol; give at least one, such as cubic")
    for name in names:
        cross_protocol(name)
    return SearchOptions(max_flows, names, trials, seed)
