"""Find the links that packets can cross without an event."""

import math
from collections.abc import Sequence
from typing import Final

from nettwin._model.network.model import Edge, Flow
from nettwin._model.network.routing import way_back
from nettwin._model.twin.model import Link
from nettwin._sim.network.links import EngineNetwork

_MIXED: Final = -1


def never_queueing(network: EngineNetwork, flows: Sequence[Flow]) -> set[int]:
    """The directions that carry only packets, all of which come from one link that is no faster.

    Nothing can get between those packets, so each is passed on as soon as the link before has admitted it.
    """
    feeders: dict[int, int] = {}
    for flow in {(flow.src, flow.dst, flow.level): flow for flow in flows}.values():
        route = network.route(flow)
        for ways in (route, way_back(route)):
            for before, way in zip([_MIXED, *ways], ways, strict=False):
                if feeders.setdefault(way, before) != before or flow.level != "packet":
                    feeders[way] = _MIXED
    edges = network.topology.edges
    return {
        way
        for way, before in feeders.items()
        if before != _MIXED and _keeps_up(edges[way // 2], edges[before // 2])
    }


def _keeps_up(edge: Edge, feeder: Edge) -> bool:
    return (
        _is_plain(edge)
        and _is_plain(feeder)
        and (edge.link.rate_mbps or math.inf) >= (feeder.link.rate_mbps or math.inf)
    )


def _is_plain(edge: Edge) -> bool:
    link = edge.link
    plain = Link(link.rate_mbps, link.delay_ms, link.buffer_bytes, link.buffer_packets, link.loss_rate)
    return not (edge.twin or edge.red) and link == plain
