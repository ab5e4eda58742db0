"""The buffer's size, from how long the packets next to a drop had to wait."""

import math
from dataclasses import dataclass

import numpy as np

from nettwin._fit.deliveries import without_tail
from nettwin._trace.packets import PacketTrace


@dataclass(frozen=True)
class Buffer:
    """Without `overflowed`, the size is only the most that the buffer was seen to hold."""

    size_bytes: int
    overflowed: bool


def estimate_buffer(
    trace: PacketTrace, bytes_per_s: float, propagation_s: float, packet_bytes: int
) -> Buffer:
    """The buffer, counting the packet being sent. `trace` still has the packets in flight at its end."""
    settled = without_tail(trace)
    arrived = np.flatnonzero(settled.delivered)
    backlog_bytes = (settled.recv_s[arrived] - settled.send_s[arrived] - propagation_s) * bytes_per_s
    before_drop = np.flatnonzero(np.diff(arrived) > 1)
    at_drops = np.maximum(backlog_bytes[before_drop], backlog_bytes[before_drop + 1])
    # A loss beside a queue much shorter than is often seen was no overflow.
    at_drops = at_drops[at_drops >= 0.7 * np.quantile(backlog_bytes, 0.9)]
    if len(at_drops):
        return Buffer(_whole_packets(float(np.median(at_drops)), packet_bytes), overflowed=True)
    held_bytes = max(
        float(backlog_bytes.max()), _queued_at_end(trace, len(settled), bytes_per_s, propagation_s)
    )
    return Buffer(_whole_packets(held_bytes, packet_bytes), overflowed=False)


def _queued_at_end(trace: PacketTrace, settled: int, bytes_per_s: float, propagation_s: float) -> float:
    """The longest queue made by the packets from `settled` on, still in flight when the log ended."""
    served_s = np.maximum(trace.send_s[settled:] - (np.nanmax(trace.recv_s) - propagation_s), 0)
    sent_bytes = np.cumsum(trace.size_bytes[settled:], dtype=np.int64)
    return float((sent_bytes - served_s * bytes_per_s).max(initial=0))


def _whole_packets(backlog_bytes: float, packet_bytes: int) -> int:
    """Round up: a wait leaves out the part of the first packet already sent, which still takes up room."""
    return max(1, math.ceil(backlog_bytes / packet_bytes - 0.01)) * packet_bytes
