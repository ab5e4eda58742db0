"""Rate, propagation delay and buffer of a path's bottleneck, from one packet trace."""

from dataclasses import dataclass, replace
from typing import Literal

from nettwin._errors import InputError
from nettwin._infer.estimators.buffer import estimate_buffer
from nettwin._infer.estimators.delay import Delay, estimate_delay
from nettwin._infer.estimators.deliveries import JITTER_S, Deliveries, deliveries
from nettwin._infer.estimators.ibox import paper_buffer, paper_delay, paper_rate
from nettwin._infer.estimators.loss import classify_losses
from nettwin._infer.estimators.rate import Rate, estimate_rate
from nettwin._infer.estimators.token_bucket import (
    Bucket,
    find_dropper,
    find_shaper,
    is_policer,
    least_depth,
    least_line_rate,
)
from nettwin._model.twin.model import Link, Policer
from nettwin._trace.packets import PacketTrace
from nettwin._units import BYTES_PER_MBIT

Estimators = Literal["default", "paper"]


@dataclass(frozen=True)
class Bottleneck:
    """The link that explains a trace. `bounds` names the estimates that the trace only bounds, as in Twin.

    `warnings` hold whatever else the path turns out to have.
    """

    link: Link
    packet_bytes: int
    bounds: dict[str, Literal["lower", "upper"]]
    warnings: tuple[str, ...]


def estimate_bottleneck(
    trace: PacketTrace,
    estimators: Estimators = "default",
    packets: Deliveries | None = None,
    rate: Rate | None = None,
) -> Bottleneck:
    """Estimate the link. Pass the whole trace: packets still queued at its end bound the buffer.

    `packets` are its deliveries and `rate` their first reading, if those are at hand.
    """
    packets = packets or deliveries(trace)
    packet_bytes = packets.packet_bytes
    policer, loss_rate = None, 0.0
    if estimators == "default":
        rate, delay, policer = _transmitter(trace, packets, rate or estimate_rate(packets))
        losses = classify_losses(trace, packets, policed=policer is not None)
        loss_rate = float(f"{losses.random_rate:.3g}")
        buffer = estimate_buffer(
            trace, packets, losses.overflows, rate.bytes_per_s, delay.propagation_s, packet_bytes
        )
    elif estimators == "paper":
        rate = Rate(paper_rate(packets), saturated=True)
        delay = Delay(paper_delay(packets, rate.bytes_per_s), packet_bytes)
        buffer = paper_buffer(trace, rate.bytes_per_s, delay.propagation_s, packet_bytes)
    else:
        raise InputError(f"unknown estimators {estimators!r}; choose 'default' or 'paper'")

    bounds: dict[str, Literal["lower", "upper"]] = {}
    if not rate.saturated and policer is None:
        bounds["rate"] = "lower"
    if delay.basis == "bound":
        bounds["delay"] = "upper"
    if not buffer.overflowed:
        bounds["buffer"] = "lower"
    link = Link(
        rate_mbps=_mbps(rate.bytes_per_s),
        delay_ms=round(max(delay.propagation_s, 0.0) * 1e3, 4),
        buffer_bytes=buffer.size_bytes,
        loss_rate=loss_rate,
        burst_bytes=delay.burst_bytes,
        policer=policer,
    )
    return Bottleneck(link, packet_bytes, bounds, _delay_warnings(delay))


def _transmitter(trace: PacketTrace, packets: Deliveries, rate: Rate) -> tuple[Rate, Delay, Policer | None]:
    """The rate and delay of a plain link or a shaper, and the policer ahead of it if there is one."""
    packet_bytes = packets.packet_bytes
    delay = estimate_delay(packets, rate.bytes_per_s, packet_bytes)
    dropper = find_dropper(trace, packets)
    plain = Bucket(rate.bytes_per_s, max(delay.burst_bytes, packet_bytes))
    shaper = find_shaper(packets, plain, dropper, packet_bytes)
    policer = None
    if dropper is not None and is_policer(dropper, trace, packets):
        policer = Policer(_mbps(dropper.bytes_per_s), max(packet_bytes, round(dropper.depth_bytes)))
    if shaper is not None:
        if dropper is not None and dropper.bytes_per_s > 0.8 * shaper.bytes_per_s:
            policer = None
        delay = Delay(float(packets.delay_s.min()), round(shaper.depth_bytes))
        return Rate(shaper.bytes_per_s, saturated=True), delay, policer
    if policer is not None or not rate.saturated:
        # The flow's long-run rate says little of a link that it seldom filled, but its bursts do.
        least = least_line_rate(packets, 2 * packet_bytes)
        if least > 1.05 * rate.bytes_per_s:
            return replace(rate, bytes_per_s=least), estimate_delay(packets, least, packet_bytes), policer
    if rate.saturated and policer is None:
        # Cross traffic spoils the fit of a shaper, but a burst that passed at once still proves its depth.
        depth_bytes = least_depth(packets, rate.bytes_per_s)
        if depth_bytes > 2 * plain.depth_bytes + 4 * packet_bytes + JITTER_S * rate.bytes_per_s:
            delay = replace(delay, burst_bytes=round(depth_bytes))
    return rate, delay, policer


def _delay_warnings(delay: Delay) -> tuple[str, ...]:
    warnings = []
    if delay.basis == "bound":
        warnings.append(
            "the delay is only an upper bound: the queue may never have been empty; "
            "start recording while the path is idle to measure it"
        )
    if delay.basis == "acks":
        warnings.append(
            "the queue may never have been empty, so the delay is the time that ACKs took to return, "
            "which assumes the same delay both ways; start recording while the path is idle to measure it"
        )
    if delay.propagation_s < 0:
        warnings.append(
            f"packets arrive up to {-delay.propagation_s * 1e3:.3g} ms before they were sent, so the two "
            "clocks disagree and the delay is set to 0; synchronise the clocks and record again"
        )
    return tuple(warnings)


def _mbps(bytes_per_s: float) -> float:
    return float(f"{bytes_per_s / BYTES_PER_MBIT:.6g}")
