"""What the benchmarks share: the recorded data, summaries of errors, and Markdown tables."""

import json
import os
import platform
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

CHECKOUT = Path(__file__).resolve().parent.parent
PACKET_BYTES = 1500
NETTWIN = [sys.executable, "-m", "nettwin"]


class BenchmarkError(Exception):
    """A benchmark lacks something that it needs, or its result cannot be trusted."""


@dataclass(frozen=True)
class KernelPath:
    """A trace of the Linux kernel. `truth` has the link, the cross flows and each protocol's runs."""

    name: str
    trace_file: Path
    truth: dict[str, Any]

    @property
    def trained_on(self) -> str:
        """The protocol of the trace."""
        return str(self.truth.get("trained_on", "cubic"))

    def mean(self, cc: str, key: str) -> float:
        """Of a figure, over the kernel's runs."""
        return float(np.mean([run[key] for run in self.truth["runs"][cc]]))


def data(relative: str) -> Path:
    """A file or folder of the recorded data, which is in $NETTWIN_DATA or else ../shared/data."""
    path = Path(os.environ.get("NETTWIN_DATA", CHECKOUT.parent / "shared" / "data")) / relative
    if not path.exists():
        raise BenchmarkError(f"{path} is missing; set NETTWIN_DATA to the folder of recorded data")
    return path


def kernel_paths(folder: Path | None = None) -> list[KernelPath]:
    """Every recorded path whose truth is known, in `folder` or else in the recorded data."""
    paths = []
    for truth_file in sorted((folder or data("kernel/paths")).glob("*.truth.json")):
        name = truth_file.name.removesuffix(".truth.json")
        paths.append(
            KernelPath(name, truth_file.with_name(f"{name}.csv.gz"), json.loads(truth_file.read_text()))
        )
    return paths


def run_process(command: list[str]) -> tuple[str, float, float]:
    """A command's output, its wall time in seconds, and its peak memory in MB."""
    cached = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # an installed package has its bytecode
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=cached) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise BenchmarkError(f"{' '.join(command)} failed with status {process.returncode}")
    return output, time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6


def relative_error(estimate: float, truth: float) -> float:
    return abs(estimate - truth) / truth


def median_p90(values: Iterable[float]) -> tuple[float, float]:
    """The median and the 90th percentile."""
    median, p90 = np.percentile(list(values), [50, 90])
    return float(median), float(p90)


def percent(fraction: float, digits: int = 1) -> str:
    return f"{100 * fraction:.{digits}f} %"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, and a blank line after it."""
    print("| " + " | ".join(header) + " |")
    print("|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def hardware() -> str:
    """One line on the machine, without which a timed figure means little."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = models[0] if models else platform.machine()
    return f"{processor}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}"
