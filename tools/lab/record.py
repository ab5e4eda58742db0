"""Record a drawn path into files."""

import json
import pathlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from nettwin._files import make_folder, write_bytes, write_text
from tools.lab.capture import Table
from tools.lab.kinds import draw
from tools.lab.path import Path
from tools.lab.runs import each_run, iperf3_report


@dataclass(frozen=True)
class Options:
    out: pathlib.Path
    protocols: Sequence[str]  # the first run of the first one is the trace
    runs: int
    captures: bool = False
    iperf3: bool = False
    tcp_info: bool = False
    kernel: pathlib.Path | None = None


def describe(kind: str, path: Path) -> dict[str, Any]:
    """The truth file, but for its runs."""
    link = {key: getattr(path, key) for key in ("mbps", "delay_ms", "buffer_packets", "queue", "impairment")}
    window = {} if path.receive_buffer is None else {"receive_buffer": path.receive_buffer}
    flows = [
        {key: value for key, value in flow._asdict().items() if value is not None} for flow in path.flows
    ]
    return {"kind": kind, **link, **path.facts, **window, "flows": flows}


def record(kind: str, seed: int, options: Options) -> dict[str, Any]:
    """Write one path's files, and return its truth. The truth file comes last, and so marks a whole set."""
    path, stem, traced = draw(kind, seed), options.out / f"{kind}-{seed}", options.protocols[0]
    truth = describe(kind, path)
    if traced != "cubic":
        truth["trained_on"] = traced
    truth["runs"] = {}
    truth_file = stem.with_suffix(".truth.json")
    for run, captures in each_run(
        path, options.protocols, options.runs, options.tcp_info, seed, options.kernel
    ):
        truth["runs"].setdefault(run.cc, []).append(run.metrics._asdict())
        if (run.cc, run.number) == (traced, 0):
            truth_file.unlink(missing_ok=True)  # an older one would not describe the new trace
            write_text(f"{stem}.csv.gz", _csv(run.packets))
            for side, capture in captures.items() if options.captures else ():
                write_bytes(f"{stem}.{side}.pcap.gz", capture)
        if run.tcp_info is not None:
            make_folder(f"{stem}.runs")
            write_text(f"{stem}.runs/{run.cc}{run.number}.csv.gz", _csv(run.packets))
            write_text(f"{stem}.runs/{run.cc}{run.number}.tcp-info.csv.gz", _csv(run.tcp_info))
    if options.iperf3:
        write_bytes(f"{stem}.iperf3.json", iperf3_report(path, traced, options.kernel))
    write_text(truth_file, json.dumps(truth) + "\n")
    return truth


def _csv(table: Table) -> str:
    """Six decimals keep a capture's microseconds. NaN is an empty cell."""
    names = table.dtype.names or ()
    line = ",".join("%.6f" if table.dtype[name].kind == "f" else "%d" for name in names) + "\n"
    return ",".join(names) + "\n" + "".join(line % row for row in table.tolist()).replace("nan", "")
