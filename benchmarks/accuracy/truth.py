"""The twin that a recorded path really is."""

from typing import Any

import numpy as np
from msgspec.structs import replace

from benchmarks.common import PACKET_BYTES, KernelPath
from nettwin._engine.transport.buffers import HEADER_BYTES
from nettwin._model.twin.model import (
    Aqm,
    CrossFlow,
    Hop,
    Hosts,
    Link,
    Policer,
    RateSeries,
    Slots,
    Spells,
    Twin,
)
from tools import lab

_STEP_S = 0.1  # on which every recorded stream starts and ends
_BUCKET_BYTES = 1684  # the lab's tbf, in IP bytes
_PAYLOAD_BYTES = PACKET_BYTES - HEADER_BYTES


def true_twin(path: KernelPath) -> Twin:
    truth = path.truth
    if "kind" in truth:
        return _lab_twin(truth, int(path.name.rpartition("-")[2]))
    link = Link(truth["mbps"], truth["delay_ms"], buffer_packets=truth["buffer_packets"])
    twin, flows = Twin(link, duration_s=truth.get("duration_s", 30.0)), truth["cross_flows"]
    if any(flow[0] == "udp" for flow in flows):
        return _with_streams(twin, [flow[1:] for flow in flows])
    return replace(twin, cross_traffic="reactive", cross_flows=tuple(CrossFlow(*flow) for flow in flows))


def _with_streams(twin: Twin, streams: list[Any]) -> Twin:
    middles_s = np.arange(_STEP_S / 2, twin.duration_s, _STEP_S)
    mbps = sum(rate * ((start <= middles_s) & (middles_s < end)) for start, end, rate in streams)
    return replace(
        twin, cross_traffic="replay", cross_series=RateSeries(_STEP_S, tuple(np.asarray(mbps).tolist()))
    )


def _shaper(facts: dict[str, Any], delay_ms: float = 0.0) -> Link:
    return Link(facts["mbps"], delay_ms, facts["buffer_packets"] * PACKET_BYTES, burst_bytes=_BUCKET_BYTES)


def _lab_twin(truth: dict[str, Any], seed: int) -> Twin:
    forward, back = _links(truth, seed)
    twin = Twin(forward, back, truth.get("duration_s", 30.0))
    if second := truth.get("second"):
        twin = replace(twin, hops=(Hop(_shaper(second)),))
    if size := truth.get("receive_buffer"):  # it offers a packet less than the whole ones that fit
        twin = replace(twin, hosts=Hosts((size // _PAYLOAD_BYTES - 1) * PACKET_BYTES))
    if any(flow["cc"] == "udp" for flow in truth["flows"]):
        return _with_streams(twin, [(one["start_s"], one["end_s"], one["mbps"]) for one in truth["flows"]])
    flows = tuple(_cross_flow(flow, truth) for flow in truth["flows"])
    return replace(twin, cross_traffic="reactive", cross_flows=flows)


def _links(truth: dict[str, Any], seed: int) -> tuple[Link, Link]:
    delay_ms = truth["delay_ms"]
    forward = _with_queue(_shaper(truth, delay_ms), truth)
    back = _shaper(truth["reverse"], delay_ms) if "reverse" in truth else Link(delay_ms=delay_ms)
    forward = replace(forward, loss_rate=truth.get("loss_percent", 0.0) / 100)
    both: dict[str, Any] = {}
    if policer := truth.get("policer"):
        forward = replace(forward, policer=Policer(policer["mbps"], policer["burst_bytes"]))
    if longest_ms := truth.get("longest_slot_ms"):
        both = {"slots": Slots(0.5, longest_ms, 64)}
    if jitter_ms := truth.get("jitter_ms"):
        both = {"delay_ms": delay_ms + jitter_ms, "jitter_ms": jitter_ms}
    if rates := truth.get("mbps_per_fifth_second"):
        series = _cellular(rates, delay_ms)
        forward = replace(forward, rate_mbps=float(np.mean(series.mbps)), rate_series=series)
        back = replace(back, slots=Slots(4, 10))
    if spells := truth.get("spells"):  # the truth file has only their means
        changes = lab.draw(truth["kind"], seed).changes
        edges = [change.at_s - 2 * delay_ms / 1e3 for change in changes if change.node == "r1"]
        listed = Spells(spans_s=tuple(zip(edges[::2], edges[1::2], strict=True)))
        forward = replace(forward, loss_spells=listed, spell_loss_rate=spells["loss_percent"] / 100)
    return replace(forward, **both), replace(back, **both)


def _cellular(rates: list[float], delay_ms: float) -> RateSeries:
    """The lab's clock starts at the handshake, and its packets reach the queue after the delay."""
    times_s = np.arange(0, 0.2 * len(rates) - 0.5, 0.01) + 3 * delay_ms / 1e3
    return RateSeries(0.01, tuple(rates[int(time_s / 0.2)] for time_s in times_s))


def _with_queue(link: Link, truth: dict[str, Any]) -> Link:
    if not truth["queue"]:
        return link
    name, *words = truth["queue"].split()
    if red := truth.get("red"):
        # Under tbf, RED's backlog counts the packet that waits for tokens.
        sizes = (red["min_packets"] - 1) * PACKET_BYTES, (red["max_packets"] - 1) * PACKET_BYTES
        return replace(link, queue="red", aqm=Aqm(None, None, *sizes, red["probability"]))
    aqm = Aqm(interval_ms=20) if name == "pie" else None  # its timer of 15 ms takes five ticks of 4 ms
    return replace(link, queue=name, ecn="ecn" in words, aqm=aqm, buffer_bytes=None)


def _cross_flow(flow: dict[str, Any], truth: dict[str, Any]) -> CrossFlow:
    """The lab's times count from its handshake, and a twin's from the first data."""
    rtt_s = 2 * truth["delay_ms"] / 1e3
    size = flow.get("bytes")
    return CrossFlow(
        flow["cc"],
        max(flow["start_s"] - rtt_s, 0.0),
        flow.get("end_s"),
        size and round(size * PACKET_BYTES / _PAYLOAD_BYTES),
        truth.get("rivals_rtt_ms"),
        {("a", "r3"): 0, ("d", "b"): 1}.get((flow["src"], flow["dst"])),
        reverse=flow["dst"] == "a",
    )
