"""Links whose rate moves: do twins of real traces repeat them, and is capacity told from cross traffic?"""

import numpy as np

import nettwin
from benchmarks.common import data, kernel_paths, percent, print_table, relative_error
from nettwin._model.twin.model import RateSeries

REAL = (
    "pantheon/lte/cubic_datalink_run1.log",
    "pantheon/bursty-link/cubic_datalink_run1.log",
    "delay-tables/iperf3_tcp_ipv4.5201.csv",
)
STEP_MS = 5


def cellular_twins() -> list[nettwin.Twin]:
    """Four 30 s pieces of each recorded cellular link, behind 25 ms and a buffer of about half a second."""
    twins = []
    for file in sorted(data("public/link-traces").glob("*-*.*")):
        per_step = np.bincount(np.loadtxt(file, dtype=int) // STEP_MS) * 12.0 / STEP_MS
        for piece in np.split(per_step[: 120_000 // STEP_MS], 4):
            series, mbps = RateSeries(STEP_MS / 1e3, tuple(piece.tolist())), float(piece.mean())
            packets = max(round(mbps * 40), 20)
            twins.append(nettwin.Twin(nettwin.Link(mbps, 25, buffer_packets=packets, rate_series=series)))
    return twins


def verdicts(twins: list[nettwin.Twin]) -> list[int]:
    varying = sum(twin.forward.rate_series is not None for twin in twins)
    return [len(twins) - varying, varying, sum("--capacity" in " ".join(twin.warnings) for twin in twins)]


def main() -> None:
    twins = cellular_twins()
    fitted = [nettwin.fit(nettwin.simulate(twin).trace) for twin in twins]
    kernel = [nettwin.fit(path.trace_file) for path in kernel_paths()]
    rows = [["kernel paths, with cross traffic", *verdicts(kernel)], ["cellular links", *verdicts(fitted)]]
    print_table(["traces", "judged constant", "varying", "warned of doubt"], rows)

    rows = []
    for cc in ("cubic", "bbr", "vegas"):
        pairs = [
            (nettwin.simulate(a, cc), nettwin.simulate(b, cc)) for a, b in zip(fitted, twins, strict=True)
        ]
        medians = [
            np.median([relative_error(getattr(a, key), getattr(b, key)) for a, b in pairs])
            for key in ("throughput_mbps", "p95_delay_ms")
        ]
        rows.append([cc, *map(percent, medians)])
    print("Cellular links, fitted on Cubic; median error against the engine on the true link:\n")
    print_table(["protocol", "throughput", "p95 delay"], rows)

    rows = []
    for name in REAL:
        twin = nettwin.fit(data(f"public/{name}"))
        kind = "varying" if twin.forward.rate_series else "constant"
        errors = map(percent, (twin.check.throughput_error, twin.check.p95_delay_error))
        rows.append([name.rpartition("/")[0], kind, *errors, "no" if twin.check.reproduced else "yes"])
    print("Real traces against their own twins:\n")
    print_table(["trace", "link", "throughput", "p95 delay", "warned"], rows)
