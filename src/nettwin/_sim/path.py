"""A twin set up in the engine: its two links and its cross traffic."""

import math
from collections.abc import Iterator
from typing import Final

from nettwin._engine.apps.source import Source
from nettwin._engine.cc.controller import Controller
from nettwin._engine.core.events import Scheduler
from nettwin._engine.core.log import FlowLog
from nettwin._engine.link.curve import RateCurve
from nettwin._engine.link.delay_process import DelayProcess
from nettwin._engine.link.link import Link as EngineLink
from nettwin._engine.link.policer import Policer
from nettwin._engine.link.queue import Queue
from nettwin._engine.link.replay import Replay
from nettwin._engine.transport.host import FarHost
from nettwin._engine.transport.sender import RECEIVE_WINDOW_BYTES, Sender
from nettwin._model.twin.model import CrossFlow, Link, RateSeries, Twin, least_rtt_ms, link_back
from nettwin._sim.protocols import cross_protocol
from nettwin._units import BYTES_PER_MBIT

HOST_JITTER_S: Final = 1e-4  # scheduling noise of two hosts, put on the ACKs

_CONTENDED_JITTER_PACKETS: Final = 1 / 3
_MOST_JITTER_SHARE: Final = 0.05  # of the round trip


def build_link(scheduler: Scheduler, link: Link, jitter_s: float = 0.0) -> EngineLink:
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
    built = EngineLink(scheduler, queue, link.delay_ms / 1e3, link.loss_rate, jitter_s)
    if link.policer:
        built.policer = Policer(link.policer.rate_mbps * BYTES_PER_MBIT, float(link.policer.burst_bytes))
    if model := link.delay_model:
        delays_s = [[delay_ms / 1e3 for delay_ms in symbol] for symbol in model.delays_ms]
        built.process = DelayProcess(
            scheduler.random, model.generator, model.start, model.loss_rates, delays_s, model.interval_s
        )
    return built


def _curve(series: RateSeries) -> RateCurve:
    return RateCurve([mbps * BYTES_PER_MBIT for mbps in series.mbps], series.step_s)


def _jitter_s(twin: Twin) -> float:
    """Flows that share a slow link need more than the hosts' noise, or their losses fall into one cycle."""
    if twin.cross_traffic != "reactive" or not twin.cross_flows or twin.forward.limit_mbps is None:
        return HOST_JITTER_S
    packet_s = twin.packet_bytes / (twin.forward.limit_mbps * BYTES_PER_MBIT)
    round_trip_s = least_rtt_ms(twin) / 1e3
    return max(HOST_JITTER_S, min(_CONTENDED_JITTER_PACKETS * packet_s, _MOST_JITTER_SHARE * round_trip_s))


class EnginePath:
    """The links of `twin`, with its cross traffic scheduled until `horizon_s`, ready for a foreground.

    `run_ahead` is faster, for a caller that neither uses `reverse` nor reads a log before `horizon_s`.
    """

    def __init__(
        self,
        twin: Twin,
        seed: int,
        horizon_s: float,
        jitter_s: float | None = None,
        run_ahead: bool = False,
    ) -> None:
        self.scheduler = Scheduler(seed)
        reverse = link_back(twin)
        self.forward = build_link(self.scheduler, twin.forward)
        self.reverse = build_link(self.scheduler, reverse, _jitter_s(twin) if jitter_s is None else jitter_s)
        by_chance = reverse.loss_rate > 0.0 or reverse.delay_model is not None  # draws must keep their order
        self._far_host = FarHost(self.scheduler, horizon_s) if run_ahead and not by_chance else None
        self._base_rtt_s = self.forward.delay_s + self.reverse.delay_s + HOST_JITTER_S
        self._packet_bytes = twin.packet_bytes
        self._cross_logs: list[FlowLog] = []
        if twin.cross_traffic == "replay" and twin.cross_series is not None:
            phase = self.scheduler.random.random()
            self.forward.replay = Replay(_curve(twin.cross_series), float(twin.packet_bytes), phase)
        elif twin.cross_traffic == "reactive" and horizon_s > 0.0:
            for flow in twin.cross_flows:
                for start_s, end_s in active_spans(flow, twin.duration_s, horizon_s):
                    self._cross_logs.append(FlowLog())
                    self.add_cross_flow(flow.cc, start_s, end_s, self._cross_logs[-1])

    def add_cross_flow(self, cc: str, start_s: float, end_s: float, log: FlowLog) -> None:
        # No start is known to within a round trip, and the phase of a start sways the outcome.
        lag_s = self.scheduler.random.random() * self._base_rtt_s
        self.connect(cross_protocol(cc)(), Source(self._packet_bytes, start_s + lag_s, end_s), log)

    def connect(
        self,
        controller: Controller,
        source: Source,
        log: FlowLog,
        receive_window_bytes: int = RECEIVE_WINDOW_BYTES,
    ) -> Sender:
        """Add a flow. One that starts in the first round trip has done its handshake, on an empty path."""
        known_rtt_s = self._base_rtt_s if source.start_s < self._base_rtt_s else 0.0
        links = [self.forward], [self.reverse]
        return Sender(
            self.scheduler, *links, controller, source, log, receive_window_bytes, known_rtt_s, self._far_host
        )

    def cross_bytes(self, now: float) -> float:
        """Cross traffic carried by `now`, which must be the time that the engine has reached."""
        replay = self.forward.replay
        if replay is None:
            return math.fsum(log.received_bytes for log in self._cross_logs)
        replay.catch_up(self.forward.queue, now)
        return replay.delivered_bytes


def active_spans(flow: CrossFlow, period_s: float, horizon_s: float) -> Iterator[tuple[float, float]]:
    """When `flow` sends before `horizon_s`, given that the twin's cross traffic repeats every `period_s`."""
    if flow.end_s is None or (flow.start_s == 0.0 and flow.end_s >= period_s):
        yield flow.start_s, horizon_s
        return
    for repeat in range(math.ceil(horizon_s / period_s - 1e-9) if flow.end_s <= period_s else 1):
        start_s = repeat * period_s + flow.start_s
        if start_s < horizon_s:
            yield start_s, min(repeat * period_s + flow.end_s, horizon_s)
