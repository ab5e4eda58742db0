"""The kernel's real BBR through twins that were fitted on Cubic, against its runs on the recorded paths.

`NETTWIN_BENCHMARK_PATHS=path101,path113` takes only those paths, and `NETTWIN_BENCHMARK_SMALL=1` the first 3.
"""

import os
import statistics
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nettwin
from benchmarks.common import (
    BenchmarkError,
    KernelPath,
    kernel_paths,
    median_p90,
    percent,
    print_table,
    relative_error,
)
from benchmarks.peers.testbed import behind_twin, received_mbps, require

STARTER = Path(nettwin.__file__).parent / "_model" / "library" / "starter"
AT_ONCE = 7  # the paths are slow, 10 Mbit/s on average
_BBR = 'exec iperf3 -c "$NETTWIN_HOST" -J -C bbr -t 30'


def main() -> None:
    require("iperf3", "ss")
    paths = _chosen()
    with ThreadPoolExecutor(AT_ONCE) as pool:
        runs = list(pool.map(_emulate, paths))
    rows, errors, unchanged_errors = [], [], []
    for path, (mbps, verdict) in zip(paths, runs, strict=True):
        recorded = statistics.fmean(run["throughput_mbps"] for run in path.truth["runs"]["bbr"])
        errors.append(relative_error(mbps, recorded))
        unchanged_errors.append(relative_error(path.truth["runs"]["cubic"][0]["throughput_mbps"], recorded))
        rows.append((path.name, f"{recorded:.2f}", f"{mbps:.2f}", percent(errors[-1]), verdict))
    print_table(("path", "recorded, Mbit/s", "emulated, Mbit/s", "error", "verdict"), rows)
    print_table(
        ("BBR's throughput from", "median error", "p90 error", "target for the median"),
        [
            ("real BBR through the twin", *map(percent, median_p90(errors)), "10 %"),
            ("the Cubic trace's own throughput", *map(percent, median_p90(unchanged_errors)), ""),
        ],
    )


def _chosen() -> list[KernelPath]:
    paths = {path.name: path for path in kernel_paths()}
    if names := os.environ.get("NETTWIN_BENCHMARK_PATHS"):
        if unknown := set(names.split(",")) - paths.keys():
            raise BenchmarkError(f"no path named {', '.join(unknown)}; choose from {', '.join(paths)}")
        return [paths[name] for name in names.split(",")]
    return list(paths.values())[: 3 if os.environ.get("NETTWIN_BENCHMARK_SMALL") else None]


def _emulate(path: KernelPath) -> tuple[float, str]:
    output, report = behind_twin(nettwin.load(STARTER / f"{path.name}.twin.json"), ["sh", "-c", _BBR])
    return received_mbps(output), report["verdict"]
