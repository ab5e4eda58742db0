"""An overlay and an underlay as arrays, for the searches that place one on the other."""

from collections import Counter
from collections.abc import Mapping
from itertools import combinations
from typing import Final

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray
from scipy.sparse import csr_array

from nettwin._emulate.placement.hosts import Underlay
from nettwin._errors import InputError
from nettwin._model.network.keys import nearest
from nettwin._model.network.model import Edge, Topology
from nettwin._model.twin.model import Hop, all_hops, link_back
from nettwin._trace.packets import Floats

MAX_NODES: Final = 5_000
Indices = NDArray[np.intp]


def peak_rate_mbps(edge: Edge) -> float:
    """The stated rate of the faster direction, or 0 if none is stated."""
    hops = all_hops(replace(edge.twin, forward=edge.link)) if edge.twin else (Hop(edge.link),)
    ways = [hop.forward for hop in hops], [link_back(hop) for hop in hops]
    return max(min(filter(None, (link.limit_mbps for link in way)), default=0.0) for way in ways)


def check_names(topology: Topology, underlay: Underlay, placed: Mapping[str, str], what: str) -> None:
    """Refuse a node or a host that does not exist."""
    nodes = dict.fromkeys(node.name for node in topology.nodes)
    hosts = dict.fromkeys(host.name for host in underlay.hosts)
    for node, host in placed.items():
        if node not in nodes:
            remedy = nearest(node, nodes, "remove it")
            raise InputError(f"{what}: {topology.source} has no node {node!r}; {remedy}")
        if host not in hosts:
            remedy = nearest(host, hosts, f"put {node!r} on a host that it lists")
            raise InputError(f"{what}: {underlay.source} has no host {host!r}; {remedy}")


class Problem:
    """Nodes and hosts go by their numbers, and a placement is `at`: the host of each node.

    Cutting an overlay link costs its `weight`: 1, and 1 more for each mean rate that it carries.
    Row `h * len(hosts) + g` of `routes` marks the underlay links between hosts h and g.
    """

    def __init__(self, topology: Topology, underlay: Underlay, pins: Mapping[str, str]) -> None:
        if len(topology.nodes) > MAX_NODES:
            raise InputError(
                f"{topology.source}: {len(topology.nodes):,} nodes are over the limit of {MAX_NODES:,} "
                "that can be placed; emulate a part of the network"
            )
        check_names(topology, underlay, pins, "pins")
        self.nodes = [node.name for node in topology.nodes]
        self.hosts = [host.name for host in underlay.hosts]
        self.capacity = np.array([host.capacity for host in underlay.hosts], np.intp)
        numbers = {name: number for number, name in enumerate(self.nodes)}
        ends = [(numbers[edge.a], numbers[edge.b]) for edge in topology.edges]
        self.a, self.b = np.array(ends, np.intp).reshape(-1, 2).T
        self.rate_mbps = np.array([peak_rate_mbps(edge) for edge in topology.edges], np.float64)
        # A link without a rate counts as the fastest, though its load cannot be known.
        speeds = np.where(self.rate_mbps > 0, self.rate_mbps, self.rate_mbps.max(initial=0) or 1.0)
        self.weight = 1 + speeds / (speeds.mean() if ends else 1.0)
        self.limit_mbps = np.array([link.rate_mbps or np.inf for link in underlay.links])
        self.pinned = self.numbered(pins)
        self.routes = _routes(underlay)

    def numbered(self, placed: Mapping[str, str]) -> Indices:
        """-1 stands for a node that is left out."""
        numbers = {name: number for number, name in enumerate(self.hosts)}
        return np.array([numbers[placed[node]] if node in placed else -1 for node in self.nodes], np.intp)

    def named(self, at: Indices) -> dict[str, str]:
        return {node: self.hosts[host] for node, host in zip(self.nodes, at, strict=True)}

    def shortage(self) -> str | None:
        """Why the nodes cannot fit whatever the links, if so."""
        if len(self.nodes) > self.capacity.sum():
            return (
                f"the network has {len(self.nodes):,} nodes and the hosts have room for "
                f"{self.capacity.sum():,}; raise a `capacity`, or add a host"
            )
        for host, count in Counter(self.pinned[self.pinned >= 0].tolist()).items():
            if count > self.capacity[host]:
                return (
                    f"host {self.hosts[host]!r} has room for {self.capacity[host]:,} of the {count:,} nodes "
                    "pinned to it; raise its `capacity`, or pin fewer"
                )
        return None

    def load_mbps(self, at: Indices) -> Floats:
        """What each underlay link would carry in one direction, were every overlay link full."""
        return np.asarray(self.rate_mbps @ self.routes[at[self.a] * len(self.hosts) + at[self.b]])

    def score(self, at: Indices) -> tuple[float, float]:
        """Less is better: the load beyond the underlay's rates, then the weight that is cut."""
        excess_mbps = np.maximum(self.load_mbps(at) - self.limit_mbps, 0).sum()
        return round(float(excess_mbps), 6), round(float(self.weight[at[self.a] != at[self.b]].sum()), 9)

    def between_hosts(self, per_link: Floats) -> Floats:
        """For each pair of hosts, the sum of `per_link` along their route."""
        return np.asarray(self.routes @ per_link).reshape(len(self.hosts), -1)


def _routes(underlay: Underlay) -> "csr_array[np.float64]":
    count, numbers = len(underlay.hosts), {link.name: number for number, link in enumerate(underlay.links)}
    rows, columns = [], []
    for (h, one), (g, other) in combinations(enumerate(underlay.hosts), 2):
        for name in underlay.route(one.name, other.name):
            rows += [h * count + g, g * count + h]
            columns += [numbers[name]] * 2
    places = np.array(rows, np.intp), np.array(columns, np.intp)
    return csr_array((np.ones(len(rows)), places), shape=(count * count, len(numbers)))
