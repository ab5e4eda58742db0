"""Accuracy of the fitted link and of the replayed cross traffic, beside the iBox paper's estimators."""

import re

import numpy as np

from benchmarks.common import (
    PACKET_BYTES,
    KernelPath,
    data,
    kernel_paths,
    median_p90,
    percent,
    print_table,
    relative_error,
)
from nettwin._infer.estimators.bottleneck import Estimators, estimate_bottleneck
from nettwin._infer.estimators.replay import estimate_cross_traffic
from nettwin._io.read import read
from nettwin._trace.packets import PacketTrace

ESTIMATORS: tuple[Estimators, ...] = ("default", "paper")
STEPS_PER_SECOND = 10


def path_errors(path: KernelPath, trace: PacketTrace, estimators: Estimators) -> tuple[float, ...]:
    """Relative errors of rate, delay and buffer, then the cross traffic's RMSE over the link rate."""
    truth, link = path.truth, estimate_bottleneck(trace, estimators).link
    assert link.rate_mbps is not None and link.buffer_bytes is not None
    steps = np.array(estimate_cross_traffic(trace, link, 1 / STEPS_PER_SECOND).mbps)
    true_mbps = truth["cross_mbps_per_second"]
    mbps = [
        steps[start : start + STEPS_PER_SECOND].mean() for start in range(0, len(steps), STEPS_PER_SECOND)
    ]
    seconds = min(len(mbps), len(true_mbps))
    rmse = float(np.sqrt(np.mean(np.subtract(mbps[:seconds], true_mbps[:seconds]) ** 2)))
    return (
        relative_error(link.rate_mbps, truth["mbps"]),
        relative_error(link.delay_ms, truth["delay_ms"]),
        relative_error(link.buffer_bytes, truth["buffer_packets"] * PACKET_BYTES),
        rmse / truth["mbps"],
    )


def print_kernel_table() -> None:
    traces = [(path, read(path.trace_file)) for path in kernel_paths()]
    rows = []
    for estimators in ESTIMATORS:
        *link_errors, cross = zip(*(path_errors(*each, estimators) for each in traces), strict=True)
        cells = [" / ".join(percent(value, 2) for value in median_p90(errors)) for errors in link_errors]
        rows.append([estimators, *cells, " / ".join(f"{value:.3f}" for value in median_p90(cross))])
    print(f"Median / 90th percentile of the error on {len(traces)} kernel paths:\n")
    print_table(["estimators", "rate", "delay", "buffer", "cross traffic, RMSE / link rate"], rows)


def print_pantheon_table() -> None:
    rows = []
    for log in sorted(data("public/pantheon").glob("*mbps_*ms/cubic_datalink_run1.log")):
        trace = read(log)
        row = ["{} Mbit/s, {} ms".format(*re.findall(r"\d+", log.parent.name))]
        for estimators in ESTIMATORS:
            found = estimate_bottleneck(trace, estimators)
            row.append(f"{found.link.rate_mbps:.3f} Mbit/s, {found.link.delay_ms:.1f} ms")
            row.append(f"{'at least ' if 'buffer' in found.bounds else ''}{found.link.buffer_bytes:,} B")
        rows.append(row)
    print("Pantheon's Cubic over Mahimahi, whose queue has no limit:\n")
    print_table(["link", "default", "its buffer", "paper", "its buffer"], rows)


def main() -> None:
    print_kernel_table()
    print_pantheon_table()
