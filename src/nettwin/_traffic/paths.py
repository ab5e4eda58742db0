"""The routes between every two access routers, as one sparse table."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Final

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from nettwin._errors import InputError
from nettwin._model.network.model import Topology
from nettwin._model.network.routing import Routes
from nettwin._model.twin.model import all_hops, link_back

Floats = NDArray[np.float64]

MAX_ROUTERS: Final = 2_000
MAX_HOPS: Final = 150_000_000  # over all routes; twelve bytes each


@dataclass(frozen=True, eq=False)
class Paths:
    """`crossings` has a row per ordered pair of routers, source-major, and a column per direction."""

    crossings: "csr_array[np.float64]"
    capacity_mbps: Floats

    def loads_mbps(self, mbps: Floats) -> Floats:
        """The load on each direction under a square table of rates."""
        return np.asarray(self.crossings.T @ mbps[off_diagonal(len(mbps))])


def off_diagonal(count: int) -> NDArray[np.bool_]:
    return ~np.eye(count, dtype=bool)


def capacities_mbps(topology: Topology) -> Floats:
    """By direction; infinite where there is no limit."""
    rates = []
    for edge in topology.edges:
        if edge.twin is None:
            ways = [edge.link], [edge.link]
        else:
            hops = all_hops(edge.twin)
            ways = [edge.link, *(hop.forward for hop in hops[1:])], [link_back(hop) for hop in hops]
        rates += [min(link.limit_mbps or np.inf for link in way) for way in ways]
    return np.array(rates, dtype=np.float64)


def unknown_node(name: str, topology: Topology) -> str:
    """What to say of a name that the topology lacks."""
    names = [node.name for node in topology.nodes]
    near = [known for known in names if known.casefold() == name.casefold()]
    near = near or get_close_matches(name[:100], names[:10_000], 1)
    remedy = f"did you mean {near[0]!r}?" if near else f"use its names, such as {', '.join(names[:3])}"
    return f"{topology.source} has no node {name[:100]!r}; {remedy}"


def default_access(topology: Topology) -> tuple[str, ...]:
    """The routers that hosts hang on; failing two of those, all routers; failing that, all nodes."""
    hosts = {node.name for node in topology.nodes if node.host}
    routers = [node.name for node in topology.nodes if not node.host]
    serving = {a for e in topology.edges for a, b in ((e.a, e.b), (e.b, e.a)) if b in hosts}
    for choice in ([name for name in routers if name in serving], routers):
        if len(choice) > 1:
            return tuple(choice)
    return tuple(node.name for node in topology.nodes)


def check_routers(topology: Topology, routers: Sequence[str]) -> None:
    """Refuse access routers that are unknown, repeated, too few or too many."""
    known = {node.name for node in topology.nodes}
    for name, count in Counter(routers).items():
        if name not in known:
            raise InputError(unknown_node(name, topology))
        if count > 1:
            raise InputError(f"the access router {name!r} is named {count} times; name it once")
    if not 2 <= len(routers) <= MAX_ROUTERS:
        raise InputError(
            f"traffic needs 2 to {MAX_ROUTERS:,} access routers, not {len(routers):,}; choose that many"
        )


def find_paths(topology: Topology, routers: Sequence[str]) -> Paths:
    """The routes that a simulation of `topology` takes."""
    check_routers(topology, routers)
    numbers = {node.name: number for number, node in enumerate(topology.nodes)}
    tails = np.array([numbers[name] for edge in topology.edges for name in (edge.a, edge.b)], np.int32)
    heads = tails.reshape(-1, 2)[:, ::-1].ravel().tolist()
    ends = np.array([numbers[name] for name in routers])
    routes, hops, lengths, total = Routes(topology), [], [], 0
    order = np.arange(len(routers))
    for source, name in enumerate(routers):
        # The start of a route is a route too, so asking for the far ends first leaves few to ask for.
        arrivals = [-1] * len(numbers)
        for far in (routers[end] for end in order.tolist() if end != source):
            if arrivals[numbers[far]] < 0:
                for direction in _route(routes, topology, name, far):
                    arrivals[heads[direction]] = direction
        steps = _walk_back(np.array(arrivals, np.int32), tails, ends)
        taken = steps >= 0
        length = taken.sum(axis=1)
        order = np.argsort(-length)
        hops.append(steps[taken])
        lengths.append(np.delete(length, source))
        if (total := total + len(hops[-1])) > MAX_HOPS:
            raise InputError(f"the routes have over {MAX_HOPS:,} hops in all; choose fewer access routers")
    starts = np.concatenate([[0], *lengths]).cumsum().astype(np.int32)
    shape = (len(starts) - 1, len(tails))
    return Paths(csr_array((np.ones(total), np.concatenate(hops), starts), shape), capacities_mbps(topology))


def _route(routes: Routes, topology: Topology, src: str, dst: str) -> list[int]:
    try:
        return routes.between(src, dst)
    except InputError:
        raise InputError(
            f"{topology.source} is disconnected: there is no route from {src!r} to {dst!r}; "
            "choose access routers within one component (--access), or add a link that joins the two"
        ) from None


def _walk_back(
    arrivals: NDArray[np.int32], tails: NDArray[np.int32], at: NDArray[np.int32]
) -> NDArray[np.int32]:
    """For each node of `at`, the directions from it back to the tree's root, padded with -1."""
    steps = []
    while ((step := arrivals[at]) >= 0).any():
        steps.append(step)
        at = np.where(step >= 0, tails[step], at)
    return np.stack(steps, axis=1)
