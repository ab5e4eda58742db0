"""Real transfers, each captured on one host, beside what tshark reads in them."""

import shutil
from pathlib import Path

import numpy as np

import nettwin
from benchmarks.common import BenchmarkError, data, print_table, run_process
from nettwin._parallel.mapping import Workers

_FIELDS = ("frame.time_relative", "tcp.srcport", "tcp.len", "tcp.nxtseq", "tcp.analysis.initial_rtt")


def by_tshark(file: Path) -> tuple[float, float]:
    """The larger direction in Mbit/s, from its first data to its last, and the handshake in ms."""
    flags = [word for field in _FIELDS for word in ("-e", field)]
    printed = run_process(["tshark", "-r", str(file), "-Y", "tcp.len > 1", "-T", "fields", *flags])[0]
    rows = np.array([[float(cell or "nan") for cell in line.split("\t")] for line in printed.splitlines()])
    port = max(set(rows[:, 1]), key=lambda port: rows[rows[:, 1] == port, 2].sum())
    time_s, _, size, end, rtt_s = rows[rows[:, 1] == port].T
    return (end.max() - (end - size).min()) * 8e-6 / np.ptp(time_s), 1e3 * rtt_s[0]


def row(file: Path) -> list[str]:
    trace, (mbps, rtt_ms) = nettwin.read(file), by_tshark(file)
    twin = nettwin.fit(trace)
    failure = next((text for text in twin.warnings if "does not reproduce" in text), None)
    handshake = "none" if np.isnan(rtt_ms) else f"{rtt_ms:,.1f}"
    return [
        file.name.partition(".")[0],
        f"{trace.goodput_mbps:,.2f} / {mbps:,.2f}",
        f"{1e3 * trace.least_rtt_s:,.1f} / {handshake}",
        "fails: " + failure.split("; ")[1] if failure else "passes",
    ]


def main() -> None:
    if not shutil.which("tshark"):
        raise BenchmarkError("install tshark")
    rows = dict(Workers().run(row, sorted(data("public/one-host").glob("*.pcap.gz"))))
    header = ["capture", "goodput / tshark's, Mbit/s", "least RTT / tshark's handshake, ms", "self-check"]
    print_table(header, [rows[place] for place in sorted(rows)])
