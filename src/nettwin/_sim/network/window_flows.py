"""A scenario's flows as rate windows."""

from collections.abc import Callable, Iterable, Sequence

from nettwin._engine.core.events import NEVER
from nettwin._engine.core.tally import Tally
from nettwin._engine.link.link import Link
from nettwin._engine.transport.buffers import STOCK_WINDOW_BYTES
from nettwin._engine.windows.flow import WindowFlow
from nettwin._engine.windows.law import Law
from nettwin._engine.windows.path import PACKET_BYTES, Route
from nettwin._engine.windows.replay_timer import ReplayTimer
from nettwin._errors import InputError
from nettwin._model.network.model import Flow
from nettwin._model.network.routing import way_back
from nettwin._sim.network.links import EngineNetwork
from nettwin._sim.protocols import UNCONTROLLED
from nettwin._units import BYTES_PER_MBIT

_REMEDY = 'give it level = "packet"'


def start(network: EngineNetwork, flows: Sequence[Flow], end_s: float) -> Callable[[], list[Tally]]:
    """Schedule each of `flows`. What it returns gives their tallies at `end_s`, in order."""
    routes: dict[tuple[str, str], Route] = {}
    started = []
    for flow in flows:
        route = routes.get((flow.src, flow.dst))
        if route is None:
            route = routes[flow.src, flow.dst] = route_of(network, flow)
        window = flow.receive_window_bytes or STOCK_WINDOW_BYTES
        started.append(
            WindowFlow(
                network.scheduler,
                route,
                _law(flow),
                flow.start_s,
                flow.end_s or NEVER,
                float(flow.size_bytes or NEVER),
                flow.rate_mbps * BYTES_PER_MBIT if flow.rate_mbps else NEVER,
                max(window // PACKET_BYTES, 1.0) * PACKET_BYTES,
            )
        )
    interleave_replay(network, (link for route in routes.values() for link in route.forward))
    return lambda: [flow.tally(end_s) for flow in started]


def interleave_replay(network: EngineNetwork, links: Iterable[Link]) -> None:
    """Keep the replayed cross traffic of `links` flowing between windows. Call it before the run."""
    for link in links:
        if link.replay and link not in network.replay_timed:
            network.replay_timed.add(link)
            ReplayTimer(network.scheduler, link)


def _law(flow: Flow) -> Law | None:
    name = flow.cc.lower()
    if name in ("reno", "cubic"):
        return Law(name == "cubic")
    if name != UNCONTROLLED:
        raise InputError(
            f"{_named(flow)}: rate windows model reno, cubic and none, not {flow.cc!r}; "
            f"choose one of those, or {_REMEDY}"
        )
    if not flow.rate_mbps:
        raise InputError(f'{_named(flow)}: cc = "none" needs a rate; set rate_mbps')
    return None


def route_of(network: EngineNetwork, flow: Flow) -> Route:
    forward, reverse = network.path(flow)
    if any(link.policer or link.process for link in forward):
        raise InputError(
            f"{_named(flow)}: rate windows cannot cross a link with a policer or a delay model; {_REMEDY}"
        )
    for link in forward:
        link.open_to_inflow()
    ways = network.route(flow)
    return Route(forward, reverse, _loss_rates(network, ways), _loss_rates(network, way_back(ways)))


def _loss_rates(network: EngineNetwork, directions: Sequence[int]) -> list[float]:
    rates = []
    for direction in directions:
        edge = network.topology.edges[direction // 2]
        link = edge.twin.reverse if edge.twin is not None and direction % 2 else edge.link
        rates.append(link.loss_rate if link else 0.0)
    return rates


def _named(flow: Flow) -> str:
    return f"flow {flow.name!r}" if flow.name else f"flow from {flow.src!r} to {flow.dst!r}"
