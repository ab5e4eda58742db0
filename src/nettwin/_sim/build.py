"""The one place where models become engine objects, for `simulate`, networks, the fit and the emulator."""

import math
from collections.abc import Iterator
from typing import Final, NamedTuple

from nettwin._engine.apps.source import Source
from nettwin._engine.cc.controller import Controller
from nettwin._engine.core.alarm import Alarm
from nettwin._engine.core.events import NEVER, Scheduler
from nettwin._engine.core.log import FlowLog
from nettwin._engine.link.curve import RateCurve
from nettwin._engine.link.delay_process import DelayProcess
from nettwin._engine.link.link import Link as EngineLink
from nettwin._engine.link.policer import Policer
from nettwin._engine.link.queue import Queue
from nettwin._engine.link.replay import Replay
from nettwin._engine.transport.host import FarHost
from nettwin._engine.transport.sender import RECEIVE_WINDOW_BYTES, Sender
from nettwin._model.twin.model import CrossFlow, Link, RateSeries, Twin, link_back
from nettwin._sim.protocols import cross_protocol
from nettwin._units import BYTES_PER_MBIT

HOST_JITTER_S: Final = 1e-4  # scheduling noise of two hosts, put on the ACKs


_MOST_JITTER_SHARE: Final = 0.02  # of the round trip, so that the jitter does not show in results


class Route(NamedTuple):
    """The links that a flow's data takes, and those of its ACKs."""

    forward: list[EngineLink]
    reverse: list[EngineLink]

    @property
    def least_rtt_s(self) -> float:
        return sum(link.delay_s for link in (*self.forward, *self.reverse)) + HOST_JITTER_S


class Builder:
    """Makes links and connections on one scheduler. Cross traffic repeats until `horizon_s`, or for ever.

    `contended` says that flows under congestion control may share a link. With `far_host`, receivers run
    ahead of the clock.
    """

    def __init__(self, seed: int, horizon_s: float = NEVER, contended: bool = True) -> None:
        self.scheduler = Scheduler(seed)
        self.horizon_s = horizon_s
        self.contended = contended
        self.far_host: FarHost | None = None
        self._rates: dict[EngineLink, float] = {}

    def add_link(self, link: Link) -> EngineLink:
        series = link.rate_series
        mbps = math.fsum(series.mbps) / len(series.mbps) if series else link.rate_mbps
        queue = Queue(
            (mbps or 0.0) * BYTES_PER_MBIT,
            float(link.buffer_bytes or 0),
            link.buffer_packets or 0,
            float(link.burst_bytes),
        )
        if series:
            queue.follow(_curve(series))
        built = EngineLink(self.scheduler, queue, link.delay_ms / 1e3, link.loss_rate)
        if link.policer:
            built.policer = Policer(link.policer.rate_mbps * BYTES_PER_MBIT, float(link.policer.burst_bytes))
        if model := link.delay_model:
            delays_s = [[delay_ms / 1e3 for delay_ms in symbol] for symbol in model.delays_ms]
            built.process = DelayProcess(
                self.scheduler.random,
                *(model.generator, model.start, model.loss_rates, delays_s, model.interval_s),
            )
        self._rates[built] = (link.limit_mbps or math.inf) * BYTES_PER_MBIT
        return built

    def add_twin(self, twin: Twin, cross_logs: list[FlowLog] | None = None) -> Route:
        """The twin's links, with its cross traffic scheduled. Each cross flow adds to `cross_logs`."""
        route = Route([self.add_link(twin.forward)], [self.add_link(link_back(twin))])
        if twin.cross_traffic == "replay" and twin.cross_series is not None:
            phase = self.scheduler.random.random()
            route.forward[0].replay = Replay(_curve(twin.cross_series), float(twin.packet_bytes), phase)
        for flow in twin.cross_flows if twin.cross_traffic == "reactive" else ():
            self._repeat(twin, flow, route, cross_logs)
        return route

    def connect(
        self,
        route: Route,
        controller: Controller,
        source: Source,
        log: FlowLog,
        window_bytes: int = RECEIVE_WINDOW_BYTES,
        handshake: bool = False,
    ) -> Sender:
        """A flow that starts in the first round trip has connected before, unless `handshake` is asked."""
        rtt_s = route.least_rtt_s
        host = EngineLink(self.scheduler, Queue(), 0.0, 0.0, self._jitter_s(route, source.packet_bytes))
        host.early_until = NEVER
        known_rtt_s = rtt_s if source.start_s < rtt_s and not handshake else 0.0
        links = route.forward, [*route.reverse, host]
        return Sender(
            self.scheduler, *links, controller, source, log, window_bytes, known_rtt_s, self.far_host
        )

    def _late(self, route: Route, start_s: float) -> float:
        """No competing flow's start is known to within a round trip, and its phase sways the outcome."""
        return start_s + self.scheduler.random.random() * route.least_rtt_s

    def _jitter_s(self, route: Route, packet_bytes: int) -> float:
        """Flows that share a slow link need more than the hosts' noise: up to one packet's time.

        With less, each keeps a phase against a full queue's departures, and a few microseconds decide which
        of them loses (Floyd and Jacobson's phase effect).
        """
        if not self.contended:
            return HOST_JITTER_S
        packet_s = packet_bytes / min(self._rates[link] for link in route.forward)
        return max(HOST_JITTER_S, min(packet_s, _MOST_JITTER_SHARE * route.least_rtt_s))

    def _repeat(self, twin: Twin, flow: CrossFlow, route: Route, logs: list[FlowLog] | None) -> None:
        """Make each of the flow's connections when its time comes, and keep no hold on it."""
        create = cross_protocol(flow.cc)
        spans = active_spans(flow, twin.duration_s, self.horizon_s)
        span = next(spans, (NEVER, NEVER))

        def start(_now: float) -> float:
            nonlocal span
            log = FlowLog()
            if logs is not None:
                logs.append(log)
            self.connect(route, create(), Source(twin.packet_bytes, self._late(route, span[0]), span[1]), log)
            span = next(spans, (NEVER, NEVER))
            return span[0]

        self.scheduler.wake(Alarm(start), span[0])


def has_cross_flows(twin: Twin) -> bool:
    return twin.cross_traffic == "reactive" and bool(twin.cross_flows)


def _curve(series: RateSeries) -> RateCurve:
    return RateCurve([mbps * BYTES_PER_MBIT for mbps in series.mbps], series.step_s)


def active_spans(flow: CrossFlow, period_s: float, horizon_s: float) -> Iterator[tuple[float, float]]:
    """When `flow` sends before `horizon_s`, given that the twin's cross traffic repeats every `period_s`."""
    if flow.end_s is None or (flow.start_s == 0.0 and flow.end_s >= period_s):
        yield flow.start_s, horizon_s
        return
    for repeat in range(math.ceil(horizon_s / period_s - 1e-9) if flow.end_s <= period_s else 1):
        start_s = repeat * period_s + flow.start_s
        if start_s < horizon_s:
            yield start_s, min(repeat * period_s + flow.end_s, horizon_s)
