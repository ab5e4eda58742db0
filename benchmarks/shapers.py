"""Links fitted to captures: through a hardware shaper or policer, and through the kernel's tbf."""

import json
import re

import numpy as np

from benchmarks.common import PACKET_BYTES, data, median_p90, percent, print_table, relative_error
from nettwin._infer.estimators.bottleneck import estimate_bottleneck
from nettwin._infer.estimators.replay import estimate_cross_traffic
from nettwin._io.transfer.read import read_transfer

ETHERNET_BYTES = 38
"""Header, checksum, preamble and the gap between frames."""


def print_hardware_table() -> None:
    rows, errors = [], []
    for capture in sorted(data("public/pcap-sender").glob("*.pcap.xz")):
        named = dict(re.findall(r"([A-Z]+)=([\d.]+)", capture.name))
        true_mbps = float(named.get("SCIR") or named["PCIR"]) / 1e6
        trace = read_transfer(capture)
        found = estimate_bottleneck(trace)
        link = found.link
        assert link.limit_mbps is not None
        framed_mbps = link.limit_mbps * (1 + ETHERNET_BYTES / found.packet_bytes)
        if "SCIR" in named:
            errors.append([relative_error(mbps, true_mbps) for mbps in (link.limit_mbps, framed_mbps)])
        settings = [f"{key}={named[key]}" for key in ("SBC", "PBC", "LOSS", "XT") if float(named.get(key, 0))]
        rows.append(
            [
                f"{'shaper' if 'SCIR' in named else 'policer'}, {true_mbps:g} Mbit/s, {' '.join(settings)}",
                "policer" if link.policer else "queue",
                f"{link.limit_mbps:.3f}",
                f"{link.policer.burst_bytes if link.policer else link.burst_bytes:,}",
                f"{'at least ' if 'buffer' in found.bounds else ''}{link.buffer_bytes:,}",
                percent(link.loss_rate),
                f"{np.mean(estimate_cross_traffic(trace, link).mbps):.2f}",
            ]
        )
    print_table(
        ["set up as", "found", "Mbit/s", "bucket, B", "buffer, B", "random loss", "cross Mbit/s"], rows
    )
    columns = zip(("in IP bytes", "with framing"), zip(*errors, strict=True), strict=True)
    rows = [[name, *map(percent, median_p90(column))] for name, column in columns]
    print_table(["the shapers' rate", "median error", "90th percentile"], rows)


def print_kernel_table() -> None:
    rows = []
    for folder in sorted(data("kernel").glob("pair-*")):
        truth = json.loads((folder / "truth.json").read_text())
        for sides, receiver in (("sender", None), ("both", folder / "receiver.pcap.gz")):
            link = estimate_bottleneck(read_transfer(folder / "sender.pcap.gz", receiver)).link
            assert link.rate_mbps is not None and link.buffer_bytes is not None
            rate_error = relative_error(link.rate_mbps, truth["mbps"])
            buffer_error = relative_error(link.buffer_bytes, truth["buffer_packets"] * PACKET_BYTES)
            rows.append([folder.name, sides, percent(rate_error, 2), percent(buffer_error)])
    print_table(["capture", "sides", "rate error", "buffer error"], rows)


def main() -> None:
    print_hardware_table()
    print_kernel_table()
