"""Standard networks: dumbbell, parking lot, campus, and autonomous systems with campuses."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from random import Random
from typing import Final

from msgspec import structs

from nettwin._model.network import keys
from nettwin._model.network.check import MAX_NODES, check_size
from nettwin._model.network.model import Edge, Node, RedQueue, Topology
from nettwin._model.network.parts import PART_KEYS, Values, has_own_limit, with_parts
from nettwin._model.network.topology.raw import FIBRE_KM_PER_MS, make_link
from nettwin._model.twin.model import Link
from nettwin._units import Buffer

_SMALL_BUFFER: Final = Buffer(None, 50)
_BUFFER: Final = Buffer(None, 100)
_CORE_BUFFER: Final = Buffer(None, 1000)

# Routers 0-2 are the backbone, 3-4 the servers' net, 5-6 the gateways of the clients' nets 7-13 and 14-17.
_CAMPUS_LINKS: Final = (
    *((0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (0, 5), (1, 6), (5, 6), (5, 7), (5, 8), (6, 14), (6, 15)),
    *((7, 8), (7, 9), (8, 10), (9, 10), (9, 11), (10, 12), (12, 13), (14, 15), (15, 16), (15, 17), (16, 17)),
)
_CAMPUS_PLACES: Final = (
    *((0, 0), (2, 0), (1, 1), (1, 2), (2, 3), (-1, -1), (3, -1), (-3, -2), (-1, -2), (-3, -3), (-1, -3)),
    *((-3, -4), (-1, -4), (-1, -5), (2, -2), (4, -2), (3, -3), (5, -3)),
)
_LAN_ROUTERS: Final = (9, 10, 11, 12, 13, 13, 13, 14, 14, 16, 17, 17)
_SERVER_ROUTERS: Final = (3, 3, 4, 4)
_LAN_CLIENTS: Final = 42
_CAMPUS_NODES: Final = len(_CAMPUS_PLACES) + len(_SERVER_ROUTERS) + len(_LAN_ROUTERS) * _LAN_CLIENTS
_WORLD_KM: Final = 4000.0
_SYSTEM_KM: Final = 500.0
_WAXMAN_BETA: Final = 0.2
_MAX_WAXMAN_NODES: Final = 2000  # each is weighed against all before it

_Point = tuple[float, float]


class _Plan:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.edges: list[Edge] = []

    def router(self, name: str, x: float, y: float) -> None:
        self.nodes.append(Node(name, False, x, y))

    def host(self, name: str, x: float, y: float, router: str, link: Link) -> None:
        self.nodes.append(Node(name, True, x, y))
        self.edges.append(Edge(name, router, link))

    def topology(self, source: str) -> Topology:
        return Topology(tuple(self.nodes), tuple(self.edges), source)


def dumbbell(
    pairs: int = 2,
    rate_mbps: float = 10.0,
    delay_ms: float = 64.0,
    buffer: Buffer = _SMALL_BUFFER,
    access_rate_mbps: float = 1000.0,
    access_delay_ms: float = 0.001,
) -> Topology:
    """Servers s1, s2, ... on router r1, clients c1, c2, ... on r2, and the bottleneck between the routers."""
    keys.within("pairs", pairs, 1, MAX_NODES // 2 - 1)
    plan, access = _Plan(), make_link(access_rate_mbps, access_delay_ms, buffer)
    plan.router("r1", 1, 0)
    plan.router("r2", 3, 0)
    plan.edges.append(Edge("r1", "r2", make_link(rate_mbps, delay_ms, buffer)))
    for n in range(1, pairs + 1):
        height = (pairs + 1 - 2 * n) / pairs
        plan.host(f"s{n}", 0, height, "r1", access)
        plan.host(f"c{n}", 4, height, "r2", access)
    return plan.topology("dumbbell")


def parking_lot(
    routers: int = 4,
    rate_mbps: float = 100.0,
    delay_ms: float = 5.0,
    buffer: Buffer = _BUFFER,
    access_rate_mbps: float = 100.0,
    access_delay_ms: float = 1.0,
) -> Topology:
    """A chain r1, r2, ...: s0 reaches c0 over the whole of it, and sN reaches cN over its Nth link."""
    keys.within("routers", routers, 2, MAX_NODES // 3)
    plan, access = _Plan(), make_link(access_rate_mbps, access_delay_ms, buffer)
    hop = make_link(rate_mbps, delay_ms, buffer)
    for n in range(1, routers + 1):
        plan.router(f"r{n}", n, 0)
    plan.edges += [Edge(f"r{n}", f"r{n + 1}", hop) for n in range(1, routers)]
    plan.host("s0", 0, 0, "r1", access)
    plan.host("c0", routers + 1, 0, f"r{routers}", access)
    for n in range(1, routers):
        plan.host(f"s{n}", n, 1, f"r{n}", access)
        plan.host(f"c{n}", n + 1, -1, f"r{n + 1}", access)
    return plan.topology("parking lot")


def campus(
    rate_mbps: float = 1000.0,
    delay_ms: float = 5.0,
    buffer: Buffer = _CORE_BUFFER,
    access_rate_mbps: float = 100.0,
    access_delay_ms: float = 1.0,
) -> Topology:
    """After Nicol's campus network: routers r0-r17, server1-server4 and client1-client504 in 12 LANs."""
    plan = _Plan()
    access = make_link(access_rate_mbps, access_delay_ms, _BUFFER)
    _add_campus(plan, "", (0.0, 0.0), 1.0, make_link(rate_mbps, delay_ms, buffer), access)
    return plan.topology("campus")


