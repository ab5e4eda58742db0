"""The emulator: its fidelity at set rates, the highest rate beside wirefilter, and its start-up time.

`NETTWIN_BENCHMARK_SMALL=1` searches coarsely. docs/benchmarks/emulator.md gives the method.
"""

import os
import re
import shutil
import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.common import percent, print_table
from benchmarks.peers.testbed import (
    IP_BYTES_PER_PAYLOAD_BYTE,
    behind_twin,
    behind_wirefilter,
    received_mbps,
    require,
)
from nettwin._model.twin.model import Link, Twin

DELAY_MS = 20.0  # each way
FLOWS = 4  # one flow's send buffer would be the limit from about 600 Mbit/s
LEAST_MBPS, MOST_MBPS = 125.0, 2000.0
LEAST_SHARE = 0.95  # of the rate, or the path was not put to the test
MOST_ERROR = 0.05
REPEATS = 7  # of each set rate; a virtual machine's stalls come and go

# Arguments: seconds to measure, then further flags of iperf3. The first second, slow start, is left out.
_BULK = f'seconds=$1; shift; iperf3 -c "$NETTWIN_HOST" -J -C cubic -P {FLOWS} -O 1 -t "$seconds" "$@"'
_PINGS = 'pings=$( (sleep 1.3; ping -n -i 0.005 -w "$1" "$NETTWIN_HOST") & ' + _BULK + " >&3; wait)"
_BULK_AND_PINGS = f'exec 3>&1; {_PINGS}; echo "PINGS $pings"'


def main() -> None:
    require("iperf3", "ping", "ip", "ss")
    steps = 2 if os.environ.get("NETTWIN_BENCHMARK_SMALL") else 6
    print_table(
        ("link", "carried", "verdict", "p90 delay error", "p90 lateness", "host drops", "target"),
        [_fidelity_row(100, "lateness under 200 µs"), _fidelity_row(500, "faithful, error under 5 %")],
    )
    _print_highest_rates(steps)
    print_table(
        ("start-up, median of 5", "target"),
        [(f"{statistics.median(_start_up_s() for _ in range(5)):.2f} s", "1 s")],
    )


def _saturate(rate_mbps: float, seconds: int) -> tuple[float, dict[str, Any]]:
    """Cubic flows fill a link whose buffer holds one round trip."""
    buffer_bytes = round(rate_mbps * 125 * 2 * DELAY_MS)
    twin = Twin(forward=Link(rate_mbps=rate_mbps, delay_ms=DELAY_MS, buffer_bytes=buffer_bytes))
    output, report = behind_twin(twin, ["sh", "-c", _BULK, "sh", str(seconds)])
    return received_mbps(output), report


def _fidelity_row(rate_mbps: float, target: str) -> tuple[object, ...]:
    carried_mbps, reports = zip(*(_saturate(rate_mbps, 5) for _ in range(REPEATS)), strict=True)

    def median(key: str) -> float:
        return float(statistics.median(report[key] for report in reports))

    return (
        f"{rate_mbps:g} Mbit/s, {DELAY_MS:g} ms",
        f"{statistics.median(carried_mbps):.1f} Mbit/s",
        f"{sum(report['verdict'] == 'faithful' for report in reports)} of {REPEATS} faithful",
        f"{median('p90_delay_error_percent'):.2f} %",
        f"{1e3 * median('p90_lateness_ms'):.0f} µs",
        sum(report["host_drops"] for report in reports),
        target,
    )


def _certified(rate_mbps: float) -> bool:
    carried_mbps, report = _saturate(rate_mbps, 2)
    return (
        report["faithful"] is True
        and report["p90_delay_error_percent"] < 100 * MOST_ERROR
        and carried_mbps >= LEAST_SHARE * rate_mbps
    )


def _passes_ping(run: Callable[[list[str]], str], rate_mbps: float) -> bool:
    """A test that needs no monitor: paced flows load a pure delay, and ping must still see that delay."""
    flow_bps = round(rate_mbps * 1e6 / IP_BYTES_PER_PAYLOAD_BYTE / FLOWS)
    output = run(["sh", "-c", _BULK_AND_PINGS, "sh", "2", "--fq-rate", str(flow_bps)])
    bulk, _, pings = output.partition("PINGS")
    errors = [abs(float(rtt_ms) / (2 * DELAY_MS) - 1) for rtt_ms in re.findall(r"time=([\d.]+)", pings)]
    return (
        len(errors) >= 50
        and float(np.percentile(errors, 90)) < MOST_ERROR
        and received_mbps(bulk) >= LEAST_SHARE * rate_mbps
    )


def _highest_mbps(passes: Callable[[float], bool], steps: int) -> float:
    """The highest rate that passed two trials of three, by bisection of its logarithm; 0 if none did."""
    best, low, high = 0.0, LEAST_MBPS, MOST_MBPS
    for _ in range(steps):
        rate_mbps = (low * high) ** 0.5
        votes = passes(rate_mbps) + passes(rate_mbps)
        if votes == 2 or (votes == 1 and passes(rate_mbps)):
            best = low = rate_mbps
        else:
            high = rate_mbps
    return best


def _print_highest_rates(steps: int) -> None:
    def by_ping(run: Callable[[list[str]], str]) -> float:
        return _highest_mbps(lambda rate_mbps: _passes_ping(run, rate_mbps), steps)

    def shown(rate_mbps: float) -> str:
        return f"{rate_mbps:,.0f} Mbit/s" if rate_mbps else "none of those tried"

    delay = Twin(forward=Link(delay_ms=DELAY_MS))
    watched = by_ping(lambda command: behind_twin(delay, command)[0])
    bare = by_ping(lambda command: behind_twin(delay, command, monitor=False)[0])
    peer = "not installed"
    if shutil.which("wirefilter") and shutil.which("vde_switch"):
        peer = shown(by_ping(lambda command: behind_wirefilter(DELAY_MS, command)))
    rows = [
        ("nettwin, full bottleneck", "its monitor", shown(_highest_mbps(_certified, steps))),
        ("nettwin, pure delay", "ping", shown(watched)),
        ("nettwin --no-monitor, pure delay", "ping", shown(bare)),
        ("wirefilter, pure delay", "ping", peer),
    ]
    print_table(("emulator", "judged by", "highest faithful rate"), rows)
    if watched and bare:
        step = (MOST_MBPS / LEAST_MBPS) ** (0.5**steps) - 1
        header = ("cost of monitoring", "step of the search", "target")
        print_table(header, [(percent(1 - watched / bare), percent(step), "10 %")])


def _start_up_s() -> float:
    """From the launch of `nettwin emulate` to the first instruction of its command."""
    launches: list[float] = []
    output, _ = behind_twin(
        Twin(forward=Link(rate_mbps=100, delay_ms=DELAY_MS)),
        ["date", "+%s.%N"],
        on_launch=lambda: launches.append(time.time()),
    )
    return float(output) - launches[0]
