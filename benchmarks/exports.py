"""Cubic in the ns-3 and ns-2 exports against the engine and the kernel, on the recorded paths' true links.

Needs g++, ns-3's development files and ns-2 (Debian: libns3-dev, ns2).
"""

import json
import subprocess
import tempfile
from pathlib import Path

import nettwin
from benchmarks.accuracy.truth import true_twin
from benchmarks.common import BenchmarkError, kernel_paths, median_p90, percent, print_table, relative_error

PATHS = 8  # the slowest links, as both simulators take time for each packet
KEYS = ("throughput_mbps", "p95_delay_ms")


def run_export(twin: nettwin.Twin, to: str, folder: Path) -> dict[str, float]:
    """The figures that the export prints. An ns-3 program already built in `folder` is kept."""
    command = nettwin.export(twin, to, folder).command
    if (folder / "twin").exists():
        (folder / "twin").touch()
    done = subprocess.run(command, shell=True, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise BenchmarkError(f"the {to} export failed; is the simulator installed? {done.stderr[-300:]}")
    figures: dict[str, float] = json.loads(next(x for x in done.stdout.splitlines() if x.startswith("{")))
    return figures


def main() -> None:
    paths = sorted(kernel_paths(), key=lambda path: path.truth["mbps"])[:PATHS]
    twins = [true_twin(path) for path in paths]
    results = {
        "kernel": [{key: path.mean("cubic", key) for key in KEYS} for path in paths],
        "engine": [nettwin.simulate(twin).to_dict() for twin in twins],
    }
    with tempfile.TemporaryDirectory() as folder:
        for to in ("ns3", "ns2"):
            results[to] = [run_export(twin, to, Path(folder, to)) for twin in twins]
    rows = []
    for tool, reference in [
        ("ns3", "engine"),
        ("ns2", "engine"),
        *((t, "kernel") for t in ("ns3", "ns2", "engine")),
    ]:
        pairs = list(zip(results[tool], results[reference], strict=True))
        errors = [[relative_error(one[key], other[key]) for one, other in pairs] for key in KEYS]
        cells = [f"{percent(median_p90(e)[0])} ({percent(max(e))})" for e in errors]
        rows.append([name.replace("ns", "ns-") for name in (tool, reference)] + cells)
    print(f"{len(paths)} paths, up to {paths[-1].truth['mbps']} Mbit/s: median difference (largest)\n")
    print_table(["tool", "against", "throughput", "p95 delay"], rows)
