"""How well `traffic fit` keeps flow sizes and finds planted clusters, and its cost on a large trace."""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import NETTWIN, data, print_table, run_process
from nettwin._io.flows.read import read_flows
from nettwin._io.flows.table import FlowTable
from nettwin._traffic.clustering import cluster_hosts, host_features
from nettwin._traffic.fitting import fit_flows
from nettwin._traffic.sizes import ks_distance, sizes_at

# Flows that a host starts, and the median bytes of each one out and back.
KINDS = [(3, 300, 1e5), (3, 1e5, 300), (40, 1e3, 3e4), (40, 1e6, 1e6), (3, 1e7, 1e6)]


def planted(clusters, rng):
    """Two-way flows among groups of unequal size, and each host's group. Each group has its own servers."""
    sizes = rng.integers(100, 1000, clusters // 2)
    kinds = [KINDS[at] for at in rng.permutation(len(KINDS))]
    parts, truth = [], []
    for group, hosts in enumerate(sizes):
        flows, out, back = kinds[group]
        first, servers = len(truth), hosts // 10
        src = first + np.repeat(np.arange(hosts), 1 + rng.poisson(flows, hosts))
        dst = first + hosts + rng.integers(servers, size=len(src))
        parts += [
            (src, dst, out * rng.lognormal(0, 0.7, len(src))),
            (dst, src, back * rng.lognormal(0, 0.7, len(src))),
        ]
        truth += [2 * group] * hosts + [2 * group + 1] * servers
    src, dst, size_bytes = map(np.concatenate, zip(*parts, strict=True))
    return FlowTable(rng.uniform(0, 600, len(src)), src, dst, size_bytes.round(), len(truth), 600.0), truth


def span(values, form):
    return " to ".join(dict.fromkeys(format(pick(values), form) for pick in (min, max)))


def recovery():
    for clusters in (2, 4, 6, 8):
        scores, found = [], []
        for seed in range(10, 15):
            flows, truth = planted(clusters, np.random.default_rng(seed))
            labels = cluster_hosts(host_features(flows))
            scores.append(adjusted_rand_score(truth, labels))
            found.append(int(labels.max()) + 1)
        yield clusters, span(found, "d"), span(scores, ".2f")


def sizes():
    rng = np.random.default_rng(0)
    for name in ("large_legacy.pcap", "fragtest.pcap", "zeek/conn.log"):
        flows = read_flows([data(f"public/traffic/{name}")])
        pairs = fit_flows(flows).pairs
        drawn = np.concatenate([sizes_at(pair, rng.random(200 * pair.flows)) for pair in pairs])
        yield f"`{name}`", f"{flows.hosts:,}", f"{ks_distance(drawn, flows.size_bytes):.3f}"


def cost(hosts=800_000, flows=5_000_000):
    rng = np.random.default_rng(0)
    names = pl.Series([f"10.{host >> 16}.{host >> 8 & 255}.{host & 255}" for host in range(hosts)])
    columns = {
        "start_s": np.sort(rng.uniform(0, 600, flows)).round(6),
        "src": names.gather(np.r_[np.arange(hosts), (hosts * rng.random(flows - hosts) ** 3).astype(int)]),
        "dst": names.gather((hosts * rng.random(flows) ** 6).astype(int)),
        "bytes": 40 + rng.lognormal(7, 2, flows).astype(int),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "flows.csv")
        pl.DataFrame(columns).write_csv(path)
        _, seconds, memory_mb = run_process([*NETTWIN, "traffic", "fit", str(path), "-o", f"{folder}/m.json"])
    yield f"{flows:,}", f"{hosts:,}", f"{seconds:.1f} s", f"{memory_mb / 1e3:.1f} GB"


def main():
    print_table(("trace", "hosts", "distance"), sizes())
    print_table(("planted", "found", "adjusted Rand index"), recovery())
    print_table(("flows", "hosts", "time", "peak memory"), cost())
