"""Propagation delay, and whether the link takes time to send a packet that finds it idle."""

from dataclasses import dataclass

import numpy as np

from nettwin._fit.deliveries import Deliveries

_MAX_STARTS = 50
_MAX_BURST_PACKETS = 128


@dataclass(frozen=True)
class Delay:
    """`burst_bytes` is 0 for store-and-forward. Without `seen_idle` the queue may never have emptied."""

    propagation_s: float
    burst_bytes: int
    seen_idle: bool


def estimate_delay(packets: Deliveries, bytes_per_s: float, packet_bytes: int) -> Delay:
    """The least delay, less the transmission time if the trace shows that the link has one."""
    least_s = float(packets.delay_s.min())
    packet_s = packet_bytes / bytes_per_s
    head_starts = _head_starts(packets, bytes_per_s, packet_s)
    # A flow that starts on an idle link meets the least delay at once; an emptied queue shows it repeatedly.
    at_least = packets.delay_s < least_s + max(0.002, 0.02 * least_s)
    seen_idle = bool(at_least[:3].any() or at_least.mean() > 0.005)
    forwarded_s = float((packets.delay_s - packets.size_bytes / bytes_per_s).min())
    if forwarded_s > -1e-6 and _stores_and_forwards(packets, bytes_per_s, packet_bytes, head_starts):
        return Delay(max(forwarded_s, 0.0), 0, seen_idle)
    extra_bytes = max(0, round(float(np.median(head_starts)))) if head_starts else 0
    return Delay(least_s, packet_bytes + extra_bytes, seen_idle)


def _head_starts(packets: Deliveries, bytes_per_s: float, packet_s: float) -> list[float]:
    """For each burst that found the link idle: the bytes that got through beyond what its rate allows.

    That is 0 on a store-and-forward link, and the depth less a packet in a token bucket.
    """
    wait_s = packets.delay_s - packets.delay_s.min()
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
        return noise_bytes < 1e-4 * packet_bytes
    doubt_bytes = 3 * noise_bytes / len(head_starts) ** 0.5
    return abs(float(np.median(head_starts))) + doubt_bytes < 0.015 * packet_bytes
