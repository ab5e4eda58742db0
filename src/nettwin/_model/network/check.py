"""The ranges and limits of topologies and scenarios, whether read from a file or made in Python."""

from collections.abc import Collection
from typing import Final, get_args

from nettwin._errors import InputError
from nettwin._model.network.keys import nearest, place, within
from nettwin._model.network.model import Edge, Flow, Level, Scenario, Topology, Traffic, twin_of
from nettwin._model.network.parts import check_in_keys
from nettwin._model.twin import validate as limits
from nettwin._units import FULL_PACKET_BYTES

LEVELS: Final[tuple[str, ...]] = get_args(Level)
MAX_NODES: Final = 1_000_000
MAX_LINKS: Final = 2_000_000
MAX_FLOWS: Final = 1_000_000
MAX_COUNT: Final = 1_000_000
MAX_FILE_BYTES: Final = 100_000_000


def check_scenario(scenario: Scenario) -> None:
    """Raise InputError for the first value that cannot be simulated. Routes are checked when found."""
    check_topology(scenario.topology)
    names = dict.fromkeys(node.name for node in scenario.topology.nodes)
    with place(scenario.topology.source):
        check_duration(scenario.duration_s)
        _check_level("background", scenario.background)
        check_size("flows", len(scenario.flows), MAX_FLOWS)
        if scenario.traffic is not None:
            with place("`traffic`"):
                _check_traffic(scenario.traffic, names)
        named = set()
        for number, flow in enumerate(scenario.flows, 1):
            with place(f"flow {number}"):
                check_flow(flow, names)
                if flow.name is not None and flow.name in named:
                    raise InputError(f"an earlier flow is also named {flow.name!r}; rename one")
                named.add(flow.name)


def check_duration(duration_s: float) -> None:
    within("duration", duration_s, 0.001, limits.MAX_DURATION_S, " s")


def check_size(what: str, count: float, limit: int) -> None:
    if count > limit:
        raise InputError(f"{count:,.0f} {what} are more than the limit of {limit:,}; use fewer")


def check_topology(topology: Topology) -> None:
    """As `check_scenario`, for the network alone."""
    with place(topology.source):
        check_size("nodes", len(topology.nodes), MAX_NODES)
        check_size("links", len(topology.edges), MAX_LINKS)
        if not topology.nodes:
            raise InputError("there are no nodes; give it a `link` or a `topology`")
        names: dict[str, None] = {}
        for node in topology.nodes:
            if node.name in names:
                raise InputError(f"two nodes are named {node.name!r}; rename one")
            names[node.name] = None
        # Most links of a large network share their values, which need checking only once.
        checked = set()
        for edge in topology.edges:
            kind = (id(edge.link), edge.weight, edge.red, id(edge.twin))
            if kind not in checked or edge.a == edge.b or edge.a not in names or edge.b not in names:
                with place(f"link {edge.a} - {edge.b}"):
                    _check_ends({"a": edge.a, "b": edge.b}, names)
                    _check_edge(edge)
                checked.add(kind)


def check_flow(flow: Flow, names: Collection[str]) -> None:
    _check_ends({"src": flow.src, "dst": flow.dst}, names)
    within("start", flow.start_s, 0, limits.MAX_DURATION_S, " s")
    within("end", flow.end_s, 0, limits.MAX_DURATION_S, " s")
    if flow.end_s is not None and flow.end_s <= flow.start_s:
        raise InputError(f"`end` ({flow.end_s:g} s) is not after `start` ({flow.start_s:g} s); make it later")
    within("size", flow.size_bytes, 1, 10**15, " bytes")
    within("rate", flow.rate_mbps, limits.MIN_RATE_MBPS, limits.MAX_RATE_MBPS, " Mbit/s")
    within("receive_window", flow.receive_window_bytes, FULL_PACKET_BYTES, limits.MAX_BUFFER_BYTES, " bytes")
    within("send_buffer", flow.send_buffer_bytes, FULL_PACKET_BYTES, limits.MAX_BUFFER_BYTES, " bytes")
    within("count", flow.count, 1, MAX_COUNT)
    if flow.level is not None:
        _check_level("level", flow.level)
    if flow.cc == "none" and flow.rate_mbps is None:
        raise InputError('`cc = "none"` is a constant-rate stream; add its `rate`')
    if flow.bursts is not None:
        within("hurst", flow.bursts.hurst, 0.501, 0.999)
        within("mean_count", flow.bursts.mean_count, 0.001, MAX_COUNT)
        within("arrival_rate", flow.bursts.arrivals_per_s, 1e-6, MAX_COUNT, " per second")
        if flow.count != 1 or flow.size_bytes is not None:
            raise InputError("bursts set the number of flows and their lengths; remove `count` and `size`")


def _check_traffic(traffic: Traffic, names: Collection[str]) -> None:
    within("scale", traffic.scale, 1e-6, 1e9)
    within("utilisation", traffic.utilisation, 1e-6, 1)
    within("seed", traffic.seed, 0, 2**32 - 1)
    for name in traffic.access or ():
        _check_node("access", name, names)
    if traffic.flows is not None and traffic != Traffic(
        None, traffic.flows, cc=traffic.cc, level=traffic.level
    ):
        raise InputError(
            "a file of `flows` is played as it is; give it only `cc` and `level`, or name a `model`"
        )


def _check_node(key: str, name: str, names: Collection[str]) -> None:
    if name not in names:
        remedy = nearest(str(name), names, f"the nodes have names like {next(iter(names), '')!r}")
        raise InputError(f"`{key}`: there is no node {name!r}; {remedy}")


def _check_level(key: str, level: str) -> None:
    if level not in LEVELS:
        raise InputError(f"`{key}` is {level!r}; use one of {', '.join(LEVELS)}")


def _check_ends(ends: dict[str, str], names: Collection[str]) -> None:
    for key, name in ends.items():
        _check_node(key, name, names)
    if len(set(ends.values())) == 1:
        raise InputError(f"both ends are {name!r}; give it two different nodes")


def _check_edge(edge: Edge) -> None:
    link, red = edge.link, edge.red
    within("rate", link.rate_mbps, limits.MIN_RATE_MBPS, limits.MAX_RATE_MBPS, " Mbit/s")
    within("delay", link.delay_ms, 0, limits.MAX_DELAY_MS, " ms")
    within("buffer", link.buffer_packets, 1, limits.MAX_BUFFER_PACKETS, " packets")
    within("loss", link.loss_rate, 0, 1)
    within("weight", edge.weight, 1e-6, 1e9)
    if edge.twin is None:
        within("buffer", link.buffer_bytes, FULL_PACKET_BYTES, limits.MAX_BUFFER_BYTES, " bytes")
        check_in_keys(link)
    limits.check_twin(twin_of(edge))
    if red is not None:
        within("red_min", red.min_bytes, 0, limits.MAX_BUFFER_BYTES, " bytes")
        within("red_max", red.max_bytes, red.min_bytes + 1, limits.MAX_BUFFER_BYTES, " bytes")
        within("red_probability", red.max_probability, 1e-6, 1)
        within("red_weight", red.weight, 1e-9, 1)
