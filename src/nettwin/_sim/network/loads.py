"""What each direction of a link carried, queued and dropped in a run."""

from typing import NamedTuple

from msgspec import Struct

from nettwin._engine.core.events import NEVER
from nettwin._engine.link.link import Link
from nettwin._sim.network.links import QUEUE_SAMPLES
from nettwin._sim.network.run import NetworkRun
from nettwin._units import BYTES_PER_MBIT, FULL_PACKET_BYTES


class LinkResult(Struct, frozen=True):
    """One direction of the topology's link number `link`. With no limit of rate it has no utilisation.

    Of a twin with several links, the load is that of the busiest, and the queues and losses are of them all.
    """

    link: int
    src: str
    dst: str
    throughput_mbps: float
    utilisation: float | None
    mean_queue_bytes: float
    max_queue_bytes: float
    loss_rate: float


class _Load(NamedTuple):
    carried_bytes: float
    utilisation: float | None
    loss_rate: float


def link_result(run: NetworkRun, direction: int, duration_s: float) -> LinkResult:
    number, back = divmod(direction, 2)
    edge = run.network.topology.edges[number]
    ends = (edge.b, edge.a) if back else (edge.a, edge.b)
    if direction not in run.network.links:
        return LinkResult(number, *ends, 0.0, 0.0 if edge.link.limit_mbps else None, 0.0, 0.0, 0.0)
    chain = run.network.chain(direction)
    loads = [_load(link, duration_s) for link in chain]
    busiest = max(loads, key=lambda load: -1.0 if load.utilisation is None else load.utilisation)
    loss_rate = 0.0
    for load in loads:
        loss_rate += (1.0 - loss_rate) * load.loss_rate
    sampled_peak = float(run.queue_bytes[direction].max()) if len(chain) > 1 else 0.0
    return LinkResult(
        number,
        *ends,
        busiest.carried_bytes / duration_s / BYTES_PER_MBIT,
        busiest.utilisation,
        sum(gauge.total_bytes for gauge in run.network.gauges[direction]) / QUEUE_SAMPLES,
        max(sampled_peak, *(link.queue.peak_bytes for link in chain)),
        loss_rate,
    )


def _load(link: Link, duration_s: float) -> _Load:
    """A FIFO counts a packet as carried when it admits it, and a queue discipline when it lets it go."""
    backlog, qdisc = link.backlog_bytes(duration_s), link.qdisc
    sending = backlog - (qdisc.backlog_bytes if qdisc else 0.0)
    taken = link.carried_bytes
    dropped = float(link.lost_packets + link.policed_packets + link.queue_drops())
    passed = float(link.offered_packets) - dropped - float(qdisc.packets if qdisc else 0)
    # A dropped packet is taken to be as large as the mean of those carried.
    packet_bytes = taken / passed if taken and passed > 0.0 else FULL_PACKET_BYTES
    if link.replay is not None:
        taken += link.replay.delivered_bytes
        if qdisc is not None:  # whose count of drops includes replayed packets
            packet_bytes = link.replay.packet_bytes
    lost = dropped * packet_bytes
    if link.inflow is not None:
        taken += link.inflow.offered_bytes - link.inflow.dropped_bytes
        lost += link.inflow.dropped_bytes
    carried, capacity = max(taken - sending, 0.0), link.queue.capacity_bytes(0.0, duration_s)
    utilisation = share(carried, capacity) if capacity < NEVER else None
    return _Load(carried, utilisation, share(lost, lost + taken + backlog - sending))


def share(part: float, whole: float) -> float:
    return min(max(part / whole, 0.0), 1.0) if whole > 0.0 else 0.0
