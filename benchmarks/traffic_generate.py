"""Generated traffic on Abilene: link loads against measured matrices, sizes, the Rand index, and speed."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.stats import ks_2samp

import nettwin
from benchmarks.common import data, percent, print_table
from nettwin._io.flows.read import read_flows
from nettwin._model.network.model import Topology
from nettwin._model.network.scenario import read_topology
from nettwin._traffic.generate.flows import generate_flows
from nettwin._traffic.generate.run import Generation
from nettwin._traffic.generate.tables import write_flows
from nettwin._traffic.matrix import read_matrix
from nettwin._traffic.placement import Placement, place

TRACES = ("fragtest.pcap", "large_legacy.pcap")
METHODS = ("matrix", "paper", "uniform")
MATRIX_LINES = (1, 1000, 2000)
DURATION_S = 30.0
RECLUSTERED_FLOWS = 500_000
TIMED_FLOWS = 10_000_000


def finished(run: Generation) -> Generation:
    for _ in run.batches():
        pass
    return run


def worst_link(topology: Topology, placements: list[Placement]) -> str:
    return percent(
        max(finished(Generation(topology, one, DURATION_S)).result().load_error for one in placements)
    )


def rand_row(topology: Topology, placement: Placement, times_source: int) -> list[str]:
    """Each host is as busy at any scale, so a lower one only makes the clustering quicker."""
    duration_s = times_source * placement.model.duration_s
    scale = min(1.0, RECLUSTERED_FLOWS / (duration_s * float(placement.flows_per_s.sum())))
    quality = finished(Generation(topology, placement, duration_s, scale=scale, sampled=True)).quality()
    assert quality is not None
    assert len(quality.agreements) == len(topology.edges)
    indices = np.array([(one.rand_index, one.adjusted_rand_index) for one in quality.agreements]).T
    return [f"{duration_s:.3g} s", *(f"{pick(row):.2f}" for row in indices for pick in (np.min, np.median))]


def speeds(topology: Topology, placement: Placement) -> Iterator[tuple[str, str]]:
    duration_s = TIMED_FLOWS / float(placement.flows_per_s.sum())
    with tempfile.TemporaryDirectory() as folder:
        for output in ("nothing", "flows.csv", "flows.parquet"):
            began = time.perf_counter()
            run = Generation(topology, placement, duration_s)
            if output == "nothing":
                finished(run)
            else:
                write_flows(Path(folder, output), placement.routers, run.batches(), addresses=False)
            yield output, f"{run.result().flows / (time.perf_counter() - began) / 1e6:.1f}"


def main() -> None:
    topology = read_topology(data("public/abilene/abilene-topo.txt"))
    matrices = [read_matrix(data("public/abilene/AbileneTM"), topology, line) for line in MATRIX_LINES]
    loads, rands = [], []
    for name in TRACES:
        trace = data(f"public/traffic/{name}")
        model = nettwin.fit_traffic(trace)
        placed = [[place(model, topology, matrix=one, method=way) for one in matrices] for way in METHODS]
        default = placed[0][0]
        sizes = next(generate_flows(model, default, DURATION_S)).bytes
        distance = ks_2samp(sizes, read_flows([trace]).size_bytes, method="asymp").statistic
        loads.append([name, *(worst_link(topology, row) for row in placed), f"{distance:.3f}"])
        rands += [[name, *rand_row(topology, default, times)] for times in (1, 10)]
    print_table(("source", *METHODS, "KS distance"), loads)
    print_table(("source", "run", "lowest Rand", "median", "lowest adjusted", "median"), rands)
    print_table(("written", "million flows a second"), speeds(topology, default))
