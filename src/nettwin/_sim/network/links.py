"""A topology set up in the engine. A link is built when traffic first needs it."""

import zlib
from collections import Counter
from collections.abc import Mapping
from typing import Final

import numpy as np

from nettwin._engine.link.link import Link as EngineLink
from nettwin._engine.link.watch import Gauge, QueueWatch
from nettwin._model.network.keys import place
from nettwin._model.network.model import Flow, Topology, link_of, twin_of
from nettwin._model.network.routing import Routes, way_back
from nettwin._model.twin.effort import check_effort
from nettwin._model.twin.model import Hosts, slowest
from nettwin._sim.build.builder import STOCK, Builder, Route
from nettwin._sim.ensemble import run_seed
from nettwin._sim.network.bursts import sessions
from nettwin._sim.protocols import Protocol, find_protocol
from nettwin._trace.packets import Floats

QUEUE_SAMPLES: Final = 2000
# A queue series keeps every so many of the samples, by the most edges that the topology may have.
_STRIDES: Final = ((1_000, 2), (20_000, 10))
_LONGEST_STRIDE: Final = 40


class EngineNetwork(Builder):
    """`links` holds the links built so far, by direction. Twins carry cross traffic until `horizon_s`."""

    def __init__(
        self,
        topology: Topology,
        seed: int,
        horizon_s: float = 0.0,
        protocols: Mapping[str, Protocol] | None = None,
        continuous: bool = True,
    ) -> None:
        super().__init__(run_seed(seed, 0), horizon_s, continuous)
        self.topology = topology
        self.seed = seed
        self.routes = Routes(topology)
        self.links: dict[int, EngineLink] = {}
        self.never_queueing: set[int] = set()
        self.replay_timed: set[EngineLink] = set()
        self.gauges: dict[int, list[Gauge]] = {}
        self.warnings: dict[str, None] = {}
        self.protocols = dict(protocols or {})
        stride = next((step for most, step in _STRIDES if len(topology.edges) <= most), _LONGEST_STRIDE)
        self.watch = QueueWatch(QUEUE_SAMPLES // stride, stride)
        self._known_routes: dict[tuple[str, str], list[int]] = {}
        self._chains: dict[int, list[EngineLink]] = {}
        self._burst_draws: Counter[int] = Counter()
        for number, edge in enumerate(topology.edges):
            if edge.twin is not None:
                check_effort(twin_of(edge), horizon_s)
                for way, chain in enumerate(self.add_twin(twin_of(edge)), 2 * number):
                    self._add(way, chain)

    def route(self, flow: Flow) -> list[int]:
        """The directions that the flow's data takes."""
        ends = flow.src, flow.dst
        if ends not in self._known_routes:
            self._known_routes[ends] = self.routes.between(*ends)
        return self._known_routes[ends]

    def path(self, flow: Flow) -> Route:
        route = self.route(flow)
        return Route(self._along(route), self._along(way_back(route)))

    def link(self, direction: int) -> EngineLink:
        """Of a twin that has several links, the slowest."""
        if direction not in self.links:
            edge = self.topology.edges[direction // 2]
            if edge.link.outages or edge.link.loss_spells:
                with place(f"link {edge.a} - {edge.b}"):
                    check_effort(twin_of(edge), self.horizon_s)
            self._add(direction, [self.add_link(link_of(edge))])
        return self.links[direction]

    def chain(self, direction: int) -> list[EngineLink]:
        """All the links of a direction, in order. Only a twin can have several."""
        return self._chains.get(direction) or [self.link(direction)]

    def hosts(self, flow: Flow) -> Hosts:
        """The flow's own buffers, or those of a twin that leaves its sender or reaches its receiver."""
        route = self.route(flow)
        sender, receiver = self._twin_hosts(route[0]), self._twin_hosts(route[-1])
        return Hosts(
            flow.receive_window_bytes or receiver.receive_window_bytes,
            flow.send_buffer_bytes or sender.send_buffer_bytes,
        )

    def _twin_hosts(self, direction: int) -> Hosts:
        twin = self.topology.edges[direction // 2].twin
        return twin.hosts if twin and twin.hosts and direction % 2 == 0 else STOCK

    def _along(self, directions: list[int]) -> list[EngineLink]:
        return [link for way in directions for link in self.chain(way)]

    def protocol(self, cc: str) -> Protocol:
        """A user's file is read once, however many flows name it."""
        if cc not in self.protocols:
            self.protocols[cc] = find_protocol(cc)
        return self.protocols[cc]

    def sessions(self, flow: Flow, end_s: float) -> tuple[Floats, Floats]:
        """The starts and ends of the flow's bursts. They depend on the seed, and not on the level."""
        assert flow.bursts is not None
        key = zlib.crc32(repr((flow.src, flow.dst, flow.name)).encode())
        self._burst_draws[key] += 1
        rng = np.random.default_rng([self.seed, key, self._burst_draws[key]])
        return sessions(flow.bursts, flow.start_s, min(flow.end_s or end_s, end_s), rng)

    def _add(self, direction: int, chain: list[EngineLink]) -> None:
        link = self.links[direction] = chain[slowest([self.models[one] for one in chain])]
        if len(chain) > 1:
            self._chains[direction] = chain
        if direction in self.never_queueing:
            link.early_until = self.horizon_s
            self.gauges[direction] = []
            return
        self.gauges[direction] = [self.watch.add(one) for one in chain]
        if chain[0].replay is not None:  # it reaches the queue only when someone looks, so draw a look
            chain[0].queue.set_backlog(1.0, 0.0)
