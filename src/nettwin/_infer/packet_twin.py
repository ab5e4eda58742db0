"""Packet traces of one path in, a checked twin out."""

import dataclasses
from collections.abc import Sequence
from typing import Final, Literal

from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from nettwin._errors import InputError
from nettwin._infer.contest.ensemble import ensemble_of
from nettwin._infer.contest.objective import Objective
from nettwin._infer.contest.proposal import Proposal
from nettwin._infer.contest.rules import Progress, Rules
from nettwin._infer.contest.search import Contest, Placed
from nettwin._infer.contest.structure import PARTS
from nettwin._infer.estimators.bottleneck import Estimators
from nettwin._infer.estimators.deliveries import check_length
from nettwin._infer.findings import unseen_values, with_findings
from nettwin._infer.self_check import with_self_check
from nettwin._infer.start import Start, ground_of, pooled_measures, recognised, start_from
from nettwin._model.twin.edits import sealed
from nettwin._model.twin.importers import without_answered
from nettwin._model.twin.model import CrossTraffic, Twin
from nettwin._model.twin.stale import failed_its_check
from nettwin._model.twin.validate import check_twin
from nettwin._sim.protocols import Protocol, find_protocol
from nettwin._trace.clocks.repair import repair_clocks
from nettwin._trace.packets import Capacity as LoggedCapacity
from nettwin._trace.packets import PacketTrace

Capacity = Literal["auto", "constant", "varying"]

_CROSS_PARTS: Final = ("short flows", "upload", "steady traffic")
_LINK_TRIALS: Final = 24  # without flows to find, the proposer's first guesses are enough
_LEAST_QUEUED: Final = 0.1  # of the time; a series from less would be nearly all filled in
_MOVES: Final = 0.05  # of the mean, over half seconds: more than whole packets and milliseconds cause
_MOVES_OVER_S: Final = 0.5


@dataclasses.dataclass(frozen=True)
class PacketOptions:
    """`protocols` has one for all traces, or one for each. None leaves it to the trace."""

    cross_traffic: CrossTraffic
    protocols: tuple[Protocol | None, ...]
    capacity: Capacity
    base_delay_s: float | None
    estimators: Estimators
    rules: Rules


def fit_packets(traces: Sequence[PacketTrace], options: PacketOptions, progress: Progress | None) -> Twin:
    protocols = options.protocols * len(traces) if len(options.protocols) == 1 else options.protocols
    if len(protocols) != len(traces):
        raise InputError(
            f"--trained-on names {len(protocols)} protocols for {len(traces)} "
            f"trace{'s' * (len(traces) > 1)}; give one for all, or with --together one for each"
        )
    with threadpool_limits(1):  # the products are small, and their rounding must not depend on the cores
        return _fit(traces, protocols, options, progress)


def _fit(
    traces: Sequence[PacketTrace],
    protocols: Sequence[Protocol | None],
    options: PacketOptions,
    progress: Progress | None,
) -> Twin:
    starts = [_start(trace, protocol, options) for trace, protocol in zip(traces, protocols, strict=True)]
    if len(starts) > 1:
        starts = [one if named else recognised(one) for one, named in zip(starts, protocols, strict=True)]
    observations = [start.observation for start in starts]
    rules, objective = _rules(starts[0], options), Objective(observations)
    proposal = Proposal(observations, objective.readings, pooled_measures(starts), rules)
    ground = ground_of(starts, proposal.usual("rate_mbps"), as_seen=options.cross_traffic != "reactive")
    contest = Contest(ground, objective, proposal, progress)
    placed = contest.hold()
    twin = _checked_twin(contest, placed, starts, options.cross_traffic)
    # A doubtful part that does not even make the twin repeat its trace has not paid for itself.
    if failed_its_check(twin) and (plainer := contest.hold_undoubted(placed[0].structure)):
        twin = _checked_twin(contest, plainer, starts, options.cross_traffic)
    contest.finish()
    return sealed(twin)


