"""Rate windows beside packets: accuracy on the example scenarios, sharing, and cost on large networks.

Takes a few minutes, nearly all of it for the packets. Run it on an idle machine.
"""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.common import CHECKOUT, PACKET_BYTES, print_table
from nettwin._model.network.model import Level, Scenario
from nettwin._model.network.scenario import read_scenario
from nettwin._sim.network.run import run_scenario

EXAMPLES = CHECKOUT / "examples"
SMALL = ("dumbbell-one-flow", "dumbbell-two-flows", "multiple-clients", "parking-lot")
PROTOCOLS = ("reno", "cubic")
SEEDS = (1, 2, 3)
LEVELS: tuple[Level, Level] = ("packet", "rate-window")


@dataclass(frozen=True)
class Figures:
    """Means over seeds. `queue_packets` is summed over links; `download_mbps` is the mean of those done."""

    mbps: float
    first_flow_mbps: float
    download_mbps: float
    queue_packets: float
    longest_queue_packets: float
    events: float
    seconds: float


def measure(scenario: Scenario, level: Level, cc: str, seeds: tuple[int, ...] = SEEDS) -> Figures:
    scenario = replace(scenario, background=level, flows=tuple(replace(f, cc=cc) for f in scenario.flows))
    rows = []
    for seed in seeds:
        started = time.perf_counter()
        run = run_scenario(scenario, seed)
        seconds = time.perf_counter() - started
        mbps = [tally.delivered_bytes * 8e-6 / scenario.duration_s for tally in run.tallies]
        downloads = [
            tally.delivered_bytes * 8e-6 / (tally.completed_at - flow.start_s)
            for flow, tally in zip(run.flows, run.tallies, strict=True)
            if tally.completed_at <= scenario.duration_s
        ]
        queues = [series.mean() / PACKET_BYTES for series in run.queue_bytes.values()]
        rates = sum(mbps), mbps[0], np.mean(downloads or [0.0])
        rows.append([*rates, sum(queues), max(queues), run.events, seconds])
    return Figures(*np.mean(rows, axis=0).tolist())


def beside(packets: float, windows: float) -> str:
    return f"{packets:.1f}, {windows:.1f} ({100 * (windows / packets - 1):+.1f} %)"


def small_networks() -> None:
    rows = []
    for name in SMALL:
        scenario = read_scenario(EXAMPLES / f"{name}.toml")
        for cc in PROTOCOLS:
            packets, windows = (measure(scenario, level, cc) for level in LEVELS)
            rates = beside(packets.mbps, windows.mbps)
            queues = beside(packets.queue_packets, windows.queue_packets)
            longest = beside(packets.longest_queue_packets, windows.longest_queue_packets)
            rows.append([name, cc, rates, longest, queues, f"{packets.events / windows.events:.0f}"])
    print_table(
        ["scenario", "protocol", "Mbit/s", "longest mean queue", "all queues", "times fewer events"], rows
    )


def sharing() -> None:
    rows = []
    for name in SMALL[1:]:
        scenario = read_scenario(EXAMPLES / f"{name}.toml")
        first, *others = scenario.flows
        scenario = replace(scenario, flows=(replace(first, background=False), *others))
        for cc in PROTOCOLS:
            packets, windows = (measure(scenario, level, cc, tuple(range(1, 11))) for level in LEVELS)
            rows.append([name, cc, beside(packets.first_flow_mbps, windows.first_flow_mbps)])
    print_table(["scenario", "protocol", "Mbit/s of the first flow, itself always packets"], rows)


def large_network() -> None:
    scenario = read_scenario(EXAMPLES / "large-network.toml")
    rows = []
    for cc in PROTOCOLS:
        packets, windows = (measure(scenario, level, cc, (1,)) for level in LEVELS)
        rates = beside(packets.mbps, windows.mbps), beside(packets.download_mbps, windows.download_mbps)
        ratios = packets.events / windows.events, packets.seconds / windows.seconds
        queues = beside(packets.queue_packets, windows.queue_packets)
        rows.append([cc, *rates, queues, *(f"{ratio:.0f}" for ratio in ratios)])
    print_table(
        [
            "protocol",
            "Mbit/s in all",
            "Mbit/s of a download",
            "all queues",
            "times fewer events",
            "times faster",
        ],
        rows,
    )


def _cost(file: Path) -> tuple[float, float]:
    """Seconds to read and run a scenario, and this process's peak memory in MB."""
    started = time.perf_counter()
    run_scenario(replace(read_scenario(file), background="rate-window"), 1)
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def growth() -> None:
    text = (EXAMPLES / "large-network.toml").read_text()
    tenfold = text.replace("\nsystems = 10\n", "\nsystems = 100\n").replace('every = "1s"', 'every = "100ms"')
    rows = []
    with TemporaryDirectory() as folder:
        for name, content in (("large network", text), ("ten times that", tenfold)):
            file = Path(folder, "network.toml")
            file.write_text(content)
            # A child of the fork server does not inherit this process's peak memory.
            with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
                seconds, memory_mb = pool.submit(_cost, file).result()
            rows.append([name, f"{seconds:.2f} s", f"{memory_mb:.0f} MB"])
    print_table(["rate windows", "reading and running", "peak memory"], rows)


def main() -> None:
    print("Each pair of figures is for packets, then rate windows.\n")
    small_networks()
    sharing()
    large_network()
    growth()
