"""Accuracy on the paths in benchmarks/data, which differ in kind from those that the method was built on."""

from pathlib import Path

import nettwin
from benchmarks.common import KernelPath, kernel_paths, percent, print_table
from benchmarks.prediction import (
    ERROR_COLUMNS,
    PROTOCOLS,
    error_cells,
    errors,
    kernel_mean,
    print_coverage,
    true_twin,
)

FOLDER = Path(__file__).parent / "data"


def unseen(path: KernelPath) -> list[str]:
    return [cc for cc in PROTOCOLS if cc != path.truth["trained_on"]]


def path_row(path: KernelPath, twin: nettwin.Twin, cc: str) -> list[str]:
    throughput, delay, loss = errors(path, twin, cc)
    kernel_mbps = kernel_mean(path, cc, "throughput_mbps")
    on_true_link = errors(path, true_twin(path), cc)[0]
    cells = [percent(error) for error in (on_true_link, throughput, delay)]
    return [path.name, cc, f"{kernel_mbps:.2f}", *cells, f"{100 * loss:.2f}"]


def main() -> None:
    paths = kernel_paths(FOLDER)
    twins = [nettwin.fit(path.trace_file, trained_on=path.truth["trained_on"]) for path in paths]
    cases = [(path, twin, cc) for path, twin in zip(paths, twins, strict=True) for cc in unseen(path)]
    print("Errors for the two protocols that each twin never saw\n")
    header = ["path", "protocol", "kernel, Mbit/s", "throughput on the true link", *ERROR_COLUMNS]
    print_table(header, (path_row(*case) for case in cases))
    print("All of them: median error (90th percentile)\n")
    print_table(ERROR_COLUMNS, [error_cells(errors(*case) for case in cases)])
    print_coverage(paths, twins)
