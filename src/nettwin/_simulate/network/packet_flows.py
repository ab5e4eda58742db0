"""A scenario's flows at packet level."""

from collections.abc import Callable, Sequence

from nettwin._engine.link import Link as EngineLink
from nettwin._engine.log import FlowLog
from nettwin._engine.queue import Queue
from nettwin._engine.stream import Stream
from nettwin._engine.tally import Tally
from nettwin._engine.transport.sender import RECEIVE_WINDOW_BYTES, Sender
from nettwin._engine.transport.source import Source
from nettwin._network.model import Flow
from nettwin._simulate.network.links import EngineNetwork
from nettwin._simulate.path import BYTES_PER_S_PER_MBPS
from nettwin._simulate.protocols import find_protocol

PACKET_BYTES = 1500
_HOST_JITTER_S = 1e-4


def start(network: EngineNetwork, flows: Sequence[Flow], end_s: float) -> Callable[[], list[Tally]]:
    """Schedule one connection for each of `flows`. What it returns gives their tallies, in order."""
    started = [_start_one(network, flow, min(flow.end_s or end_s, end_s)) for flow in flows]
    return lambda: [_tally(log, sender) for log, sender in started]


def _start_one(network: EngineNetwork, flow: Flow, end_s: float) -> tuple[FlowLog, Sender | None]:
    scheduler, log = network.scheduler, FlowLog()
    forward, reverse = network.path(flow)
    rate = (flow.rate_mbps or 0.0) * BYTES_PER_S_PER_MBPS
    create = find_protocol(flow.cc).create
    if create is None:
        Stream(scheduler, forward, log, PACKET_BYTES, PACKET_BYTES / rate, flow.start_s, end_s)
        return log, None
    reverse.append(EngineLink(scheduler, Queue(), 0.0, 0.0, _HOST_JITTER_S))
    source = Source(PACKET_BYTES, flow.start_s, end_s, flow.size_bytes or 0, rate)
    window = flow.receive_window_bytes or RECEIVE_WINDOW_BYTES
    return log, Sender(scheduler, forward, reverse, create(), source, log, window)


def _tally(log: FlowLog, sender: Sender | None) -> Tally:
    tally = Tally()
    tally.sent_bytes, tally.delivered_bytes = float(log.sent_bytes), float(log.received_bytes)
    tally.lost_bytes = float(log.dropped_bytes)
    tally.delay_byte_s = log.total_delay_s * tally.delivered_bytes / float(max(log.received_packets, 1))
    if sender is not None:
        tally.completed_at = sender.completed_at
    return tally