def _checked_twin(
    contest: Contest, placed: Sequence[Placed], starts: Sequence[Start], cross_traffic: CrossTraffic
) -> Twin:
    unseen = unseen_values(placed[0].structure, contest.proposal)
    twin = ensemble_of(contest, placed, unseen)
    if cross_traffic == "none":
        twin = without_cross_traffic(twin)
    check_twin(twin, f"the twin of {starts[0].trace.source}")
    twin = with_findings(twin, starts, placed, contest.proposal, unseen)
    return with_self_check(twin, [start.observation for start in starts], contest.proposal.rules.seed)


def without_cross_traffic(twin: Twin) -> Twin:
    """Its alternatives keep their links."""
    others = (replace(one, cross_flows=(), cross_traffic=None, short_flows=None) for one in twin.alternatives)
    others = (one for one in others if (one.forward, one.reverse, one.hosts) != (twin.forward, None, None))
    bare = replace(twin, cross_traffic="none", cross_series=None, cross_flows=(), short_flows=())
    return replace(bare, alternatives=tuple(others))


def _start(trace: PacketTrace, protocol: Protocol | None, options: PacketOptions) -> Start:
    check_length(trace)
    _refuse_one_flight(trace)
    notes = without_answered(trace.warnings, delay=options.base_delay_s is not None)
    repaired = repair_clocks(dataclasses.replace(trace, warnings=notes), options.base_delay_s)
    protocol = protocol or find_protocol("none" if trace.transport == "udp" else "cubic")
    return start_from(repaired, trace, protocol, options.estimators)


def _refuse_one_flight(trace: PacketTrace) -> None:
    """Arrivals rebuilt from one bunch of ACKs show how fast the sender read them, not the link's rate."""
    from_acks = trace.transport == "tcp" and trace.one_clock and trace.reverse is None
    if from_acks and trace.duration_s < 2 * (trace.least_rtt_s or 0.0):
        raise InputError(
            f"{trace.source}: the trace is too short to fit: it lasts under two round trips, so the "
            "sender's ACKs do not show the rate; record a bulk transfer of several seconds"
        )


def _rules(start: Start, options: PacketOptions) -> Rules:
    """What the user or the log has said is not left to the contest."""
    rules, settled = options.rules, {}
    if options.estimators == "paper":
        rules, settled = dataclasses.replace(rules, plain_link=True), dict.fromkeys(PARTS, False)
    elif start.trace.capacity is not None:
        settled["varying rate"] = _moves(start.trace.capacity)
    elif _queued_share(start) < _LEAST_QUEUED:
        settled["varying rate"] = False
    if options.capacity != "auto":
        settled["varying rate"] = options.capacity == "varying"
    if start.observation.workload.protocol.create is None:  # nothing that comes back affects a stream
        settled |= dict.fromkeys(("window", "ack slots", "upload", "ecn"), False)
    if options.cross_traffic != "reactive":
        settled |= dict.fromkeys(_CROSS_PARTS, False) | {"steady traffic": True}
        rules = dataclasses.replace(rules, max_flows=0, trials=rules.trials or _LINK_TRIALS)
    elif rules.max_flows == 0 or start.observation.scales.is_brief:
        settled |= dict.fromkeys(_CROSS_PARTS, False)
        rules = dataclasses.replace(rules, max_flows=0)
    return dataclasses.replace(rules, settled=settled)


def _queued_share(start: Start) -> float:
    service = start.packets.service
    return float(service.busy_s[service.queued].sum()) / start.observation.scales.duration_s


def _moves(capacity: LoggedCapacity) -> bool:
    mbps = capacity.mbps
    steps = max(min(round(_MOVES_OVER_S / capacity.step_s), len(mbps)), 1)
    means = mbps[: len(mbps) // steps * steps].reshape(-1, steps).mean(axis=1)
    return bool(means.std() > _MOVES * means.mean())
