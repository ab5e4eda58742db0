"""iperf3's JSON."""

import json

import numpy as np

from nettwin._io.content import Content
from nettwin._trace.throughput import ThroughputLog


def sniff(content: Content) -> bool:
    return content.is_json and '"test_start"' in content.head_text


def read(content: Content) -> ThroughputLog:
    report = json.loads(content.text)
    rows = [one["streams"] for one in report["intervals"]]
    payload_bytes, retransmits, cwnd_bytes, rtt_us = (
        np.array([sum(stream[key] for stream in row) for row in rows], float)
        for key in ("bytes", "retransmits", "snd_cwnd", "rtt")
    )
    return ThroughputLog(
        np.array([row[0]["end"] for row in rows], float),
        payload_bytes,
        retransmits,
        cwnd_bytes,
        rtt_us / 1e6 / len(rows[0]),
        content.source,
        protocol=report["end"].get("sender_tcp_congestion"),
        connections=len(rows[0]),
        written=True,
        received_mbps=report["end"]["sum_received"]["bits_per_second"] / 1e6,
    )
