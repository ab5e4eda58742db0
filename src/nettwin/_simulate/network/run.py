"""One run of a scenario."""

import time
from dataclasses import dataclass, replace

import numpy as np

from nettwin._engine.tally import Tally
from nettwin._network.model import Flow, Level, Scenario
from nettwin._simulate.network import packet_flows
from nettwin._simulate.network.links import EngineNetwork
from nettwin._trace.packets import Floats

# Each level's `start(network, flows, end_s)` schedules its flows and returns a way to their tallies.
_LEVELS = {"packet": packet_flows.start}
_SAMPLES = 500


@dataclass(frozen=True)
class NetworkRun:
    """`flows` has one entry for each tally. `queue_bytes` is by direction, sampled at `sample_s`."""

    network: EngineNetwork
    flows: list[Flow]
    tallies: list[Tally]
    sample_s: Floats
    queue_bytes: dict[int, Floats]
    events: int
    engine_seconds: float


def run_scenario(scenario: Scenario, seed: int) -> NetworkRun:
    started = time.perf_counter()
    network = EngineNetwork(scenario.topology, seed)
    by_level: dict[Level, list[Flow]] = {}
    for flow in scenario.flows:
        level = flow.level or (scenario.background if flow.background else "packet")
        # A fluid class stands for all of its flows at once.
        copies = [flow] if level == "fluid" else [replace(flow, count=1)] * flow.count
        by_level.setdefault(level, []).extend(replace(copy, level=level) for copy in copies)
    readers = [_LEVELS[level](network, flows, scenario.duration_s) for level, flows in by_level.items()]
    sample_s = np.linspace(0.0, scenario.duration_s, _SAMPLES + 1)[1:]
    queue_bytes = {direction: np.zeros(_SAMPLES) for direction in network.links}
    for sample, now in enumerate(sample_s.tolist()):
        network.scheduler.run_until(now)
        for direction, link in network.links.items():
            queue_bytes[direction][sample] = link.backlog_bytes(now)
    return NetworkRun(
        network,
        [flow for flows in by_level.values() for flow in flows],
        [tally for read in readers for tally in read()],
        sample_s,
        queue_bytes,
        int(network.scheduler.events_fired),
        time.perf_counter() - started,
    )
