"""A scenario's flows at fluid level."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from nettwin._engine.fluid.cohort import FlowParameters
from nettwin._engine.fluid.flow_class import ActiveFlows, FluidClass
from nettwin._engine.fluid.path import Path, Stage
from nettwin._errors import InputError
from nettwin._model.network.model import Flow
from nettwin._model.network.routing import way_back
from nettwin._sim.build.builder import most_in_flight
from nettwin._sim.network.laws import check_route
from nettwin._sim.network.links import EngineNetwork
from nettwin._sim.network.outcome import Outcome
from nettwin._sim.protocols import UNCONTROLLED, find_protocol
from nettwin._units import BYTES_PER_MBIT

_LAWS = ("reno", "cubic", UNCONTROLLED)
_MOST_COHORTS = 16
# Only the experiment that shows why they matter leaves the ACK flows out.
_ACK_FLOWS = True


def start(network: EngineNetwork, flows: Sequence[Flow], end_s: float) -> Callable[[], list[Outcome]]:
    """Schedule one class for each of `flows`. What it returns gives their outcomes at `end_s`, in order."""
    classes = [_start_class(network, flow, min(flow.end_s or end_s, end_s)) for flow in flows]
    return lambda: [Outcome(fluid.tally(end_s)) for fluid in classes]


def _start_class(network: EngineNetwork, flow: Flow, end_s: float) -> FluidClass:
    parameters = _parameters(network, flow)
    if flow.bursts is None:
        cohorts = min(flow.count, _MOST_COHORTS) if parameters.controlled else 1
        starts, ends = [flow.start_s] * cohorts, [end_s] * cohorts
        active = ActiveFlows([flow.start_s], [end_s], float(flow.count))
    else:
        all_starts, all_ends = network.sessions(flow, end_s)
        stride = math.ceil(flow.bursts.mean_count / _MOST_COHORTS)
        starts, ends = all_starts[::stride].tolist(), all_ends[::stride].tolist()
        active = ActiveFlows(all_starts.tolist(), np.sort(all_ends).tolist(), 1.0)
    return FluidClass(
        network.scheduler, path_of(network, flow, parameters.controlled), parameters, starts, ends, active
    )


def _parameters(network: EngineNetwork, flow: Flow) -> FlowParameters:
    law = find_protocol(flow.cc).name
    if flow.cc.lower() not in _LAWS:
        raise InputError(
            f"flow {flow.name or f'{flow.src} to {flow.dst}'}: the fluid level has no law for {law}; "
            f'give the flow level = "packet", or a cc among {", ".join(_LAWS)}'
        )
    rate = (flow.rate_mbps or 0.0) * BYTES_PER_MBIT
    window_bytes = most_in_flight(network.hosts(flow))
    return FlowParameters(law, float(flow.size_bytes or 0), rate, float(window_bytes))


def path_of(network: EngineNetwork, flow: Flow, acknowledged: bool) -> Path:
    check_route(network, flow, "fluid")
    route = network.route(flow)
    forward = [_stage(network, direction) for direction in route]
    if acknowledged and _ACK_FLOWS:
        return Path(forward, [_stage(network, direction) for direction in way_back(route)])
    return Path(forward, [], sum(network.link(direction).delay_s for direction in way_back(route)))


def _stage(network: EngineNetwork, direction: int) -> Stage:
    link = network.link(direction)
    return Stage(link, network.models[link].loss_rate)
