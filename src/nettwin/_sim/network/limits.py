"""Refuse at once a run that could not end in any useful time."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Final

from nettwin._errors import InputError
from nettwin._model.network.model import Edge, Flow, Scenario
from nettwin._model.twin.model import Link
from nettwin._sim.build.builder import most_in_flight
from nettwin._sim.network.links import EngineNetwork
from nettwin._sim.protocols import UNCONTROLLED
from nettwin._units import BYTES_PER_MBIT, FULL_PACKET_BYTES

MOST_CONNECTIONS: Final = 5_000_000
MOST_PACKETS: Final = 10_000_000_000
_LEAST_RTT_S: Final = 1e-4


def check_connections(scenario: Scenario) -> None:
    """Each flow counts, and each session of bursts unless they are fluid."""
    total = 0.0
    for flow in scenario.flows:
        total += 1 if flow.bursts else flow.count
        if flow.bursts and (flow.level or (flow.background and scenario.background)) != "fluid":
            total += flow.bursts.mean_count + flow.bursts.arrivals_per_s * _span_s(flow, scenario.duration_s)
    if total > MOST_CONNECTIONS:
        raise InputError(
            f"the scenario has about {total:,.0f} connections, and the limit is {MOST_CONNECTIONS:,}; "
            "use fewer flows, or run bursts as fluid"
        )


def check_packets(network: EngineNetwork, flows: Sequence[Flow], duration_s: float) -> None:
    """Flows that back off and share their slowest link can together send no more than it carries."""
    edges = network.topology.edges
    wanted: defaultdict[tuple[int, float], float] = defaultdict(float)
    for flow in flows:
        rate = (flow.rate_mbps or math.inf) * BYTES_PER_MBIT
        slowest = -1, math.inf
        if flow.cc.lower() != UNCONTROLLED:
            links = [(way, link) for way in network.route(flow) for link in _links_of(edges[way // 2])]
            rtt_s = max(sum(link.delay_ms for _, link in links) / 500.0, _LEAST_RTT_S)
            rate = min(rate, most_in_flight(network.hosts(flow)) / rtt_s)
            slowest = min(((way, link.limit_mbps or math.inf) for way, link in links), key=lambda it: it[1])
        wanted[slowest] += min(rate * _span_s(flow, duration_s), flow.size_bytes or math.inf)
    total = sum(min(size, mbps * BYTES_PER_MBIT * duration_s) for (_, mbps), size in wanted.items())
    if total / FULL_PACKET_BYTES > MOST_PACKETS:
        raise InputError(
            f"the run would send about {total / FULL_PACKET_BYTES:,.0f} packets; "
            f"the limit is {MOST_PACKETS:,}, "
            "so shorten it, give every link a rate, or run the background as rate-window or fluid"
        )


def _links_of(edge: Edge) -> list[Link]:
    return [edge.link, *(hop.forward for hop in (edge.twin.hops if edge.twin else ()))]


def _span_s(flow: Flow, duration_s: float) -> float:
    return max(min(flow.end_s or duration_s, duration_s) - flow.start_s, 0.0)
