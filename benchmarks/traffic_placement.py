"""How closely each placement loads Abilene's links as its measured matrices do, and how fast."""

import time

import numpy as np

from benchmarks.common import data, percent, print_table
from nettwin._model.network.scenario import read_topology
from nettwin._traffic.matrix import read_matrix
from nettwin._traffic.model import Cluster, Pair, TrafficModel
from nettwin._traffic.paths import find_paths
from nettwin._traffic.placement import Method, place

LINES = range(1, 2017, 48)  # every four hours of the week
METHODS: tuple[Method, ...] = ("matrix", "paper", "uniform")


def synthetic_model(count: int = 9) -> TrafficModel:
    """Clusters whose hosts, flows and sizes differ by orders of magnitude, as those of a trace do."""
    random = np.random.default_rng(0)
    clusters = tuple(Cluster(int(hosts), 1, 1, 1, 1) for hosts in np.geomspace(10, 100_000, count))
    pairs = []
    for src, dst in np.ndindex(count, count):
        flows, log_mean = 1 + int(random.lognormal(6, 2)), random.normal(9, 1.5)
        pairs.append(Pair(src, dst, flows, float(np.exp(log_mean + 0.5)), log_mean, 1.0))
    return TrafficModel(60.0, clusters, tuple(pairs))


def print_abilene(model: TrafficModel) -> None:
    topology = read_topology(data("public/abilene/abilene-topo.txt"))
    matrices = [read_matrix(data("public/abilene/AbileneTM"), topology, line) for line in LINES]
    rows = []
    for method in METHODS:
        errors, violations = [], []
        for matrix in matrices:
            placed = place(model, topology, matrix=matrix, method=method)
            mbps = np.sum([placed.rates(p) * pair.mean_bytes * 8e-6 for p, pair in enumerate(model.pairs)], 0)
            loads = find_paths(topology, placed.routers).loads_mbps(mbps)
            wanted = find_paths(topology, matrix.routers).loads_mbps(matrix.mbps)
            errors.append(np.abs(loads / wanted - 1))
            violations.append(placed.report.violation)
        figures = np.median(errors), np.max(errors), np.mean(np.less(errors, 0.05)), np.median(violations)
        rows.append([method, *(percent(float(figure)) for figure in figures)])
    print_table(["placement", "median error", "worst error", "links within 5 %", "median violation"], rows)


def print_sizes(model: TrafficModel) -> None:
    rows = []
    for name in ("Arpanet196912", "Abilene", "Geant2012", "Cogentco", "Kdl"):
        topology = read_topology(data(f"public/topologies/zoo/{name}.graphml"))
        started = time.perf_counter()
        placed = place(model, topology)
        seconds, report = time.perf_counter() - started, placed.report
        figures = percent(report.gap or 0, 2), percent(report.matrix_error, 4), f"{seconds:.1f}"
        rows.append([name, len(placed.routers), report.solver, *figures])
    print_table(["topology", "routers", "solver", "gap", "bytes misplaced", "seconds"], rows)


def main() -> None:
    print_abilene(synthetic_model())
    print_sizes(synthetic_model())
