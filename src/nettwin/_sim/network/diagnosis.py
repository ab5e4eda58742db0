"""Each flow's goodput and round trip, and what limited it.

`limited_by` has the rules. Here is their evidence, for flows that come and go and levels that have no sender.
"""

import math
from collections.abc import Mapping
from functools import cache
from typing import Final, NamedTuple

import numpy as np

from nettwin._engine.cc.controller import INITIAL_WINDOW_PACKETS
from nettwin._engine.link.link import Link
from nettwin._engine.transport.buffers import HEADER_BYTES
from nettwin._engine.transport.receiver import ACK_BYTES
from nettwin._model.network.model import Flow
from nettwin._model.network.routing import way_back
from nettwin._sim.build.builder import most_in_flight
from nettwin._sim.goodput import UDP_HEADER_BYTES
from nettwin._sim.limited_by import (
    FULL,
    LimitedBy,
    capacity_bytes,
    flow_limit,
    has_dropped,
    is_often_out,
    longest_wait,
    stream_limit,
)
from nettwin._sim.network.loads import LinkResult
from nettwin._sim.network.outcome import Outcome
from nettwin._sim.network.run import NetworkRun
from nettwin._sim.protocols import UNCONTROLLED
from nettwin._trace.packets import Floats
from nettwin._units import BYTES_PER_MBIT, FULL_PACKET_BYTES

# A cheap level loses parts of packets. Below this many whole ones, a packet flow would not have cut twice.
_FELT_LOSS_BYTES: Final = 2 * FULL_PACKET_BYTES


class Diagnosis(NamedTuple):
    goodput_mbps: float
    mean_rtt_ms: float | None
    limited_by: LimitedBy | None


class _Way(NamedTuple):
    """A route. `full`: some link of it was, over the whole run. `queued`: its directions with queues."""

    links: list[Link]
    full: bool
    dropped: bool
    queued: list[int]
    back_s: float


class Diagnoser:
    """`loads` has the result of each direction that traffic used."""

    def __init__(self, run: NetworkRun, loads: Mapping[int, LinkResult]) -> None:
        self._run, self._loads = run, loads
        self._way = cache(self._find_way)
        self._busy_samples = cache(self._count_busy_samples)

    def of(self, flow: Flow, outcome: Outcome, active_s: float) -> Diagnosis:
        """For one of the flow's `count`, or for all of its bursts together."""
        if active_s <= 0.0:
            return Diagnosis(0.0, None, None)
        (tally, transport), way = outcome, self._way(flow.src, flow.dst)
        stream = flow.cc.lower() == UNCONTROLLED
        rtt_s = None
        if transport is not None:
            payload_bytes = transport.payload_bytes
            rtt_s = transport.total_rtt_s / transport.acked_packets if transport.acked_packets else None
        else:
            header_bytes = UDP_HEADER_BYTES if stream else HEADER_BYTES
            payload_bytes = tally.delivered_bytes * (1.0 - header_bytes / FULL_PACKET_BYTES) / flow.count
            if tally.delivered_bytes > 0.0 and not stream:
                rtt_s = tally.delay_byte_s / tally.delivered_bytes + way.back_s
        return Diagnosis(
            payload_bytes / active_s / BYTES_PER_MBIT,
            None if rtt_s is None else 1e3 * rtt_s,
            self._limit(flow, outcome, way, active_s, rtt_s),
        )

    def _limit(
        self, flow: Flow, outcome: Outcome, way: _Way, active_s: float, rtt_s: float | None
    ) -> LimitedBy:
        tally, transport = outcome
        start_s, end_s = flow.start_s, flow.start_s + active_s
        capacity = min(capacity_bytes(link, start_s, end_s) for link in way.links)
        if flow.cc.lower() == UNCONTROLLED:
            overflowed = way.dropped and tally.lost_bytes > 0.0
            return stream_limit(overfull=tally.sent_bytes > capacity, dropped=overflowed)
        flows = flow.bursts.mean_count if flow.bursts else flow.count
        if transport is not None:
            waits_s = transport.receive_window_s, transport.send_buffer_s, transport.application_s
            host, lossy = longest_wait(waits_s, transport.active_s), transport.further_cuts > 0
        else:
            host = self._host_limit(flow, tally.delivered_bytes / flows / active_s, rtt_s or 0.0)
            lossy = tally.lost_bytes / flows >= _FELT_LOSS_BYTES
        return flow_limit(
            filled=tally.delivered_bytes >= FULL * capacity,
            host=host,
            busy=lambda: way.full or any(self._was_busy(one, start_s, end_s) for one in way.queued),
            lossy=lossy,
            single=flow.count == 1 and flow.bursts is None,
        )

    def _host_limit(self, flow: Flow, rate: float, rtt_s: float) -> LimitedBy | None:
        """For a flow that got `rate` bytes a second."""
        if flow.rate_mbps and rate >= FULL * flow.rate_mbps * BYTES_PER_MBIT:
            return "application"
        if flow.size_bytes and flow.size_bytes <= INITIAL_WINDOW_PACKETS * FULL_PACKET_BYTES:
            return "application"
        hosts = self._run.network.hosts(flow)
        if rate * rtt_s < FULL * (window_bytes := most_in_flight(hosts)):
            return None
        return "receive window" if window_bytes == hosts.receive_window_bytes else "send buffer"

    def _was_busy(self, direction: int, start_s: float, end_s: float) -> bool:
        """By the samples of its queue in that time, and the one on either side."""
        counts, step_s = self._busy_samples(direction), float(self._run.sample_s[0])
        last = min(math.ceil(end_s / step_s), len(counts) - 1)
        first = min(max(int(start_s / step_s) - 1, 0), last - 1)
        return bool(counts[last] - counts[first] >= FULL * (last - first))

    def _count_busy_samples(self, direction: int) -> Floats:
        return np.concatenate(([0.0], np.cumsum(self._run.queue_bytes[direction] > 0.0)))

    def _find_way(self, src: str, dst: str) -> _Way:
        network = self._run.network
        there = network.route(Flow(src, dst))
        loads = {way: self._loads[way] for way in there if way in self._loads}
        links = [link for way in there for link in network.chain(way)]
        back_s = 0.0
        for way in way_back(there):
            chain = network.chain(way)
            queued_bytes = self._loads[way].mean_queue_bytes if way in self._loads else 0.0
            back_s += sum(link.delay_s for link in chain)
            back_s += (queued_bytes + ACK_BYTES) / min(link.queue.rate or math.inf for link in chain)
        return _Way(
            links,
            any(self._is_full(way, load) for way, load in loads.items())
            or any(is_often_out(link, network.horizon_s) for link in links),
            any(map(has_dropped, links)),
            [way for way, load in loads.items() if load.mean_queue_bytes > 0.0],
            back_s,
        )

    def _is_full(self, direction: int, load: LinkResult) -> bool:
        policed = [link.policer.rate for link in self._run.network.chain(direction) if link.policer]
        at_policer = load.throughput_mbps * BYTES_PER_MBIT / min(policed, default=math.inf)
        return max(load.utilisation or 0.0, at_policer) >= FULL
