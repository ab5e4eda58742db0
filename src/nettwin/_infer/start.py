"""What the cheap estimators make of a trace, as the contest's starting point."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Final

from msgspec.structs import replace

from nettwin._infer.contest.build import PLAIN_BURST_PACKETS, Ground
from nettwin._infer.contest.proposal import Measured
from nettwin._infer.contest.proposer import sender_chances
from nettwin._infer.contest.structure import MOVING_BUFFER, SHARED_BUFFER
from nettwin._infer.estimators.bottleneck import Bottleneck, Estimators, estimate_bottleneck
from nettwin._infer.estimators.capacity_verdict import rate_seems_to_move
from nettwin._infer.estimators.deliveries import Deliveries, deliveries
from nettwin._infer.estimators.hosts import estimate_hosts, usual_window_bytes
from nettwin._infer.estimators.rate import Rate, estimate_rate
from nettwin._infer.estimators.replay import estimate_cross_traffic
from nettwin._infer.estimators.reverse_link import estimate_reverse_link
from nettwin._infer.estimators.unresponsive import steady_traffic
from nettwin._infer.estimators.varying_link import estimate_shared_link, estimate_varying_link
from nettwin._infer.features.scales import scales_of
from nettwin._infer.observation import Observation, training_workload
from nettwin._model.twin.model import Link, Twin, least_rtt_ms
from nettwin._model.twin.validate import MIN_PACKET_BYTES, check_twin
from nettwin._sim.protocols import Protocol, find_protocol
from nettwin._sim.simulation import check_workload
from nettwin._trace.packets import PacketTrace
from nettwin._trace.span import without_tail
from nettwin._units import BYTES_PER_MBIT

_SURE: Final = 0.9  # a wrong protocol spoils the whole fit, so one chance in ten is worth a warning


@dataclasses.dataclass(frozen=True)
class Start:
    """Readings of the link: `constant`, which `twin` has, and `moving` ones by the name of their buffer."""

    observation: Observation
    trace: PacketTrace  # with the packets still in flight at its end
    packets: Deliveries
    rate: Rate
    constant: Bottleneck
    moving: Mapping[str, Bottleneck]
    twin: Twin


def start_from(trace: PacketTrace, stamped: PacketTrace, protocol: Protocol, estimators: Estimators) -> Start:
    """`stamped` is `trace` before its clocks were repaired."""
    packets = deliveries(trace)
    rate = estimate_rate(packets)
    constant = estimate_bottleneck(trace, estimators, packets, rate)
    twin = Twin(
        constant.link,
        reverse=estimate_reverse_link(trace.reverse),
        duration_s=round(trace.duration_s, 6),
        packet_bytes=max(constant.packet_bytes, MIN_PACKET_BYTES),
        cross_traffic="reactive",
    )
    check_twin(twin, f"the twin of {trace.source}")
    twin = replace(twin, hosts=estimate_hosts((trace, stamped), least_rtt_ms(twin) / 1e3))
    observation = observe(trace, twin, protocol, packets, rate)
    check_workload(twin, observation.workload)
    varying = estimate_varying_link(trace, packets)
    moving = {MOVING_BUFFER: varying, SHARED_BUFFER: estimate_shared_link(trace, packets) or varying}
    return Start(observation, trace, packets, rate, constant, moving, twin)


def recognised(start: Start) -> Start:
    """With the protocol that its trace looks like, and a warning if that is in doubt."""
    seen = start.observation
    if seen.workload.protocol.create is None:
        return start
    chances = sender_chances(seen.description, seen.scales)
    name = max(chances, key=chances.__getitem__)
    trace = start.trace
    if chances[name] < _SURE:
        doubt = f"{trace.source}: its protocol is taken to be {name}, which is in doubt; give --trained-on"
        trace = dataclasses.replace(trace, warnings=(*trace.warnings, doubt))
    seen = dataclasses.replace(seen, workload=training_workload(trace, find_protocol(name)))
    return dataclasses.replace(start, observation=seen, trace=trace)


def observe(
    trace: PacketTrace,
    twin: Twin,
    protocol: Protocol,
    packets: Deliveries | None = None,
    rate: Rate | None = None,
) -> Observation:
    """Its units are read just as they were for the proposer's training."""
    packets = packets or deliveries(trace)
    least_s = max(float(packets.delay_s.min()), 0.0)
    rtt_s = least_s + (twin.reverse.delay_ms / 1e3 if twin.reverse else least_s)
    scales = scales_of(
        packets, (rate or estimate_rate(packets)).bytes_per_s, twin.packet_bytes, rtt_s, trace.connections
    )
    workload = training_workload(trace, protocol)
    return Observation(without_tail(trace), workload, scales, packets.share_in_twos > 0.5)


