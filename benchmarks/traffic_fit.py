"""How well `traffic fit` keeps flow sizes and finds planted clusters, and its cost on a large trace."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from sklearn.metrics import adjusted_rand_score

from nettwin._trace.flows.read import read_flows
from nettwin._trace.flows.table import FlowTable
from nettwin._traffic.clustering import cluster_hosts, host_features
from nettwin._traffic.fitting import fit_flows
from nettwin._traffic.sizes import ks_distance, sizes_at

TRACES = Path(__file__).resolve().parents[2] / "shared/data/public/traffic"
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


def recovery():
    for clusters in (2, 4, 6, 8):
        scores, found = [], []
        for seed in range(10, 15):
            flows, truth = planted(clusters, np.random.default_rng(seed))
            labels = cluster_hosts(host_features(flows))
            scores.append(adjusted_rand_score(truth, labels))
            found.append(int(labels.max()) + 1)
        print(f"{clusters} planted: found {found}, adjusted Rand index {np.round(scores, 3)}")


def sizes():
    rng = np.random.default_rng(0)
    for name in ("large_legacy.pcap", "fragtest.pcap", "zeek/conn.log"):
        flows = read_flows([TRACES / name])
        pairs = fit_flows(flows).pairs
        drawn = np.concatenate([sizes_at(pair, rng.random(200 * pair.flows)) for pair in pairs])
        print(f"{name}: {flows.hosts} hosts, KS distance {ks_distance(drawn, flows.size_bytes):.4f}")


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
        began = time.perf_counter()
        child = subprocess.Popen([sys.executable, "-m", "nettwin", "traffic", "fit", path])
        _, status, used = os.wait4(child.pid, 0)
        if status:
            raise SystemExit("the fit failed")
        cpu_s, peak_gb = used.ru_utime + used.ru_stime, used.ru_maxrss * 1024e-9
        print(f"{time.perf_counter() - began:.1f} s, {cpu_s:.1f} s of CPU, {peak_gb:.2f} GB")


def main():
    sizes()
    recovery()
    cost()


if __name__ == "__main__":
    main()
