"""A scenario's flows at packet level. A connection exists only from its start until soon after its end."""

import math
from collections.abc import Callable, Sequence
from typing import Final, NamedTuple, TypeVar

from nettwin._engine.apps.source import Source
from nettwin._engine.apps.stream import Stream
from nettwin._engine.core.alarm import Alarm
from nettwin._engine.core.events import NEVER
from nettwin._engine.core.log import FlowLog
from nettwin._engine.core.tally import Tally
from nettwin._engine.transport.sender import Sender
from nettwin._model.network.model import Flow
from nettwin._sim.goodput import payload_bytes
from nettwin._sim.limited_by import further_cuts, host_waits_s
from nettwin._sim.network.links import EngineNetwork
from nettwin._sim.network.outcome import Outcome, Transport
from nettwin._units import BYTES_PER_MBIT, FULL_PACKET_BYTES

_Flow = TypeVar("_Flow")
_LEAST_SWEEP: Final = 256


class OpenFlows(list[_Flow]):
    _sweep_at = _LEAST_SWEEP

    def sweep(self, close: Callable[[_Flow], bool]) -> None:
        """Once the list has doubled, let go of the flows that `close` accepts."""
        if len(self) >= self._sweep_at:
            self[:] = [flow for flow in self if not close(flow)]
            self._sweep_at = 2 * len(self) + _LEAST_SWEEP


class Connection(NamedTuple):
    tally: Tally
    size_bytes: int | None
    log: FlowLog
    sender: Sender | None


def start(network: EngineNetwork, flows: Sequence[Flow], end_s: float) -> Callable[[], list[Outcome]]:
    """Schedule one connection for each of `flows`. What it returns gives their outcomes, in order."""
    return _Launcher(network, flows, end_s).outcomes


class _Launcher:
    def __init__(self, network: EngineNetwork, flows: Sequence[Flow], end_s: float) -> None:
        self._network, self._flows, self._end_s = network, flows, end_s
        self._outcomes = [Outcome(Tally()) for _ in flows]
        self._waiting = sorted(range(len(flows)), key=lambda number: flows[number].start_s)[::-1]
        self._open = OpenFlows[tuple[int, Connection]]()
        network.scheduler.wake(Alarm(self._launch), self._launch(0.0))

    def outcomes(self) -> list[Outcome]:
        for number, connection in self._open:
            self._close(number, connection)
        return self._outcomes

    def _close(self, number: int, connection: Connection) -> None:
        settle(connection)
        flow = self._flows[number]
        end_s = min(flow.end_s or NEVER, self._end_s, connection.tally.completed_at)
        self._outcomes[number] = Outcome(connection.tally, _transport(connection, flow.start_s, end_s))

    def _launch(self, now: float) -> float:
        self._open.sweep(self._close_if_done)
        while self._waiting:
            flow = self._flows[self._waiting[-1]]
            if flow.start_s > now:
                return float(flow.start_s)
            number = self._waiting.pop()
            self._open.append((number, self._connect(flow, self._outcomes[number].tally)))
        return NEVER

    def _close_if_done(self, numbered: tuple[int, Connection]) -> bool:
        if done := settle_if_done(numbered[1]):
            self._close(*numbered)
        return done

    def _connect(self, flow: Flow, tally: Tally) -> Connection:
        scheduler, log = self._network.scheduler, FlowLog()
        route = self._network.path(flow)
        end_s = self._end_s if flow.end_s is None else min(flow.end_s, self._end_s)
        rate = (flow.rate_mbps or 0.0) * BYTES_PER_MBIT
        create = self._network.protocol(flow.cc).create
        if create is None:
            interval_s = FULL_PACKET_BYTES / rate
            if flow.size_bytes:
                end_s = min(
                    end_s, flow.start_s + (math.ceil(flow.size_bytes / FULL_PACKET_BYTES) - 0.5) * interval_s
                )
            Stream(scheduler, route.forward, log, FULL_PACKET_BYTES, interval_s, flow.start_s, end_s)
            return Connection(tally, flow.size_bytes, log, None)
        source = Source(FULL_PACKET_BYTES, flow.start_s, end_s, flow.size_bytes or 0, rate)
        hosts = self._network.hosts(flow)
        sender = self._network.connect(route, create(), source, log, hosts, handshake=bool(flow.size_bytes))
        return Connection(tally, flow.size_bytes, log, sender)


def settle_if_done(connection: Connection) -> bool:
    """The senders with nothing more to do are those that no timer waits for."""
    if done := connection.sender is not None and connection.sender.ticket < 0:
        settle(connection)
    return done


def _transport(connection: Connection, start_s: float, end_s: float) -> Transport:
    log, sender = connection.log, connection.sender
    payload = payload_bytes(sender, log, connection.tally.delivered_bytes)
    if sender is None:
        return Transport(payload)
    return Transport(
        payload,
        sender.total_rtt_s,
        float(sender.acked_packets),
        further_cuts(sender),
        end_s - start_s,
        *host_waits_s(sender, end_s),
    )


def settle(connection: Connection) -> None:
    tally, size_bytes, log, sender = connection
    tally.sent_bytes = log.sent_bytes
    # The log takes a dropped packet to be as large as the next one, which the last of a transfer is not.
    tally.lost_bytes = min(log.dropped_bytes, log.sent_bytes - log.received_bytes)
    tally.delivered_bytes = float(min(log.received_bytes, size_bytes or log.received_bytes))
    tally.delay_byte_s = log.total_delay_s * tally.delivered_bytes / float(max(log.received_packets, 1))
    if sender is not None:
        tally.completed_at = sender.completed_at
    elif size_bytes and log.received_bytes >= size_bytes:
        tally.completed_at = log.last_received_at
