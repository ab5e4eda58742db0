"""A packet trace in, a checked twin out."""

import dataclasses
from typing import Literal

from msgspec.structs import replace

from nettwin._errors import InputError
from nettwin._infer.estimators.bottleneck import Bottleneck, Estimators, estimate_bottleneck
from nettwin._infer.estimators.capacity_verdict import judge_capacity
from nettwin._infer.estimators.deliveries import Deliveries, check_length, deliveries
from nettwin._infer.estimators.hosts import estimate_hosts
from nettwin._infer.estimators.replay import estimate_cross_traffic
from nettwin._infer.estimators.reverse_link import estimate_reverse_link
from nettwin._infer.estimators.unresponsive import steady_traffic
from nettwin._infer.estimators.varying_link import estimate_varying_link
from nettwin._infer.search.reactive import Progress, SearchOptions, find_flows
from nettwin._infer.self_check import with_self_check
from nettwin._infer.training import training_workload
from nettwin._model.twin.importers import without_answered
from nettwin._model.twin.model import CrossTraffic, Twin, least_rtt_ms
from nettwin._model.twin.validate import MIN_PACKET_BYTES, check_twin
from nettwin._sim.protocols import Protocol, find_protocol
from nettwin._sim.run import Workload
from nettwin._sim.simulation import check_workload
from nettwin._trace.clocks.repair import repair_clocks
from nettwin._trace.packets import PacketTrace
from nettwin._trace.span import without_tail

Capacity = Literal["auto", "constant", "varying"]


@dataclasses.dataclass(frozen=True)
class PacketOptions:
    cross_traffic: CrossTraffic
    protocol: Protocol | None
    capacity: Capacity
    base_delay_s: float | None
    estimators: Estimators
    search: SearchOptions


def fit_packets(trace: PacketTrace, options: PacketOptions, progress: Progress | None) -> Twin:
    check_length(trace)
    _refuse_one_flight(trace)
    notes = without_answered(trace.warnings, delay=options.base_delay_s is not None)
    stamped = trace
    trace = repair_clocks(dataclasses.replace(trace, warnings=notes), options.base_delay_s)
    settled = without_tail(trace)
    protocol = options.protocol or find_protocol("none" if trace.transport == "udp" else "cubic")
    workload = training_workload(trace, protocol)

    twin = _twin_of_link(trace, options)
    twin = replace(twin, hosts=estimate_hosts((trace, stamped), least_rtt_ms(twin) / 1e3))
    check_workload(twin, workload)
    if twin.cross_traffic == "replay" and options.cross_traffic == "reactive":
        twin = _with_reaction(twin, settled, workload, options.search, progress)
    return with_self_check(twin, settled, workload, options.search.seed)


def _refuse_one_flight(trace: PacketTrace) -> None:
    """Arrivals rebuilt from one bunch of ACKs show how fast the sender read them, not the link's rate."""
    from_acks = trace.transport == "tcp" and trace.one_clock and trace.reverse is None
    if from_acks and trace.duration_s < 2 * (trace.least_rtt_s or 0.0):
        raise InputError(
            f"{trace.source}: the trace is too short to fit: it lasts under two round trips, so the "
            "sender's ACKs do not show the rate; record a bulk transfer of several seconds"
        )


def _with_reaction(
    twin: Twin, trace: PacketTrace, workload: Workload, search: SearchOptions, progress: Progress | None
) -> Twin:
    """Competing flows in place of the replayed series, unless the trace shows that nothing backed off."""
    assert twin.cross_series is not None and twin.forward.limit_mbps is not None
    if steady := steady_traffic(twin.cross_series, trace, twin.forward.limit_mbps):
        return replace(twin, cross_series=steady)
    return find_flows(twin, trace, workload, search, progress)


def _choose_link(
    trace: PacketTrace, packets: Deliveries, estimators: Estimators, capacity: Capacity
) -> Bottleneck:
    constant = estimate_bottleneck(trace, estimators, packets)
    verdict: str = capacity
    if capacity == "auto":
        verdict = "constant" if estimators == "paper" else judge_capacity(trace, packets, constant.link)
    if verdict == "varying":
        return estimate_varying_link(trace, packets, constant.packet_bytes)
    if verdict == "unclear":
        doubt = (
            "the flow's rate moved, and the trace cannot tell whether the link's capacity moved or other "
            "traffic took its share; this twin assumes other traffic; on a radio link choose "
            "--capacity varying; to keep this reading without the warning, --capacity constant"
        )
        return dataclasses.replace(constant, warnings=(*constant.warnings, doubt))
    return constant


def _twin_of_link(trace: PacketTrace, options: PacketOptions) -> Twin:
    packets = deliveries(trace)
    bottleneck = _choose_link(trace, packets, options.estimators, options.capacity)
    replayed = options.cross_traffic != "none" and bottleneck.link.rate_series is None
    twin = Twin(
        bottleneck.link,
        reverse=estimate_reverse_link(trace.reverse),
        duration_s=round(trace.duration_s, 6),
        packet_bytes=max(bottleneck.packet_bytes, MIN_PACKET_BYTES),
        cross_traffic="replay" if replayed else "none",
        cross_series=estimate_cross_traffic(trace, bottleneck.link, packets=packets) if replayed else None,
        bounds=bottleneck.bounds,
        warnings=(*trace.warnings, *bottleneck.warnings),
    )
    check_twin(twin, f"the twin of {trace.source}")
    return twin
