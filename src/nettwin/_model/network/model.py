"""A network and the traffic on it, as frozen data."""

from dataclasses import dataclass, field
from typing import Literal

from msgspec.structs import replace

from nettwin._model.twin.model import Aqm, Link, Twin

Level = Literal["packet", "rate-window", "fluid"]


@dataclass(frozen=True, slots=True)
class RedQueue:
    """Drops rise from 0 to `max_probability` as the mean backlog goes from `min_bytes` to `max_bytes`."""

    min_bytes: int
    max_bytes: int
    max_probability: float = 0.1
    weight: float = 0.002


@dataclass(frozen=True, slots=True)
class Command:
    """A program and its arguments. An emulation does not wait for a `server`, but ends it with the run."""

    run: tuple[str, ...]
    start_s: float = 0.0
    server: bool = False


@dataclass(frozen=True, slots=True)
class Node:
    """A `host` carries no one else's traffic. The position is in degrees, or any plane's units.

    Only an emulation runs the `commands`, and keeps the node on the `machine` of that name.
    """

    name: str
    host: bool = False
    longitude: float | None = None
    latitude: float | None = None
    commands: tuple[Command, ...] = ()
    machine: str | None = None


@dataclass(frozen=True, slots=True)
class Edge:
    """A two-way link between the nodes named `a` and `b`. Routes minimise the sum of `weight`.

    Both directions are `link`. With `twin`, `link` is its forward link, from `a` to `b`, and the way back
    and the cross traffic are the twin's too. `circuits` is how many parallel links were merged into it.
    """

    a: str
    b: str
    link: Link
    weight: float = 1.0
    red: RedQueue | None = None
    twin: Twin | None = None
    circuits: int = 1


def link_of(edge: Edge) -> Link:
    """The edge's link, with its RED queue as a part of it."""
    if (red := edge.red) is None:
        return edge.link
    aqm = Aqm(None, None, red.min_bytes, red.max_bytes, red.max_probability, red.weight)
    return replace(edge.link, queue="red", aqm=aqm)


def twin_of(edge: Edge) -> Twin:
    """The edge as a twin, with whatever has been changed in its `link`."""
    return replace(edge.twin, forward=edge.link) if edge.twin else Twin(edge.link)


@dataclass(frozen=True, slots=True)
class Filled:
    """The `value` that we gave to `key` of a node (one name in `place`) or a link (two), and by what rule."""

    place: tuple[str, ...]
    key: str
    value: float | str
    rule: str


@dataclass(frozen=True)
class Topology:
    """Direction 2n is edge n from a to b; 2n + 1 is back.

    `filled` lists each value that the source lacked, and `warnings` sums them up. `loops` counts the
    source's links from a node to itself, which are left out.
    """

    nodes: tuple[Node, ...]
    edges: tuple[Edge, ...]
    source: str = "topology"
    warnings: tuple[str, ...] = ()
    filled: tuple[Filled, ...] = ()
    loops: int = 0


@dataclass(frozen=True, slots=True)
class Bursts:
    """Poisson arrivals of sessions of Pareto length, `mean_count` of them at a time on average."""

    hurst: float
    mean_count: float
    arrivals_per_s: float


@dataclass(frozen=True, slots=True)
class Flow:
    """`count` like flows from `src` to `dst`, or as many as `bursts` gives at each moment.

    Each sends bulk data unless `size_bytes` or `rate_mbps` limits it; `cc` "none" is a constant-rate stream.
    Without `level` a flow is simulated packet by packet, or at the run's level if it is `background`.
    """

    src: str
    dst: str
    cc: str = "cubic"
    start_s: float = 0.0
    end_s: float | None = None
    size_bytes: int | None = None
    rate_mbps: float | None = None
    receive_window_bytes: int | None = None
    count: int = 1
    bursts: Bursts | None = None
    background: bool = False
    level: Level | None = None
    name: str | None = None
    send_buffer_bytes: int | None = None


@dataclass(frozen=True, slots=True)
class Traffic:
    """Background flows, drawn from the traffic model in the file `model` or listed in the file `flows`.

    `seed` fixes where the model is placed; the run's own seed draws the flows.
    """

    model: str | None = None
    flows: str | None = None
    scale: float = 1.0
    matrix: str | None = None
    placement: str | None = None
    access: tuple[str, ...] | None = None
    utilisation: float | None = None
    seed: int = 0
    cc: str = "cubic"
    level: Level | None = None

    def files(self) -> list[str]:
        return [path for path in (self.model, self.flows, self.matrix) if path is not None]


@dataclass(frozen=True)
class Scenario:
    topology: Topology
    flows: tuple[Flow, ...] = ()
    duration_s: float = 30.0
    background: Level = "packet"
    warnings: tuple[str, ...] = field(default=())
    traffic: Traffic | None = None
    arrivals_cut_s: float | None = None  # the file's duration, if that is what ended a workload's arrivals
