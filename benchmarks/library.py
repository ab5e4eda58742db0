"""Speed of the library: listing 10,000 twins, and 50 reactive fits of 200,000 packets.

`NETTWIN_BENCHMARK_SMALL=1` runs 1,000 twins and 2 fits. Times are of whole commands, start-up included.
"""

import json
import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

import nettwin
from benchmarks.common import (
    NETTWIN,
    BenchmarkError,
    median_p90,
    percent,
    print_table,
    relative_error,
    run_process,
)
from nettwin._model.library.gather import gather
from nettwin._model.twin.model import CrossFlow, Link, RateSeries, Twin
from nettwin._model.twin.store import serialised

PACKETS = 200_000


def main() -> None:
    small = bool(os.environ.get("NETTWIN_BENCHMARK_SMALL"))
    count = 1_000 if small else 10_000
    starter = [twin for _, twin in gather(["starter"]).twins]
    series = RateSeries(0.01, tuple(np.random.default_rng(0).uniform(0, 5, 3_000).round(4).tolist()))
    long = [replace(twin, cross_series=series) for twin in starter]
    rows = [_listing("as fitted", starter, count), _listing("with series of 3,000 values", long, count)]
    print_table(("twins listed", "size", "time", "target for 10,000"), rows)
    header = ("reactive fits", "mean packets", "time", "target for 50", "median error of rate", "reproduced")
    print_table((*header, "with cross flows"), [_fits(2 if small else 50)])


def _listing(kind: str, twins: list[Twin], count: int) -> tuple[str, ...]:
    contents = [serialised(twin, kind) for twin in twins]
    with tempfile.TemporaryDirectory() as folder:
        size = sum(
            Path(folder, f"{n}.twin.json").write_bytes(contents[n % len(contents)]) for n in range(count)
        )
        seconds, fields = _timed("library", "list", folder)
    if fields["count"] != count:
        raise BenchmarkError(f"{fields['count']} of {count} twins were listed")
    return f"{count:,}, {kind}", f"{size / 1e6:,.0f} MB", f"{seconds:.2f} s", "1 s"


def _fits(count: int) -> tuple[object, ...]:
    random = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        rates = {str(Path(folder, f"{n}.csv")): float(random.uniform(100, 130)) for n in range(count)}
        for file, rate_mbps in rates.items():
            _write_trace(file, rate_mbps, random)
        seconds, fields = _timed("fit", *rates, "-o", str(Path(folder, "twins")))
        if fields["failed"]:
            raise BenchmarkError(fields["failed"][0]["error"])
        twins = {one["file"]: nettwin.load(one["output"]) for one in fields["fitted"]}
    shared = sum(bool(twin.cross_flows) for twin in twins.values())
    errors = (relative_error(twin.forward.limit_mbps or 0, rates[file]) for file, twin in twins.items())
    checks = [twin.check for twin in twins.values() if twin.check]
    packets = f"{np.mean([check.measured.packets for check in checks]):,.0f}"
    reproduced = sum(check.reproduced for check in checks)
    return count, packets, f"{seconds:.0f} s", "180 s", percent(median_p90(errors)[0]), reproduced, shared


def _write_trace(file: str, rate_mbps: float, random: np.random.Generator) -> None:
    """The first `PACKETS` packets of Cubic beside two flows that come and go."""
    starts = random.uniform(3, 12, 2).tolist()
    flows = tuple(CrossFlow(cc, at, at + 8) for cc, at in zip(("cubic", "reno"), starts, strict=True))
    link = Link(rate_mbps, float(random.uniform(10, 30)), buffer_packets=int(random.integers(300, 700)))
    twin = Twin(link, duration_s=45, cross_traffic="reactive", cross_flows=flows)
    trace = nettwin.simulate(twin, runs=1).trace
    if len(trace) < PACKETS:
        raise BenchmarkError(f"a trace has only {len(trace):,} packets")
    columns = (column[:PACKETS].tolist() for column in (trace.send_s, trace.recv_s, trace.size_bytes))
    lines = "".join(f"{sent:.6f},{got:.6f},{size}\n" for sent, got, size in zip(*columns, strict=True))
    Path(file).write_text("send_s,recv_s,size_bytes\n" + lines.replace("nan", ""))


def _timed(*words: str) -> tuple[float, dict[str, Any]]:
    output, seconds, _ = run_process([*NETTWIN, *words, "--json"])
    return seconds, json.loads(output)
