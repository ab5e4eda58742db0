"""What every agent works out alike from a Build: addresses, routes, and the VNIs of tunnels."""

import random
import re
from collections.abc import Iterator
from dataclasses import replace
from ipaddress import IPv4Address
from typing import Final

from nettwin._emulate.agent.messages import Build
from nettwin._errors import InputError
from nettwin._model.network.model import Topology
from nettwin._model.network.routing import Routes

MAX_NODES_HERE: Final = 1_000
MAX_NODES: Final = 10_000
_FIRST_ADDRESS: Final = IPv4Address("198.18.0.1")  # 198.18.0.0/15 is set aside for benchmarks (RFC 2544)
_VNIS: Final = 1 << 24
_TIE_BREAK: Final = 1e-6


class Layout:
    """`topology` is the scenario's, with ties between routes broken. `nodes` are those on this machine."""

    def __init__(self, order: Build) -> None:
        self._order = order
        self.topology = _without_ties(order.scenario.topology)
        self.nodes = [node for node in self.topology.nodes if self.is_here(node.name)]
        self.peers = sorted(order.addresses.keys() - {order.machine})
        self._check()
        self.addresses = {node.name: str(_FIRST_ADDRESS + n) for n, node in enumerate(self.topology.nodes)}
        self.ways_out: dict[str, list[int]] = {node.name: [] for node in self.nodes}
        for direction in range(2 * len(self.topology.edges)):
            if self.is_here(source := self.ends(direction)[0]):
                self.ways_out[source].append(direction)

    def is_here(self, node: str) -> bool:
        return self._order.placement.get(node) == self._order.machine

    def ends(self, direction: int) -> tuple[str, str]:
        edge = self.topology.edges[direction // 2]
        return (edge.b, edge.a) if direction % 2 else (edge.a, edge.b)

    def link_vni(self, direction: int) -> int:
        return self._order.vni_base + direction // 2

    def probe_vni(self, peer: str) -> int:
        machines = sorted(self._order.addresses)
        low, high = sorted(map(machines.index, (self._order.machine, peer)))
        return self._order.vni_base + len(self.topology.edges) + low * len(machines) + high

    def routes_from(self, node: str, routes: Routes) -> Iterator[tuple[str, int]]:
        """Each network that the node can reach, and the direction by which it does."""
        if len(ways := self.ways_out[node]) == 1:
            yield "0.0.0.0/0", ways[0]
            return
        for target, address in self.addresses.items():
            try:
                first = routes.between(node, target)[0]
            except InputError:  # itself, or out of reach
                continue
            yield f"{address}/32", first

    def with_addresses(self, word: str) -> str:
        """`{name}` replaced by that node's address. Other braces, and a shell's `${name}`, stay."""
        return re.sub(r"(?<!\$)\{([^{}]+)\}", lambda found: self.addresses.get(found[1], found[0]), word)

    def _check(self) -> None:
        order, nodes = self._order, self.topology.nodes
        if len(nodes) > MAX_NODES:
            raise InputError(f"the network has {len(nodes):,} nodes; emulate at most {MAX_NODES:,}")
        if len(self.nodes) > MAX_NODES_HERE:
            raise InputError(
                f"{len(self.nodes):,} nodes are too many for one machine; give it at most {MAX_NODES_HERE:,}"
            )
        if unplaced := [node.name for node in nodes if node.name not in order.placement]:
            raise InputError(f"node {unplaced[0]!r} is on no machine; place it")
        machines = {order.machine, *order.placement.values(), *order.addresses}
        if len(machines) > 1 and (unknown := sorted(machines - order.addresses.keys())):
            raise InputError(f"machine {unknown[0]!r} has no address; give it one")
        if not 0 <= order.vni_base < _VNIS - len(self.topology.edges) - len(machines) ** 2:
            raise InputError(f"VNIs from {order.vni_base:,} do not fit in 24 bits; start them lower")
        if not 0 < order.vxlan_port < 1 << 16:
            raise InputError(f"{order.vxlan_port} is not a UDP port; give one from 1 to 65535")


def _without_ties(topology: Topology) -> Topology:
    """A kernel routes by destination alone; only unique shortest paths give the same links both ways."""
    draw = random.Random(0).random
    edges = (replace(edge, weight=edge.weight * (1 + _TIE_BREAK * draw())) for edge in topology.edges)
    return replace(topology, edges=tuple(edges))
