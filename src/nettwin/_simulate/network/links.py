"""A topology set up in the engine. A link is built when traffic first needs it."""

from nettwin._engine.events import Scheduler
from nettwin._engine.link import Link as EngineLink
from nettwin._engine.red import Red
from nettwin._network.model import Flow, Topology
from nettwin._network.routing import Routes, way_back
from nettwin._simulate.path import build_link
from nettwin._twin.model import Link


class EngineNetwork:
    """`links` holds the links built so far, by direction."""

    def __init__(self, topology: Topology, seed: int) -> None:
        self.topology = topology
        self.scheduler = Scheduler(seed)
        self.routes = Routes(topology)
        self.links: dict[int, EngineLink] = {}

    def path(self, flow: Flow) -> tuple[list[EngineLink], list[EngineLink]]:
        """The links of the flow's data, and those of its ACKs."""
        route = self.routes.between(flow.src, flow.dst)
        return [self.link(way) for way in route], [self.link(way) for way in way_back(route)]

    def link(self, direction: int) -> EngineLink:
        if direction not in self.links:
            edge = self.topology.edges[direction // 2]
            model = edge.link
            if edge.twin is not None and direction % 2:
                model = edge.twin.reverse or Link(delay_ms=model.delay_ms)
            link = self.links[direction] = build_link(self.scheduler, model)
            if red := edge.red:
                limits = float(red.min_bytes), float(red.max_bytes)
                link.red = Red(*limits, red.max_probability, red.weight, link.queue.rate)
        return self.links[direction]
