"""Throughput, delay and loss of a packet trace, as Pantheon defines them."""

import msgspec
import numpy as np

from nettwin._trace.packets import PacketTrace


class Metrics(msgspec.Struct, frozen=True):
    """What a flow achieved. `p95_delay_ms` is one-way, and None when nothing arrived."""

    packets: int
    throughput_mbps: float
    p95_delay_ms: float | None
    loss_rate: float


def measure(trace: PacketTrace) -> Metrics:
    """Throughput runs from the first delivery to the last; loss is the share of bytes that did not arrive."""
    arrived = trace.delivered
    recv_s = trace.recv_s[arrived]
    if len(recv_s) == 0:
        return Metrics(len(trace), 0.0, None, 1.0 if len(trace) else 0.0)
    delivered_bytes = int(trace.size_bytes[arrived].sum(dtype=np.int64))
    span_s = float(recv_s.max() - recv_s.min())
    delays_s = recv_s - trace.send_s[arrived]
    rank = round(0.95 * (len(delays_s) - 1))
    delays_s.partition(rank)
    return Metrics(
        packets=len(trace),
        throughput_mbps=delivered_bytes * 8e-6 / span_s if span_s > 0 else 0.0,
        p95_delay_ms=float(delays_s[rank]) * 1e3,
        loss_rate=1.0 - delivered_bytes / int(trace.size_bytes.sum(dtype=np.int64)),
    )
