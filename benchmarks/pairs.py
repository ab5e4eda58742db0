"""Traces from captures: the link found in known ones, and agreement with another tool's matching."""

import csv
import json
from datetime import datetime

import numpy as np

from benchmarks.common import PACKET_BYTES, data, percent, print_table, relative_error
from nettwin import fit
from nettwin._io.transfer.read import read_transfer


def print_kernel_table() -> None:
    rows = []
    for name in ("pair-plain", "pair-offload"):
        folder = data(f"kernel/{name}")
        truth = json.loads((folder / "truth.json").read_text())
        both = read_transfer(folder / "sender.pcap.gz", folder / "receiver.pcap.gz")
        for sides, trace in (("both", both), ("sender", read_transfer(folder / "sender.pcap.gz"))):
            link = fit(trace, cross_traffic="none").forward
            errors = (
                relative_error(link.rate_mbps, truth["mbps"]),
                relative_error(link.delay_ms, truth["delay_ms"]),
                relative_error(link.buffer_bytes, truth["buffer_packets"] * PACKET_BYTES),
            )
            gap_ms = 1e3 * np.nanquantile(np.abs(trace.recv_s - both.recv_s[: len(trace)]), 0.95)
            gap = "" if trace is both else f"{gap_ms:.2f} ms"
            rows.append([name, sides, *map(percent, errors), int((~trace.delivered).sum()), gap])
    print_table(["capture", "sides", "rate", "delay", "buffer", "losses", "p95 gap to both sides"], rows)


def print_peer_table() -> None:
    folder, rows = data("public/pcap-pairs/iperf3"), []
    for table, sender, receiver in (
        ("iperf3_udp.5201", "iperf3_udp_client", "iperf3_udp_server"),
        ("tcp_rst.41599", "tcp_rst_sndr", "tcp_rst_rcvr"),
    ):
        trace = read_transfer(folder / f"{sender}.pcap", folder / f"{receiver}.pcap")
        ours_us = np.round(1e6 * (trace.recv_s - trace.send_s)[trace.delivered])
        with (folder / f"{table}.csv").open() as file:
            arrived = [row for row in csv.DictReader(file) if row["lost"] == "false"]
        times = [[datetime.fromisoformat(row[key]) for key in ("ts_sent", "ts_rcvd")] for row in arrived]
        theirs_us = np.round([1e6 * (recv - send).total_seconds() for send, recv in times])
        same = percent(float(np.isin(theirs_us, ours_us).mean()))
        medians = (f"{np.median(each) / 1e3:.3f} ms" for each in (ours_us, theirs_us))
        rows.append([table, f"{len(ours_us):,} / {len(theirs_us):,}", " / ".join(medians), same])
    print_table(["table", "arrivals, ours / theirs", "median delay", "their delays among ours"], rows)


def main() -> None:
    print_kernel_table()
    print_peer_table()
