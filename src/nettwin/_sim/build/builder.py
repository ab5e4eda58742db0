"""Links, routes and connections on one scheduler."""

from collections.abc import Iterator
from itertools import chain
from typing import Final, NamedTuple

from msgspec.structs import replace

from nettwin._engine.apps.source import Source
from nettwin._engine.cc.controller import Controller
from nettwin._engine.core.alarm import Alarm
from nettwin._engine.core.events import NEVER, Scheduler
from nettwin._engine.core.log import FlowLog
from nettwin._engine.link.link import Link as EngineLink
from nettwin._engine.link.replay import Replay
from nettwin._engine.transport.buffers import STOCK_WINDOW_BYTES
from nettwin._engine.transport.host import FarHost
from nettwin._engine.transport.inbox import AckInbox
from nettwin._engine.transport.sender import Sender
from nettwin._model.twin.model import CrossFlow, Hosts, Link, ShortFlows, Twin, all_hops, link_back
from nettwin._sim.build.links import build_link, rate_curve, with_drawn_rates
from nettwin._sim.build.schedule import Transfer, arrivals, repeats
from nettwin._sim.protocols import cross_protocol

# Noise on the ACKs. The most has the standard deviation of the lab's links; with less, flows at a full queue
# keep their phases more than Linux does there. A short path has less, so that it does not show in results.
HOST_JITTER_S: Final = 1e-4
_MOST_JITTER_S: Final = 2.8e-4
_MOST_JITTER_SHARE: Final = 0.01  # of the round trip
STOCK: Final = Hosts()


Competitor = CrossFlow | ShortFlows


class Route(NamedTuple):
    """The links that a flow's data takes, and those of its ACKs."""

    forward: list[EngineLink]
    reverse: list[EngineLink]

    @property
    def least_rtt_s(self) -> float:
        return sum(link.delay_s for link in (*self.forward, *self.reverse)) + HOST_JITTER_S


