"""A scenario's flows as rate windows."""

from collections.abc import Callable, Iterable, Sequence

from nettwin._engine.core.events import NEVER
from nettwin._engine.link.link import Link
from nettwin._engine.windows.flow import WindowFlow
from nettwin._engine.windows.law import Law
from nettwin._engine.windows.path import PACKET_BYTES, Route
from nettwin._engine.windows.replay_timer import ReplayTimer
from nettwin._errors import InputError
from nettwin._model.network.model import Flow
from nettwin._sim.build.builder import most_in_flight
from nettwin._sim.network.laws import check_route, named
from nettwin._sim.network.links import EngineNetwork
from nettwin._sim.network.outcome import Outcome
from nettwin._sim.protocols import UNCONTROLLED
from nettwin._units import BYTES_PER_MBIT

_REMEDY = 'give it level = "packet"'


def start(network: EngineNetwork, flows: Sequence[Flow], end_s: float) -> Callable[[], list[Outcome]]:
    """Schedule each of `flows`. What it returns gives their outcomes at `end_s`, in order."""
    routes: dict[tuple[str, str], Route] = {}
    started = []
    for flow in flows:
        route = routes.get((flow.src, flow.dst))
        if route is None:
            route = routes[flow.src, flow.dst] = route_of(network, flow)
        window = most_in_flight(network.hosts(flow))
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
    return lambda: [Outcome(flow.tally(end_s)) for flow in started]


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
            f"{named(flow)}: rate windows model reno, cubic and none, not {flow.cc!r}; "
            f"choose one of those, or {_REMEDY}"
        )
    if not flow.rate_mbps:
        raise InputError(f'{named(flow)}: cc = "none" needs a rate; set rate_mbps')
    return None


def route_of(network: EngineNetwork, flow: Flow) -> Route:
    check_route(network, flow, "rate-window")
    forward, reverse = network.path(flow)
    for link in forward:
        link.open_to_inflow()
    return Route(
        forward, reverse, *([network.models[link].loss_rate for link in way] for way in (forward, reverse))
    )
