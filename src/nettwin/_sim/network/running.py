"""`run_network`: a scenario, a topology file or a NetworkX graph in, results out."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, get_args

from nettwin._errors import InputError
from nettwin._model.network.check import check_duration, check_scenario
from nettwin._model.network.model import Flow, Level, Scenario, Traffic
from nettwin._model.network.scenario import read_scenario, read_topology
from nettwin._sim.network.results import NetworkResult, summarise
from nettwin._sim.network.run import Progress, run_scenario
from nettwin._sim.protocols import Protocol, find_protocol


def run_network(
    network: Any,
    flows: Iterable[Flow] = (),
    *,
    background: Level | None = None,
    duration_s: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> NetworkResult:
    """Simulate `network`: the path of a scenario (.toml) or of a topology file, or a NetworkX graph.

    `flows` come after the scenario's own. Their `cc` may be a subclass of `CongestionControl`.
    `background` sets the level of the flows marked so. `progress` is called with (done, total).
    """
    if not (isinstance(seed, int) and 0 <= seed < 2**32):
        raise InputError(f"the seed must be a whole number from 0 to {2**32 - 1:,}, not {seed!r}")
    scenario = with_overrides(_scenario_of(network), background, duration_s)
    protocols: dict[str, Protocol] = {}
    added = [_by_name(flow, protocols) for flow in ([flows] if isinstance(flows, Flow) else flows)]
    scenario = replace(scenario, flows=(*scenario.flows, *added))
    check_scenario(scenario)
    return summarise(scenario, run_scenario(scenario, seed, progress, protocols))


def with_overrides(scenario: Scenario, background: Level | None, duration_s: float | None) -> Scenario:
    """The scenario with each of the two that is not None."""
    if background is not None:
        if background not in get_args(Level):
            raise InputError(f"background {background!r} is not a level; use {', '.join(get_args(Level))}")
        scenario = replace(scenario, background=background)
    if duration_s is not None:
        check_duration(duration_s)
        scenario = replace(scenario, duration_s=float(duration_s))
    return scenario


def with_flow_file(scenario: Scenario, path: str) -> Scenario:
    """The scenario with the file's flows in place of its traffic, whose `cc` and `level` remain."""
    own = scenario.traffic or Traffic()
    return replace(scenario, traffic=Traffic(flows=path, cc=own.cc, level=own.level))


def _scenario_of(network: Any) -> Scenario:
    if isinstance(network, str | os.PathLike) and str(network).lower().endswith(".toml"):
        return read_scenario(network)
    return Scenario(read_topology(network))


def _by_name(flow: Any, protocols: dict[str, Protocol]) -> Flow:
    """A graph's nodes need not be strings, nor a controller, whose class goes into `protocols`."""
    if not isinstance(flow, Flow):
        raise InputError(f"{flow!r:.60} is not a flow; give nettwin.Flow(src, dst)")
    cc: Any = flow.cc
    if not isinstance(cc, str):
        protocol = find_protocol(cc)
        cc = f"{cc.__module__}:{protocol.name}"
        while protocols.setdefault(cc, protocol).origin is not protocol.origin:
            cc += "_"
    return replace(flow, src=str(flow.src), dst=str(flow.dst), cc=cc)
