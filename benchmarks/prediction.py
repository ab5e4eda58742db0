"""Accuracy against the Linux kernel: the engine on the true link, then twins fitted on one Cubic trace."""

import json
from collections.abc import Iterable, Sequence

import numpy as np

import nettwin
from benchmarks.common import KernelPath, data, kernel_paths, median_p90, percent, print_table, relative_error
from nettwin._model.twin.model import RateSeries

PROTOCOLS = ("cubic", "bbr", "reno")
KINDS = ("none", "replay", "reactive")
ERROR_COLUMNS = ("throughput", "p95 delay", "loss, percentage points")
METRICS = ("throughput_mbps", "p95_delay_ms", "loss_rate")
STEP_S = 0.1


def true_twin(path: KernelPath) -> nettwin.Twin:
    truth = path.truth
    link = nettwin.Link(truth["mbps"], truth["delay_ms"], buffer_packets=truth["buffer_packets"])
    duration_s, flows = truth.get("duration_s", 30.0), truth["cross_flows"]
    if any(flow[0] == "udp" for flow in flows):
        middles_s = np.arange(STEP_S / 2, duration_s, STEP_S)
        mbps = sum(rate * ((start <= middles_s) & (middles_s < end)) for _, start, end, rate in flows)
        series = RateSeries(STEP_S, tuple(np.asarray(mbps).tolist()))
        return nettwin.Twin(link, duration_s=duration_s, cross_traffic="replay", cross_series=series)
    competing = tuple(nettwin.CrossFlow(*flow) for flow in flows)
    return nettwin.Twin(link, duration_s=duration_s, cross_traffic="reactive", cross_flows=competing)


def kernel_mean(path: KernelPath, cc: str, key: str) -> float:
    return float(np.mean([run[key] for run in path.truth["runs"][cc]]))


def errors(path: KernelPath, twin: nettwin.Twin, cc: str) -> tuple[float, float, float]:
    """Relative errors of throughput and p95 delay, and the absolute error of the loss rate."""
    predicted = nettwin.simulate(twin, cc)
    return (
        relative_error(predicted.throughput_mbps, kernel_mean(path, cc, "throughput_mbps")),
        relative_error(predicted.p95_delay_ms, kernel_mean(path, cc, "p95_delay_ms")),
        abs(predicted.loss_rate - kernel_mean(path, cc, "loss_rate")),
    )


def error_cells(rows: Iterable[tuple[float, float, float]]) -> list[str]:
    """For each metric: the median, with the 90th percentile in brackets."""
    throughput, delay, loss = (median_p90(column) for column in zip(*rows, strict=True))
    cells = [f"{percent(median)} ({percent(p90)})" for median, p90 in (throughput, delay)]
    return [*cells, f"{100 * loss[0]:.2f} ({100 * loss[1]:.2f})"]


def print_coverage(paths: Sequence[KernelPath], twins: Sequence[nettwin.Twin]) -> None:
    """How many single runs of the kernel lie in the stated range. The run that was fitted is left out."""
    inside: dict[str, list[list[bool]]] = {cc: [] for cc in PROTOCOLS}
    reaches = []
    for path, twin in zip(paths, twins, strict=True):
        for cc in PROTOCOLS:
            predicted = nettwin.simulate(twin, cc)
            ranges = [(name, *predicted.ranges[name]) for name in METRICS]
            runs = path.truth["runs"][cc][cc == path.truth.get("trained_on", "cubic") :]
            inside[cc] += [[low <= run[name] <= high for name, low, high in ranges] for run in runs]
            reaches.append([(high - low) / (high + low) for _, low, high in ranges])
    inside["all"] = [run for runs in inside.values() for run in runs]
    print(f"Real runs inside the range, which claims {percent(predicted.range_coverage or 0, 0)}\n")
    rows = [[cc, len(runs), *(percent(x, 0) for x in np.mean(runs, axis=0))] for cc, runs in inside.items()]
    rows.append(["median half-width", "", *(percent(x, 0) for x in np.median(reaches, axis=0))])
    print_table(["protocol", "runs", "throughput", "p95 delay", "loss"], rows)


def pantheon_rows() -> Iterable[list[str]]:
    for folder in sorted(data("public/pantheon").glob("*mbps_*ms")):
        twin = nettwin.fit(folder / "cubic_datalink_run1.log")
        results = json.loads((folder / "pantheon_perf.json").read_text())
        for cc in ("cubic", "vegas", "bbr"):
            predicted, logged = nettwin.simulate(twin, cc), results[cc]["1"]["all"]
            yield [
                folder.name,
                cc,
                f"{predicted.throughput_mbps:.2f} / {logged['tput']:.2f}",
                f"{predicted.p95_delay_ms:.0f} / {logged['delay']:.0f}",
            ]


def main() -> None:
    paths = kernel_paths()
    print("The engine, given the true link and cross flows: median error (90th percentile)\n")
    rows = [[cc, *error_cells(errors(path, true_twin(path), cc) for path in paths)] for cc in PROTOCOLS]
    print_table(["protocol", *ERROR_COLUMNS], rows)

    print("Fitted on one Cubic trace: median error (90th percentile)\n")
    twins = {kind: [nettwin.fit(path.trace_file, cross_traffic=kind) for path in paths] for kind in KINDS}
    rows = [
        [cc, kind, *error_cells(errors(p, twin, cc) for p, twin in zip(paths, twins[kind], strict=True))]
        for cc in ("bbr", "reno", "cubic")
        for kind in KINDS
    ]
    print_table(["protocol", "cross traffic", *ERROR_COLUMNS], rows)

    print_coverage(paths, twins["reactive"])

    print("Pantheon's logs, fitted on Cubic: predicted / logged\n")
    print_table(["link", "protocol", "throughput, Mbit/s", "p95 delay, ms"], pantheon_rows())
