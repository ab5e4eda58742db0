"""How far the fitted rate and buffer move when the receiver's clock is wrong, with and without repair."""

from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from benchmarks.common import data, kernel_paths, percent, print_table, relative_error
from nettwin._infer.estimators.bottleneck import estimate_bottleneck
from nettwin._io.read import read
from nettwin._trace.clocks.repair import repair_clocks
from nettwin._trace.packets import PacketTrace

# Offset in seconds, skew, step in seconds. Each is applied with both signs.
FAULTS = {
    "offset 10 s": (10.0, 0.0, 0.0),
    "skew 100 ppm": (0.0, 100e-6, 0.0),
    "step 50 ms": (0.0, 0.0, 0.05),
    "all three": (10.0, 100e-6, 0.05),
}
TARGET = 0.02


def movement(clean: tuple[float, float], trace: PacketTrace) -> float:
    """The larger of the relative changes of rate and buffer."""
    return max(map(relative_error, rate_and_buffer(trace), clean))


def rate_and_buffer(trace: PacketTrace) -> tuple[float, float]:
    link = estimate_bottleneck(trace).link
    assert link.rate_mbps is not None and link.buffer_bytes is not None
    return link.rate_mbps, link.buffer_bytes


def main() -> None:
    traces = [read(path.trace_file) for path in kernel_paths()]
    clean = [rate_and_buffer(trace) for trace in traces]
    random = np.random.default_rng(1)
    rows = []
    for name, (offset_s, skew, step_s) in FAULTS.items():
        raw, repaired = [], []
        for trace, fitted in zip(traces, clean, strict=True):
            for sign in (1, -1):
                stepped = trace.recv_s > random.uniform(0, trace.duration_s)
                error_s = sign * (offset_s + skew * trace.recv_s + step_s * stepped)
                faulty = replace(trace, recv_s=trace.recv_s + error_s)
                raw.append(movement(fitted, faulty))
                repaired.append(movement(fitted, repair_clocks(faulty)))
        within = [f"{sum(each < TARGET for each in moves)} of {len(moves)}" for moves in (raw, repaired)]
        rows.append([name, *within, percent(max(repaired))])
    print_table(["fault", "within 2 %, unrepaired", "within 2 %, repaired", "worst, repaired"], rows)

    logs = sorted(data("public/pantheon").glob("*/*_datalink_run1.log"))
    sound = traces + [read(log) for log in logs if log.parent.name != "failed-run" and "_mm_" not in log.name]
    files = [*data("lab").glob("*.csv.gz"), *Path(__file__).with_name("data").rglob("*.csv.gz")]
    changed = sum(repair_clocks(trace) is not trace for trace in chain(sound, map(read, files)))
    print_table(["traces with sound clocks", "changed by repair"], [[len(sound) + len(files), changed]])