class Builder:
    """Cross traffic repeats until `horizon_s`, or for ever.

    `continuous` says that fluid or rate windows may share the links. With `far_host`, the receivers run ahead
    of the clock. Without `counts_acks`, ACKs bypass a last link that is only a delay.
    """

    counts_acks = True

    def __init__(self, seed: int, horizon_s: float = NEVER, continuous: bool = False) -> None:
        self.scheduler = Scheduler(seed)
        self.horizon_s = horizon_s
        self.far_host: FarHost | None = None
        self.models: dict[EngineLink, Link] = {}
        self.drawn: dict[EngineLink, Link] = {}  # the models, with this run's series for stochastic rates
        self._continuous = continuous

    def add_link(self, link: Link) -> EngineLink:
        drawn = with_drawn_rates(self.scheduler, link, self.horizon_s)
        built = build_link(self.scheduler, drawn, self.horizon_s, self._continuous)
        self.models[built], self.drawn[built] = link, drawn
        return built

    def add_twin(self, twin: Twin, cross_logs: list[FlowLog] | None = None) -> Route:
        """The twin's links, with its cross traffic scheduled. Each forward cross flow adds to `cross_logs`.

        A hop is one link each way. Where some flow has a round trip of its own, it is two: the queue, which
        that flow shares, and then the delay.
        """
        split = any(map(_has_own_route, competitors(twin)))
        there = [self._add_stages(hop.forward, split) for hop in all_hops(twin)]
        back = [self._add_stages(link_back(hop), split) for hop in all_hops(twin)]
        route = Route([*chain(*there)], [*chain(*reversed(back))])
        if twin.cross_traffic == "replay" and twin.cross_series is not None:
            phase = self.scheduler.random.random()
            route.forward[0].replay = Replay(rate_curve(twin.cross_series), float(twin.packet_bytes), phase)
        for flow in competitors(twin):
            shared = Route(route.reverse, route.forward) if flow.reverse else route
            if _has_own_route(flow):
                hops = back[::-1] if flow.reverse else there
                crossed = hops if flow.hop is None else [(back if flow.reverse else there)[flow.hop]]
                rtt_s = route.least_rtt_s - HOST_JITTER_S if flow.rtt_ms is None else flow.rtt_ms / 1e3
                shared = self._own_route([stages[0] for stages in crossed], rtt_s)
            self._schedule(twin, flow, shared, None if flow.reverse else cross_logs)
        return route

    def connect(
        self,
        route: Route,
        controller: Controller,
        source: Source,
        log: FlowLog,
        hosts: Hosts = STOCK,
        handshake: bool = False,
    ) -> Sender:
        """A flow that starts in the first round trip has connected before, unless `handshake` is asked."""
        rtt_s = route.least_rtt_s
        reverse, delay_s = route.reverse, 0.0
        noise_s = min(max(_MOST_JITTER_SHARE * rtt_s, HOST_JITTER_S), _MOST_JITTER_S)
        if self._is_bare(last := reverse[-1]):
            # Noise that added to the round trip would shift the phase between flows at a full queue.
            delay_s = -min(noise_s / 2, last.delay_s)
            if not self.counts_acks:  # one step less for each ACK
                reverse, delay_s = reverse[:-1], delay_s + last.delay_s
        inbox = AckInbox(delay_s, noise_s, self.scheduler.random.randrange(1 << 32))
        known_rtt_s = rtt_s + self._slot_waits_s(route) if source.start_s < rtt_s and not handshake else 0.0
        links = route.forward, reverse
        buffers = hosts.receive_window_bytes or 0, hosts.send_buffer_bytes or 0
        return Sender(
            self.scheduler, *links, controller, source, log, *buffers, known_rtt_s, self.far_host, inbox
        )

    def _slot_waits_s(self, route: Route) -> float:
        """On average. A handshake waits for slots too, and BBR keeps its round trip for ten seconds."""
        each = (self.models[link].slots for link in (*route.forward, *route.reverse))
        return sum(slots.min_ms + slots.max_ms for slots in each if slots) / 2e3

    def _is_bare(self, link: EngineLink) -> bool:
        return self.models[link] == Link(delay_ms=self.models[link].delay_ms)

    def _add_stages(self, link: Link, split: bool) -> list[EngineLink]:
        if not split:
            return [self.add_link(link)]
        late = {name: getattr(link, name) for name in _DELAY_FIELDS}
        none = {name: getattr(Link(), name) for name in _DELAY_FIELDS}
        queue, delay = self.add_link(replace(link, **none)), self.add_link(Link(**late))
        delay.early_until = NEVER
        return [queue, delay]

    def _own_route(self, queues: list[EngineLink], rtt_s: float) -> Route:
        there, back = (self.add_link(Link(delay_ms=rtt_s * 500.0)) for _ in range(2))
        there.early_until = NEVER
        return Route([*queues, there], [back])

    def _schedule(self, twin: Twin, flow: Competitor, route: Route, logs: list[FlowLog] | None) -> None:
        """Make each of the flow's connections when its time comes, and keep no hold on it."""
        create, transfers = cross_protocol(flow.cc), self._transfers(twin, flow)
        transfer = next(transfers, None)

        def start(_now: float) -> float:
            nonlocal transfer
            assert transfer is not None
            log = FlowLog()
            if logs is not None:
                logs.append(log)
            # No competing flow's start is known to within a round trip, and its phase sways the outcome.
            start_s = transfer.start_s + self.scheduler.random.random() * route.least_rtt_s
            source = Source(twin.packet_bytes, start_s, transfer.end_s, transfer.size_bytes)
            self.connect(route, create(), source, log)
            transfer = next(transfers, None)
            return transfer.start_s if transfer else NEVER

        self.scheduler.wake(Alarm(start), transfer.start_s if transfer else NEVER)

    def _transfers(self, twin: Twin, flow: Competitor) -> Iterator[Transfer]:
        if isinstance(flow, ShortFlows):
            return arrivals(flow, self.horizon_s, self.scheduler.random.randrange(1 << 62))
        return repeats(flow, twin.duration_s, self.horizon_s)


_DELAY_FIELDS: Final = ("delay_ms", "jitter_ms", "delay_series", "delay_model", "slots", "reorder")


def most_in_flight(hosts: Hosts) -> int:
    """The one window that stands for both buffers."""
    window_bytes = hosts.receive_window_bytes or STOCK_WINDOW_BYTES
    return min(window_bytes, hosts.send_buffer_bytes or window_bytes)


def competitors(twin: Twin) -> list[Competitor]:
    """The twin's cross traffic that is under congestion control."""
    return [*(twin.cross_flows if twin.cross_traffic == "reactive" else ()), *twin.short_flows]


def is_one_way(twin: Twin) -> bool:
    """Whether all flows take the whole path, in order and in one direction."""
    in_order = not any(hop.forward.reorder for hop in all_hops(twin))
    return in_order and not any(flow.reverse or _has_own_route(flow) for flow in competitors(twin))


def _has_own_route(flow: Competitor) -> bool:
    return flow.rtt_ms is not None or flow.hop is not None
