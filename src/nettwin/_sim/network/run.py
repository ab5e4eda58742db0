"""One run of a scenario."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from nettwin._engine.core.tally import Tally
from nettwin._engine.link.watch import Gauge
from nettwin._model.network.model import Flow, Level, Scenario
from nettwin._sim.network import fluid_flows, packet_flows, window_flows
from nettwin._sim.network.limits import check_connections, check_packets
from nettwin._sim.network.links import QUEUE_SAMPLES, EngineNetwork
from nettwin._sim.network.outcome import Outcome, summed
from nettwin._sim.network.shortcuts import never_queueing
from nettwin._sim.network.traffic import TrafficFeed, TrafficResult
from nettwin._sim.protocols import Protocol
from nettwin._sim.run import EVENTS_PER_SLICE
from nettwin._trace.packets import Floats
from nettwin._vectors import as_array

# Each level's `start(network, flows, end_s)` schedules its flows and returns a way to their outcomes.
_LEVELS = {"fluid": fluid_flows.start, "packet": packet_flows.start, "rate-window": window_flows.start}

# A level that is given bursts draws them with `network.sessions`, so that all levels see the same ones.


Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class NetworkRun:
    """`flows` has one entry for each outcome, in the scenario's order, with its level filled in.

    A fluid class is one entry, and so is a flow with bursts. `queue_bytes` is by direction, at `sample_s`.
    """

    network: EngineNetwork
    flows: list[Flow]
    outcomes: list[Outcome]
    sample_s: Floats
    queue_bytes: dict[int, Floats]
    events: int
    engine_seconds: float
    traffic: TrafficResult | None = None
    warnings: tuple[str, ...] = ()

    @property
    def tallies(self) -> list[Tally]:
        return [outcome.tally for outcome in self.outcomes]


def run_scenario(
    scenario: Scenario,
    seed: int,
    progress: Progress | None = None,
    protocols: Mapping[str, Protocol] | None = None,
) -> NetworkRun:
    """`protocols` are controllers already loaded, by the name that flows give them."""
    check_connections(scenario)
    duration_s = scenario.duration_s
    network = EngineNetwork(scenario.topology, seed, duration_s, protocols, _continuous(scenario))
    flows = _entries(scenario)
    by_level, spans = _by_level(network, flows, duration_s)

    feed = TrafficFeed(network, scenario, scenario.traffic) if scenario.traffic else None
    if "packet" in by_level and feed is None:
        network.never_queueing = never_queueing(network, flows)

    started = time.perf_counter()
    with ExitStack() as stack:
        for protocol in network.protocols.values():
            stack.enter_context(protocol.blame())
        readers = {level: _LEVELS[level](network, parts, duration_s) for level, parts in by_level.items()}
        _advance(network, duration_s, progress)
    outcomes = {level: read() for level, read in readers.items()}
    engine_seconds = time.perf_counter() - started

    empty = np.zeros(network.watch.points)
    empty.flags.writeable = False
    return NetworkRun(
        network,
        flows,
        [summed(outcomes[level][first:last]) for level, first, last in spans],
        np.linspace(0.0, duration_s, len(empty) + 1)[1:],
        {way: _queue_series(gauges, empty) for way, gauges in network.gauges.items()},
        int(network.scheduler.events_fired),
        engine_seconds,
        feed.result() if feed else None,
        (*_timing_warnings(scenario), *network.warnings, *(feed.warnings if feed else ())),
    )


def live_network(scenario: Scenario, seed: int) -> tuple[EngineNetwork, tuple[str, ...]]:
    """Every link, with the scenario's traffic scheduled, for an emulator to advance; and warnings."""
    check_connections(scenario)
    duration_s = scenario.duration_s
    network = EngineNetwork(scenario.topology, seed, duration_s, continuous=_continuous(scenario))
    for direction in range(2 * len(scenario.topology.edges)):
        network.link(direction)
    by_level, _ = _by_level(network, _entries(scenario), duration_s)
    feed = TrafficFeed(network, scenario, scenario.traffic) if scenario.traffic else None
    for level, parts in by_level.items():
        _LEVELS[level](network, parts, duration_s)
    return network, (*_timing_warnings(scenario), *network.warnings, *(feed.warnings if feed else ()))


def _continuous(scenario: Scenario) -> bool:
    """Whether some traffic is fluid or rate windows."""
    levels = [flow.level or (scenario.background if flow.background else "packet") for flow in scenario.flows]
    if scenario.traffic:
        levels.append(scenario.traffic.level or scenario.background)
    return any(level != "packet" for level in levels)


def _timing_warnings(scenario: Scenario) -> Iterator[str]:
    """Where the flows do not fit the run. Its duration may no longer be the file's."""
    end_s, cut_s = scenario.duration_s, scenario.arrivals_cut_s
    if late := sum(flow.count for flow in scenario.flows if flow.start_s >= end_s):
        yield f"{late:,} of the flows would start after the run's end at {end_s:g} s; lengthen the run"
    if cut_s is not None and cut_s < end_s:
        yield (
            f"the workload starts no flow after {cut_s:g} s of this run's {end_s:g} s; "
            "for more arrivals, raise `duration` in the scenario's file"
        )


def _by_level(
    network: EngineNetwork, flows: Sequence[Flow], duration_s: float
) -> tuple[dict[Level, list[Flow]], list[tuple[Level, int, int]]]:
    """The connections of each level, and where among them those of each flow are."""
    by_level: dict[Level, list[Flow]] = {}
    spans: list[tuple[Level, int, int]] = []
    for flow in flows:
        assert flow.level is not None
        network.route(flow)
        network.protocol(flow.cc)
        parts = by_level.setdefault(flow.level, [])
        first = len(parts)
        parts.extend(_connections(network, flow, duration_s))
        spans.append((flow.level, first, len(parts)))
    check_packets(network, by_level.get("packet", []), duration_s)
    return by_level, spans


def _entries(scenario: Scenario) -> list[Flow]:
    entries: list[Flow] = []
    for flow in scenario.flows:
        level = flow.level or (scenario.background if flow.background else "packet")
        if level == "fluid" or flow.bursts is not None:
            entries.append(replace(flow, level=level))
        else:
            entries.extend([replace(flow, level=level, count=1)] * flow.count)
    return entries


def _connections(network: EngineNetwork, flow: Flow, duration_s: float) -> list[Flow]:
    """The flow itself, or one for each session of its bursts."""
    if flow.bursts is None or flow.level == "fluid":
        return [flow]
    starts, ends = network.sessions(flow, duration_s)
    return [
        replace(flow, bursts=None, count=1, start_s=start_s, end_s=end_s)
        for start_s, end_s in zip(starts.tolist(), ends.tolist(), strict=True)
        if end_s > start_s
    ]


def _advance(network: EngineNetwork, duration_s: float, progress: Progress | None) -> None:
    scheduler, watch = network.scheduler, network.watch
    for done, now in enumerate(np.linspace(0.0, duration_s, QUEUE_SAMPLES + 1)[1:].tolist(), 1):
        while not scheduler.run_until(now, EVENTS_PER_SLICE):
            pass
        watch.sample(now)
        if progress is not None:
            progress(done, QUEUE_SAMPLES)


def _queue_series(gauges: Sequence[Gauge], empty: Floats) -> Floats:
    held = [as_array(gauge.series, np.float64) for gauge in gauges if len(gauge.series)]
    return reduce(np.add, held) if held else empty
