"""A small reference link, independent of the engine, that makes traces whose truth is known."""

import heapq
import itertools
from collections import deque

import numpy as np
import pytest

from nettwin._trace.packets import PacketTrace


class Fifo:
    """A drop-tail queue before a transmitter; a token bucket if `burst` is above 0."""

    def __init__(self, mbps, buffer_packets, burst=0):
        self.rate, self.limit, self.burst = mbps * 125_000, buffer_packets * 1500, burst
        self.busy_until, self.queue, self.held = -1e9, deque(), 0

    def offer(self, now, size):
        """When the packet leaves, or NaN if it is dropped."""
        while self.queue and self.queue[0][0] <= now:
            self.held -= self.queue.popleft()[1]
        if self.held + size > self.limit:
            return np.nan
        self.busy_until = max(self.busy_until, now - self.burst / self.rate) + size / self.rate
        self.queue.append((self.busy_until, size))
        self.held += size
        return max(now, self.busy_until)


def _run_link(
    mbps=10, delay_ms=20, buffer_packets=50, *, burst=0, seconds=10, cross=(), cross_flows=0, sizes=(1500,),
    paced=False, max_window=1e9, clock=lambda time_s: time_s,
):  # fmt: skip
    """The trace of an AIMD flow.

    `cross` holds (Mbit/s, start, end) of Poisson traffic. `cross_flows` more AIMD flows start 3 s earlier.
    `clock` maps the time when a packet reaches the receiver to the time when the receiver sees it.
    """
    rng, link, delay_s = np.random.default_rng(0), Fifo(mbps, buffer_packets, burst), delay_ms / 1e3
    events = [(-3.0 + 0.1 * flow if flow else 0.0, "wake", flow, 0.0) for flow in range(cross_flows + 1)]
    for cross_mbps, start, end in cross:
        count = round(cross_mbps * 125_000 * (end - start) / 1500)
        events += [(time_s, "cross", -1, 0.0) for time_s in rng.uniform(start, end, count).tolist()]
    heapq.heapify(events)
    flows = [
        {"window": 10.0, "limit": 1e9, "flight": 0, "cut": -9.0, "rtt": 2 * delay_s, "next": -9.0}
        for _ in range(cross_flows + 1)
    ]
    rows, size_cycle = [], itertools.cycle(sizes)
    while events and events[0][0] < seconds:
        now, kind, number, sent = heapq.heappop(events)
        if kind == "cross":
            link.offer(now, 1500)
            continue
        flow = flows[number]
        flow["flight"] -= kind != "wake"
        if kind == "ack":
            flow["window"] += 1 if flow["window"] < flow["limit"] else 1 / flow["window"]
            flow["rtt"] = now - sent
        elif kind == "loss" and sent > flow["cut"]:
            flow["window"] = flow["limit"] = max(2.0, 0.7 * flow["window"])
            flow["cut"] = now
        while flow["flight"] + 1 <= min(flow["window"], max_window) and now >= flow["next"]:
            size = 1500 if number else next(size_cycle)
            left = link.offer(now, size)
            flow["flight"] += 1
            seen = np.nan if np.isnan(left) else clock(left + delay_s)
            if np.isnan(left):
                heapq.heappush(events, (max(now, link.busy_until) + 2 * delay_s, "loss", number, now))
            else:
                heapq.heappush(events, (seen + delay_s, "ack", number, now))
            if number == 0:
                rows.append((now, seen, size))
            if paced and number == 0:
                flow["next"] = now + flow["rtt"] / min(flow["window"], max_window) / 1.2
                heapq.heappush(events, (flow["next"], "wake", 0, 0.0))
    send_s, recv_s, size_bytes = np.array(rows).T.copy()
    return PacketTrace(send_s, recv_s, size_bytes.astype(np.int32))


@pytest.fixture(scope="session")
def run_link():
    """Makes the trace of a flow on the reference link; by default 10 Mbit/s, 20 ms and 50 packets."""
    return _run_link
