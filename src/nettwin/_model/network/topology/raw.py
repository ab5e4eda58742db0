"""A network as a source gives it, with gaps, and the rules that fill them."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from statistics import fmean, median_low
from typing import Final

from msgspec import structs

from nettwin._model.network import keys
from nettwin._model.network.model import Edge, Filled, Node, Topology
from nettwin._model.network.parts import PART_KEYS, Values, has_own_limit, out_of_place, with_parts
from nettwin._model.twin.model import Link
from nettwin._units import FULL_PACKET_BYTES, Buffer

FIBRE_KM_PER_MS: Final = 200.0
_EARTH_RADIUS_KM: Final = 6371.0
_RATE_MBPS: Final = 1000.0
_DELAY_MS: Final = 1.0
_BUFFER_S: Final = 0.1
NO_BUFFER: Final = Buffer(None, None)
_NOUNS: Final = {"rate_mbps": "rate", "delay_ms": "delay", "buffer_bytes": "buffer"}

LINK_KEYS: Final[keys.Keys] = {
    "rate": ("rate_mbps", keys.rate),
    "delay": ("delay_ms", keys.milliseconds),
    "buffer": ("buffer", keys.buffer),
    "weight": ("weight", keys.number),
    **PART_KEYS,
}


@dataclass
class RawTopology:
    """Nodes by name, and links with what is known of each. `on_earth`: positions are degrees."""

    source: str
    nodes: dict[str, Node] = field(default_factory=dict)
    links: list[tuple[str, str, Values]] = field(default_factory=list)
    on_earth: bool = False
    filled: list[Filled] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def join(self, a: str, b: str, values: Values) -> None:
        """Add a link, and its ends if they are new."""
        for name in (a, b):
            self.nodes.setdefault(name, Node(name))
        self.links.append((a, b, values))

    def pair_directions(self) -> None:
        """For a source that lists each direction: make one link of each two, with the values of the first."""
        waiting: defaultdict[tuple[str, str], list[Values]] = defaultdict(list)
        links, unequal = [], 0
        for a, b, values in self.links:
            if a != b and waiting[b, a]:
                unequal += waiting[b, a].pop() != values
            else:
                waiting[a, b].append(values)
                links.append((a, b, values))
        self.links = links
        if unequal:
            self.warnings.append(
                f"links that differ by direction: {unequal:,}; the first listed is used for both"
            )
        if lone := sum(map(len, waiting.values())):
            self.warnings.append(f"links listed in one direction only: {lone:,}; they are made two-way")


def complete(raw: RawTopology, defaults: Values, base: Topology | None = None) -> Topology:
    """Fill the gaps from `defaults`, else by rules that are reported. The links are added to `base`."""
    filler = _Filler(raw, defaults)
    edges = list(base.edges if base else ())
    for a, b, values in raw.links:
        if a != b:
            with keys.place(f"{raw.source}: link {a} - {b}"):
                edges.append(filler.edge(a, b, values))
    warnings = [*raw.warnings, *_summary(filler.filled), *_idle_defaults(raw, defaults)]
    if loops := sum(a == b for a, b, _ in raw.links):
        warnings.append(f"links from a node to itself, left out: {loops:,}")
    merged = _merge_parallel(edges, warnings)
    return Topology(
        tuple(filler.nodes.values()),
        merged,
        raw.source,
        (*(base.warnings if base else ()), *warnings),
        (*(base.filled if base else ()), *filler.filled),
        loops + (base.loops if base else 0),
    )


class _Filler:
    def __init__(self, raw: RawTopology, defaults: Values) -> None:
        self.nodes, self.filled = dict(raw.nodes), list(raw.filled)
        self._defaults, self._on_earth = defaults, raw.on_earth
        self._guessed = self._place_nodes(raw) if raw.on_earth else set()
        self._rate = _typical([values.get("rate_mbps") for *_, values in raw.links], _RATE_MBPS, "Mbit/s")
        delays = [values.get("delay_ms", self._light_ms(a, b)) for a, b, values in raw.links]
        self._delay = _typical(delays, _DELAY_MS, "ms")

    def edge(self, a: str, b: str, own: Values) -> Edge:
        values = {**self._defaults, **own}
        weight = values.get("weight", 1.0)
        if twin := own.get("twin"):
            return Edge(a, b, twin.forward, weight, twin=twin)
        if "rate_mbps" not in values:
            values["rate_mbps"] = self._fill(a, b, "rate_mbps", *self._rate)
        light_ms = None if "delay_ms" in own else self._light_ms(a, b)
        if light_ms is not None and not ("delay_ms" in values and {a, b} & self._guessed):
            rule = f"the distance at {FIBRE_KM_PER_MS:g} km per ms"
            values["delay_ms"] = self._fill(a, b, "delay_ms", light_ms, rule)
        elif "delay_ms" not in values:
            values["delay_ms"] = self._fill(a, b, "delay_ms", *self._delay)
        if "buffer" not in values and not has_own_limit(values):
            held = max(round(min(values["rate_mbps"], 1e9) * 1e6 / 8 * _BUFFER_S), 10 * FULL_PACKET_BYTES)
            self._fill(a, b, "buffer_bytes", held, f"{_BUFFER_S * 1e3:g} ms at the link's rate")
            values["buffer"] = Buffer(held, None)
        plain = make_link(values["rate_mbps"], values["delay_ms"], values.get("buffer", NO_BUFFER))
        link, red = with_parts(plain, own, self._defaults)
        return Edge(a, b, link, weight, red)

    def _fill(self, a: str, b: str, key: str, value: float, rule: str) -> float:
        self.filled.append(Filled((a, b), key, value, rule))
        return value

    def _light_ms(self, a: str, b: str) -> float | None:
        one, other = _position(self.nodes[a]), _position(self.nodes[b])
        if not self._on_earth or one is None or other is None:
            return None
        chord = math.dist(_on_sphere(*one), _on_sphere(*other))
        return round(2 * math.asin(min(chord / 2, 1.0)) * _EARTH_RADIUS_KM / FIBRE_KM_PER_MS, 6)

    def _place_nodes(self, raw: RawTopology) -> set[str]:
        """Put each node without a position amid its neighbours, working outwards from those with one."""
        neighbours: defaultdict[str, dict[str, None]] = defaultdict(dict)
        for a, b, _ in raw.links:
            neighbours[a][b] = neighbours[b][a] = None
        known = {name: _on_sphere(*at) for name, node in self.nodes.items() if (at := _position(node))}
        given, front = set(known), dict(known)
        while front:
            reached = dict.fromkeys(n for name in front for n in neighbours[name] if n not in known)
            front = {
                name: self._amid(name, [known[n] for n in neighbours[name] if n in known]) for name in reached
            }
            known |= front
        return known.keys() - given

    def _amid(self, name: str, points: list[tuple[float, float, float]]) -> tuple[float, float, float]:
        x, y, z = map(fmean, zip(*points, strict=True))
        longitude = round(math.degrees(math.atan2(y, x)), 5)
        latitude = round(math.degrees(math.atan2(z, math.hypot(x, y))), 5)
        self.nodes[name] = replace(self.nodes[name], longitude=longitude, latitude=latitude)
        self.filled.append(
            Filled((name,), "position", f"{longitude}, {latitude}", "the middle of the neighbours")
        )
        return _on_sphere(longitude, latitude)


def make_link(rate_mbps: float, delay_ms: float, buffer: Buffer) -> Link:
    return Link(rate_mbps, delay_ms, buffer.bytes, buffer.packets)


def _position(node: Node) -> tuple[float, float] | None:
    return None if node.longitude is None or node.latitude is None else (node.longitude, node.latitude)


def _on_sphere(longitude: float, latitude: float) -> tuple[float, float, float]:
    east, north = math.radians(longitude), math.radians(latitude)
    return math.cos(north) * math.cos(east), math.cos(north) * math.sin(east), math.sin(north)


def _typical(values: Iterable[float | None], otherwise: float, unit: str) -> tuple[float, str]:
    if known := [value for value in values if value is not None]:
        middle = median_low(known)
        return middle, f"{middle:,g} {unit}, the median of the other links"
    return otherwise, f"{otherwise:,g} {unit}"


def _idle_defaults(raw: RawTopology, defaults: Values) -> list[str]:
    """A warning for each default that has a meaning on none of the links."""
    idle = out_of_place(defaults) if raw.links else {}
    for _, _, own in raw.links:
        if not idle:
            break
        here = out_of_place({**defaults, **own})
        idle = {key: remedy for key, remedy in idle.items() if key in here}
    return [
        f"`defaults.{key}` changes no link: {remedy}"
        for key, remedy in idle.items()
        if defaults[PART_KEYS[key][0]]
    ]


def _summary(filled: list[Filled]) -> list[str]:
    lines = []
    for (key, rule), count in Counter((one.key, one.rule) for one in filled).items():
        if "lowest" in rule:
            lines.append(f"links with too low a rate: {count:,}; given {rule}")
        elif key in _NOUNS:
            remedy = "" if "distance" in rule else f" (a scenario's `defaults.{_NOUNS[key]}` sets it)"
            lines.append(f"links without a {_NOUNS[key]}: {count:,}; given {rule}{remedy}")
        else:
            lines.append(f"nodes without a {key} of their own: {count:,}; given {rule}")
    return lines


def _merge_parallel(edges: list[Edge], warnings: list[str]) -> tuple[Edge, ...]:
    """Parallel links of equal weight share the load, so they act as one with the sum of their capacities."""
    groups: defaultdict[tuple[str, str, float], list[Edge]] = defaultdict(list)
    for edge in edges:
        groups[min(edge.a, edge.b), max(edge.a, edge.b), edge.weight].append(edge)
    merged: list[Edge] = []
    for group in groups.values():
        alike = len(group) > 1 and len({_parts(edge.link) for edge in group}) == 1
        merged += [_bundle(group)] if alike and not any(edge.twin or edge.red for edge in group) else group
    if gone := len(edges) - len(merged):
        warnings.append(f"parallel links merged into another, adding their rate and buffer to it: {gone:,}")
    if idle := len(merged) - len({key[:2] for key in groups}):
        warnings.append(
            f"parallel links left idle, as they differ in weight or parts, or have RED or a twin: {idle:,}"
        )
    return tuple(merged)


def _parts(link: Link) -> tuple[Link, bool]:
    """All that a merge cannot add up or average, and whether the queue has its default limit."""
    rest = structs.replace(
        link, rate_mbps=None, delay_ms=0.0, buffer_bytes=None, buffer_packets=None, loss_rate=0.0
    )
    return rest, link.buffer_bytes is None and link.buffer_packets is None


def _bundle(group: list[Edge]) -> Edge:
    links = [edge.link for edge in group]
    rates = [link.rate_mbps or 0.0 for link in links]
    shares = rates if min(rates) > 0 else None
    if _parts(links[0])[1]:
        buffer = NO_BUFFER
    elif all(link.buffer_packets for link in links):
        buffer = Buffer(None, sum(link.buffer_packets or 0 for link in links))
    else:
        buffer = Buffer(
            sum(one.buffer_bytes or (one.buffer_packets or 0) * FULL_PACKET_BYTES for one in links), None
        )
    delay_ms = round(fmean([link.delay_ms for link in links], shares), 9)
    link = structs.replace(
        links[0],
        rate_mbps=sum(rates),
        delay_ms=delay_ms,
        buffer_bytes=buffer.bytes,
        buffer_packets=buffer.packets,
        loss_rate=fmean([link.loss_rate for link in links], shares),
    )
    return replace(group[0], link=link, circuits=sum(edge.circuits for edge in group))