def as_network(
    systems: int = 10,
    routers: int = 10,
    campuses: int = 2,
    seed: int = 0,
    rate_mbps: float = 1000.0,
    buffer: Buffer = _CORE_BUFFER,
    access_rate_mbps: float = 100.0,
    access_delay_ms: float = 1.0,
) -> Topology:
    """A Waxman graph of `systems`, each a Waxman graph of `routers`, `campuses` of which have a campus.

    Names are like as1.r1 and as1.campus1.client1. Positions are in km, and set the backbone's delays.
    """
    keys.within("systems", systems, 1, _MAX_WAXMAN_NODES)
    keys.within("routers", routers, 1, min(_MAX_WAXMAN_NODES, 20_000 // systems))
    keys.within("campuses", campuses, 0, routers)
    check_size("nodes", systems * (routers + campuses * _CAMPUS_NODES), MAX_NODES)
    plan, random = _Plan(), Random(seed)
    core, access = make_link(rate_mbps, 5.0, buffer), make_link(access_rate_mbps, access_delay_ms, _BUFFER)
    places: dict[str, _Point] = {}
    corners, borders = _waxman(systems, _WORLD_KM, random)
    names = [[f"as{s + 1}.r{r + 1}" for r in range(routers)] for s in range(systems)]
    pairs = [(random.choice(names[a]), random.choice(names[b])) for a, b in borders]
    for system, (own, (east, north)) in enumerate(zip(names, corners, strict=True), 1):
        points, inner = _waxman(routers, _SYSTEM_KM, random)
        pairs += [(own[a], own[b]) for a, b in inner]
        for name, (x, y) in zip(own, points, strict=True):
            places[name] = (east + x, north + y)
            plan.router(name, *places[name])
        for number, name in enumerate(random.sample(own, campuses), 1):
            prefix = f"as{system}.campus{number}."
            _add_campus(plan, prefix, (places[name][0], places[name][1] - 30), 15.0, core, access)
            plan.edges.append(Edge(name, f"{prefix}r0", core))
    for a, b in pairs:
        delay_ms = round(math.dist(places[a], places[b]) / FIBRE_KM_PER_MS, 3)
        plan.edges.append(Edge(a, b, make_link(rate_mbps, delay_ms, buffer)))
    return plan.topology("AS network")


def _add_campus(plan: _Plan, prefix: str, origin: _Point, scale: float, core: Link, access: Link) -> None:
    names = [f"{prefix}r{n}" for n in range(len(_CAMPUS_PLACES))]
    places = [(origin[0] + scale * x, origin[1] + scale * y) for x, y in _CAMPUS_PLACES]
    for name, at in zip(names, places, strict=True):
        plan.router(name, *at)
    plan.edges += [Edge(names[a], names[b], core) for a, b in _CAMPUS_LINKS]
    clients = [router for router in _LAN_ROUTERS for _ in range(_LAN_CLIENTS)]
    for kind, routers, link in (("server", _SERVER_ROUTERS, core), ("client", clients, access)):
        for n, router in enumerate(routers, 1):
            # Steps of the golden angle spread any number of hosts evenly round their router.
            x, y = places[router]
            x, y = x + 0.4 * scale * math.cos(2.4 * n), y + 0.4 * scale * math.sin(2.4 * n)
            plan.host(f"{prefix}{kind}{n}", x, y, names[router], link)


def _waxman(count: int, side: float, random: Random) -> tuple[list[_Point], list[tuple[int, int]]]:
    """Random points in a square. Each joins two earlier ones, likely near ones, so the graph is connected."""
    points = [(random.uniform(0, side), random.uniform(0, side)) for _ in range(count)]
    reach = _WAXMAN_BETA * side * math.sqrt(2)
    pairs = []
    for new in range(1, count):
        odds = [math.exp(-math.dist(points[new], point) / reach) for point in points[:new]]
        for _ in range(min(new, 2)):
            (old,) = random.choices(range(new), odds)
            odds[old] = 0.0
            pairs.append((new, old))
    return points, pairs


_SHARED: Final[keys.Keys] = {
    "rate": ("rate_mbps", keys.rate),
    "buffer": ("buffer", keys.buffer),
    "access_rate": ("access_rate_mbps", keys.rate),
    "access_delay": ("access_delay_ms", keys.milliseconds),
}
_DELAY: Final[keys.Keys] = {"delay": ("delay_ms", keys.milliseconds)}


def _counts(*names: str) -> keys.Keys:
    return {name: (name, keys.whole) for name in names}


def build(name: str, table: Values) -> Topology:
    """The network of that builder. The keys of a link's parts go to the links between routers."""
    make, parameters = BUILDERS[name]
    values = keys.read_keys(table, {**parameters, **PART_KEYS})
    parts = {field: values.pop(field) for field, _ in PART_KEYS.values() if field in values}
    topology = make(**values)
    if not parts:
        return topology
    hosts = {node.name for node in topology.nodes if node.host}

    @cache
    def fitted(link: Link) -> tuple[Link, RedQueue | None]:
        if has_own_limit(parts) and "buffer" not in values:
            link = structs.replace(link, buffer_packets=None)
        return with_parts(link, parts, {})

    def changed(edge: Edge) -> Edge:
        link, red = fitted(edge.link)
        return replace(edge, link=link, red=red)

    edges = (changed(edge) if hosts.isdisjoint((edge.a, edge.b)) else edge for edge in topology.edges)
    return replace(topology, edges=tuple(edges))


BUILDERS: Final[dict[str, tuple[Callable[..., Topology], keys.Keys]]] = {
    "dumbbell": (dumbbell, {**_counts("pairs"), **_DELAY, **_SHARED}),
    "parking-lot": (parking_lot, {**_counts("routers"), **_DELAY, **_SHARED}),
    "campus": (campus, {**_DELAY, **_SHARED}),
    "as-network": (as_network, {**_counts("systems", "routers", "campuses", "seed"), **_SHARED}),
}
