"""Propagation delay, and whether the link takes time to send a packet that finds it idle."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from nettwin._infer.estimators.deliveries import JITTER_S, Deliveries
from nettwin._trace.clocks.echo import echo_line, keeps_own_time
from nettwin._trace.clocks.series import Delays
from nettwin._trace.packets import Floats

_CLOCK_S = 0.0002
_FIRST_PACKETS = 10
_MAX_STARTS = 50
_MAX_BURST_PACKETS = 128


@dataclass(frozen=True)
class Delay:
    """`burst_bytes` is 0 for store-and-forward. `basis` is the evidence for the delay.

    "idle": the least delay, on an empty queue. "acks": the queue never emptied, and this is the time that
    ACKs took to return. "bound": the least delay, which may include a queue.
    """

    propagation_s: float
    burst_bytes: int
    basis: Literal["idle", "acks", "bound"] = "idle"


def estimate_delay(packets: Deliveries, bytes_per_s: float, packet_bytes: int) -> Delay:
    """The least delay, less the transmission time if the trace shows that the link has one."""
    least_s = float(packets.delay_s.min())
    packet_s = packet_bytes / bytes_per_s
    wait_s, band_s = packets.wait_s, max(packet_s, JITTER_S)
    began_low, piles_up = wait_s[:_FIRST_PACKETS].min() < band_s, _piles_up(wait_s, band_s)
    head_starts = _head_starts(packets, bytes_per_s, packet_s) if began_low or piles_up else []
    forwarded_s = float((packets.delay_s - packets.size_bytes / bytes_per_s).min())
    if forwarded_s > -1e-6 and _stores_and_forwards(packets, bytes_per_s, packet_bytes, head_starts):
        delay = Delay(max(forwarded_s, 0.0), 0)
    else:
        extra_bytes = max(0, round(float(np.median(head_starts)))) if head_starts else 0
        delay = Delay(least_s, packet_bytes + extra_bytes)
    if piles_up or (began_low and _revisits_least(packets, wait_s, packet_s)):
        return delay
    return_s = _ack_return_s(packets, packet_s)
    if return_s is None:
        return delay if began_low else replace(delay, basis="bound")
    if return_s > delay.propagation_s - 1.5 * band_s:
        return delay
    if began_low:
        # Either the flow joined a standing queue at its shortest, or the path is quicker on the way back.
        return replace(delay, basis="bound")
    return Delay(return_s, min(delay.burst_bytes, packet_bytes), "acks")


def _ack_return_s(packets: Deliveries, packet_s: float) -> float | None:
    """The lag at which sends echo deliveries, if one stands out from the rhythm of the link itself."""
    if keeps_own_time(packets.send_s):
        return None
    line = echo_line(packets.send_s, Delays(packets.send_s, packets.delay_s), max_skew=0.0)
    return line.lag_s if line is not None and line.lag_s > 1.5 * packet_s else None


def _piles_up(wait_s: Floats, band_s: float) -> bool:
    """Whether delays gather at their least, as on an empty queue; under a standing queue they thin out."""
    at_least = int(np.count_nonzero(wait_s < band_s))
    per_band_above = (int(np.count_nonzero(wait_s < 4 * band_s)) - at_least) / 3
    return at_least > max(0.005 * len(wait_s), 2 * per_band_above)


def _revisits_least(packets: Deliveries, wait_s: Floats, packet_s: float) -> bool:
    """Whether a second burst, after a pause, met the very same least delay, as slow start does when alone."""
    paused = np.diff(packets.send_s, prepend=-np.inf) > 2 * packet_s
    return int(np.count_nonzero(paused & (wait_s < max(0.1 * packet_s, _CLOCK_S)))) >= 2


def _head_starts(packets: Deliveries, bytes_per_s: float, packet_s: float) -> list[float]:
    """For each burst that found the link idle: the bytes that got through beyond what its rate allows.

    That is 0 on a store-and-forward link, and the depth less a packet in a token bucket.
    """
    wait_s = packets.wait_s
    idle_s = np.diff(packets.recv_s, prepend=-np.inf)
    starts = np.flatnonzero((wait_s < 0.5 * packet_s) & (idle_s > 1.5 * packet_s))
    found: list[float] = []
    for start in starts[np.argsort(-idle_s[starts])[: 4 * _MAX_STARTS]]:
        following = slice(start + 1, start + _MAX_BURST_PACKETS)
        queued = np.flatnonzero(wait_s[following] > wait_s[start] + 0.3 * packet_s)
        if len(queued) == 0:
            continue
        end = start + 1 + queued[0]
        burst_bytes = packets.total_bytes[end] - packets.total_bytes[start]
        head_start = burst_bytes - (packets.recv_s[end] - packets.recv_s[start]) * bytes_per_s
        # Much less than nothing means that the link fell idle again, or served other traffic.
        if head_start > -0.25 * packet_s * bytes_per_s:
            found.append(float(head_start))
        if len(found) == _MAX_STARTS:
            break
    return found


def _stores_and_forwards(
    packets: Deliveries, bytes_per_s: float, packet_bytes: int, head_starts: list[float]
) -> bool:
    """Whether the least delay grows with size, or else bursts get no head start, beyond doubt from noise."""
    small = packets.size_bytes < packet_bytes / 2
    if small.any():
        forwarded_s = packets.delay_s - packets.size_bytes / bytes_per_s
        mismatch_s = abs(forwarded_s[small].min() - forwarded_s[~small].min())
        if mismatch_s < 0.1 * packet_bytes / bytes_per_s:
            return True
    surplus_bytes = np.abs(np.diff(packets.recv_s) * bytes_per_s - packets.size_bytes[1:])
    back_to_back = surplus_bytes[surplus_bytes < packet_bytes / 2]
    if len(back_to_back) == 0:
        return False
    noise_bytes = float(np.median(back_to_back))
    if not head_starts:
        # Only a simulator keeps time this exactly, and simulated links store and forward as a rule.
        return noise_bytes < 1e-6 * bytes_per_s
    doubt_bytes = 3 * noise_bytes / math.sqrt(len(head_starts))
    return abs(float(np.median(head_starts))) + doubt_bytes < 0.015 * packet_bytes
