"""What a run achieved, for each flow and each direction of a link, in the same terms at every level."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Final

from msgspec import Struct
from msgspec.structs import asdict

from nettwin._compiled import slow_warning
from nettwin._engine.core.events import NEVER
from nettwin._model.network.model import Flow, Scenario
from nettwin._sim.network.diagnosis import Diagnoser
from nettwin._sim.network.loads import LinkResult, link_result, share
from nettwin._sim.network.outcome import Outcome
from nettwin._sim.network.run import NetworkRun
from nettwin._sim.network.traffic import TrafficResult
from nettwin._sim.protocols import UNCONTROLLED
from nettwin._trace.packets import Floats
from nettwin._units import BYTES_PER_MBIT

MOST_LISTED_LINKS: Final = 1000


class FlowResult(Struct, frozen=True):
    """Throughput is over the time that the flow was active. `completion_s` counts from its start."""

    name: str | None
    src: str
    dst: str
    cc: str
    level: str
    background: bool
    start_s: float
    delivered_bytes: int
    throughput_mbps: float
    completion_s: float | None
    mean_delay_ms: float | None
    loss_rate: float
    goodput_mbps: float
    mean_rtt_ms: float | None
    limited_by: str | None


@dataclass(frozen=True)
class NetworkResult:
    """`queue_bytes[i]` is the queue of `links[i]` at the times `sample_s`."""

    seed: int
    duration_s: float
    background: str
    events: int
    engine_seconds: float
    flows: list[FlowResult] = field(repr=False)
    links: list[LinkResult] = field(repr=False)
    sample_s: Floats = field(repr=False, compare=False)
    queue_bytes: list[Floats] = field(repr=False, compare=False)
    warnings: tuple[str, ...] = ()
    traffic: TrafficResult | None = None

    def started_flows(self) -> list[FlowResult]:
        """Without those that the run was too short for, which would spoil any mean."""
        return [flow for flow in self.flows if flow.start_s < self.duration_s]

    def busiest(self, most: int) -> list[int]:
        """Places in `links`, from the highest utilisation down."""
        loads = [(link.utilisation or 0.0, link.throughput_mbps) for link in self.links]
        return sorted(range(len(loads)), key=loads.__getitem__, reverse=True)[:most]

    def to_dict(self) -> dict[str, Any]:
        """The JSON keys. Of a large network's links, only the busiest."""
        listed = sorted(self.busiest(MOST_LISTED_LINKS))
        return {
            "seed": self.seed,
            "duration_s": self.duration_s,
            "background": self.background,
            "events": self.events,
            "engine_seconds": self.engine_seconds,
            "flows": [asdict(flow) for flow in self.flows],
            "traffic": None if self.traffic is None else asdict(self.traffic),
            "links": [asdict(self.links[place]) for place in listed],
            "links_left_out": len(self.links) - len(listed),
            "warnings": list(self.warnings),
        }


def summarise(scenario: Scenario, run: NetworkRun) -> NetworkResult:
    """A small network lists every direction; a large one, those that traffic used."""
    duration_s, directions = scenario.duration_s, 2 * len(scenario.topology.edges)
    ways = range(directions) if directions <= MOST_LISTED_LINKS else sorted(run.network.links)
    loads = {way: link_result(run, way, duration_s) for way in ways}
    diagnoser = Diagnoser(run, loads)
    flows = [
        result
        for flow, outcome in zip(run.flows, run.outcomes, strict=True)
        for result in _flow_results(flow, outcome, duration_s, diagnoser)
    ]
    idle = run.sample_s * 0.0
    warnings = (*scenario.topology.warnings, *scenario.warnings, *_warnings(run, duration_s), slow_warning())
    return NetworkResult(
        run.network.seed,
        duration_s,
        scenario.background,
        run.events,
        run.engine_seconds,
        flows,
        list(loads.values()),
        run.sample_s,
        [run.queue_bytes.get(way, idle) for way in ways],
        tuple(dict.fromkeys(filter(None, warnings))),
        run.traffic,
    )


def _flow_results(flow: Flow, outcome: Outcome, duration_s: float, diagnoser: Diagnoser) -> list[FlowResult]:
    """A fluid class is split evenly among its flows."""
    tally, count = outcome.tally, 1 if flow.bursts else flow.count
    completed = tally.completed_at < NEVER and flow.bursts is None
    end_s = tally.completed_at if completed else min(flow.end_s or duration_s, duration_s)
    if (
        not (completed or flow.bursts)
        and flow.cc.lower() == UNCONTROLLED
        and flow.size_bytes
        and flow.rate_mbps
    ):
        end_s = min(end_s, flow.start_s + flow.size_bytes / (flow.rate_mbps * BYTES_PER_MBIT))
    active_s, delivered = end_s - flow.start_s, tally.delivered_bytes
    result = FlowResult(
        flow.name,
        flow.src,
        flow.dst,
        flow.cc,
        flow.level or "packet",
        flow.background,
        float(flow.start_s),
        round(delivered / count),
        delivered / count / active_s / BYTES_PER_MBIT if active_s > 0.0 else 0.0,
        active_s if completed else None,
        1e3 * tally.delay_byte_s / delivered if delivered > 0.0 else None,
        share(tally.lost_bytes, tally.sent_bytes),
        *diagnoser.of(flow, outcome, active_s),
    )
    return [result] * count


def _warnings(run: NetworkRun, duration_s: float) -> Iterator[str]:
    yield from run.warnings
    unfinished = 0
    for flow, tally in zip(run.flows, run.tallies, strict=True):
        if (
            flow.start_s < duration_s
            and flow.size_bytes
            and flow.bursts is None
            and tally.completed_at >= NEVER
        ):
            unfinished += flow.count
    if unfinished:
        yield f"{unfinished:,} of the flows with a size did not finish, and have no completion time"
