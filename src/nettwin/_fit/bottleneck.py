"""Rate, propagation delay and buffer of a path's bottleneck, from one packet trace."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from nettwin._errors import InputError
from nettwin._fit.deliveries import BYTES_PER_MBIT, Deliveries, deliveries, without_tail
from nettwin._fit.link_buffer import estimate_buffer
from nettwin._fit.link_delay import Delay, estimate_delay
from nettwin._fit.link_rate import Rate, estimate_rate
from nettwin._fit.paper_estimators import paper_buffer, paper_delay, paper_rate
from nettwin._trace.packets import PacketTrace
from nettwin._twin.model import Link

__all__ = ["Bottleneck", "Estimators", "estimate_bottleneck", "without_tail"]

Estimators = Literal["default", "paper"]

_BOUND_WARNINGS = {
    "rate": "The rate is only a lower bound: the flow was never seen to fill the link. "
    "Record a bulk Cubic transfer to measure it.",
    "delay": "The delay is only an upper bound: the queue may never have been empty. "
    "Start recording while the path is idle to measure it.",
    "buffer": "The buffer is only a lower bound: it never overflowed. "
    "A longer Cubic transfer may fill it, unless it has no limit.",
}


@dataclass(frozen=True)
class Bottleneck:
    """The link that explains a trace. `bounds` names the estimates that the trace only bounds, as in Twin."""

    link: Link
    packet_bytes: int
    bounds: dict[str, Literal["lower", "upper"]]
    warnings: tuple[str, ...]


def estimate_bottleneck(trace: PacketTrace, estimators: Estimators = "default") -> Bottleneck:
    """Estimate the link. Pass the whole trace: packets still queued at its end bound the buffer."""
    packets = deliveries(trace)
    packet_bytes = _full_packet_bytes(packets)
    if estimators == "default":
        rate = estimate_rate(packets, packet_bytes)
        delay = estimate_delay(packets, rate.bytes_per_s, packet_bytes)
        buffer = estimate_buffer(trace, rate.bytes_per_s, delay.propagation_s, packet_bytes)
    elif estimators == "paper":
        rate = Rate(paper_rate(packets), saturated=True)
        delay = Delay(paper_delay(packets, rate.bytes_per_s), packet_bytes)
        buffer = paper_buffer(trace, rate.bytes_per_s, delay.propagation_s, packet_bytes)
    else:
        raise InputError(f"Unknown estimators {estimators!r}. Choose 'default' or 'paper'.")

    bounds: dict[str, Literal["lower", "upper"]] = {}
    if not rate.saturated:
        bounds["rate"] = "lower"
    if delay.basis == "bound":
        bounds["delay"] = "upper"
    if not buffer.overflowed:
        bounds["buffer"] = "lower"
    warnings = [_BOUND_WARNINGS[name] for name in bounds]
    if delay.basis == "acks":
        warnings.append(
            "The queue may never have been empty, so the delay is the time that ACKs took to return, "
            "which assumes the same delay both ways. Start recording while the path is idle to measure it."
        )
    if delay.propagation_s < 0:
        warnings.append(
            f"Packets arrive up to {-delay.propagation_s * 1e3:.3g} ms before they were sent, so the two "
            "clocks disagree and the delay is set to 0. Synchronise the clocks and record again."
        )
    link = Link(
        rate_mbps=float(f"{rate.bytes_per_s / BYTES_PER_MBIT:.6g}"),
        delay_ms=round(max(delay.propagation_s, 0.0) * 1e3, 4),
        buffer_bytes=buffer.size_bytes,
        burst_bytes=delay.burst_bytes,
    )
    return Bottleneck(link, packet_bytes, bounds, tuple(warnings))


def _full_packet_bytes(packets: Deliveries) -> int:
    """The packet size that carried the most bytes."""
    sizes, counts = np.unique(packets.size_bytes, return_counts=True)
    return int(sizes[(sizes * counts).argmax()])