def measured_of(link: Link, bounds: Sequence[str], packet_bytes: int) -> Measured:
    values = {"rate_mbps": link.rate_mbps, "buffer_bytes": link.buffer_bytes}
    parts = set()
    if link.loss_rate:
        values["loss_rate"] = link.loss_rate
        parts.add("loss")
    if link.policer:
        values |= {"policer_mbps": link.policer.rate_mbps, "policer_bytes": link.policer.burst_bytes}
        parts.add("policer")
    if link.burst_bytes > PLAIN_BURST_PACKETS * packet_bytes:
        values["bucket_bytes"] = link.burst_bytes
        parts.add("bucket")
    bounded = {name for name in ("rate_mbps", "buffer_bytes") if name.partition("_")[0] in bounds}
    known = {name: float(value) for name, value in values.items() if value}
    return Measured(known, frozenset(parts), frozenset(bounded))


def pooled_measures(starts: Sequence[Start]) -> Measured:
    """Of each value, the first that was measured; of those that were only bounded, the highest."""
    each = []
    for start in starts:
        one = measured_of(start.constant.link, list(start.constant.bounds), start.twin.packet_bytes)
        more = {name: float(found.link.buffer_bytes or 0) for name, found in start.moving.items()}
        if window := usual_window_bytes(start.trace, start.observation.scales.rtt_s):
            more["window_bytes"] = window / start.trace.connections
        unfilled = {name for name, found in start.moving.items() if "buffer" in found.bounds}
        moves = rate_seems_to_move(start.packets, one.values["rate_mbps"] * BYTES_PER_MBIT)
        parts = one.parts | {"varying rate"} if moves else one.parts
        each.append(Measured({**one.values, **more}, parts, one.bounded | unfilled))
    values, bounded = {}, set()
    for name in dict.fromkeys(name for one in each for name in one.values):
        found = [one.values[name] for one in each if name in one.values and name not in one.bounded]
        values[name] = found[0] if found else max(one.values[name] for one in each if name in one.values)
        if not found:
            bounded.add(name)
    rate = starts[0].rate
    spacings = tuple(one / BYTES_PER_MBIT for one in (rate.spacing_bytes_per_s, rate.bytes_per_s) if one)
    return Measured(values, frozenset().union(*(one.parts for one in each)), frozenset(bounded), spacings)


def quickest(starts: Sequence[Start]) -> Start:
    """The one with the least delay, which came nearest to an empty queue."""
    return min(starts, key=lambda start: start.observation.scales.least_delay_s)


def ground_of(starts: Sequence[Start], rate_mbps: float, as_seen: bool) -> Ground:
    """Series are the first trace's. With `as_seen`, replayed traffic keeps all its ups and downs."""
    first, idlest = starts[0], quickest(starts)
    link = replace(idlest.twin.forward, rate_mbps=rate_mbps, policer=first.twin.forward.policer)
    series = estimate_cross_traffic(first.trace, link, packets=first.packets)
    twin = replace(first.twin, forward=link, cross_series=series)
    least_ms = round(max(idlest.observation.scales.least_delay_s, 0.0) * 1e3, 4)
    steady = series if as_seen else steady_traffic(series, first.trace, rate_mbps)
    return Ground(twin, least_ms, first.moving[MOVING_BUFFER].link, first.moving[SHARED_BUFFER].link, steady)
