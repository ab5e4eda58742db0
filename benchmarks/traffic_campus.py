"""Generated traffic on the campus network: does the load follow the scale, and does a download feel it?"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.common import CHECKOUT, data, percent, print_table
from nettwin._model.network.scenario import read_scenario
from nettwin._sim.network.results import summarise
from nettwin._sim.network.run import run_scenario
from nettwin._traffic.fitting import fit_traffic
from nettwin._traffic.store import load_traffic, save_traffic

SCALES = (0.5, 1.0, 1.5, 2.0, 2.5, 3.0)
LEVELS = ("rate-window", "fluid")
CAPTURES = ("large_legacy.pcap",)
DOWNLOAD_SEEDS = range(3)
LOAD_S = 120.0
DOWNLOAD_S = 25.0


def run(example, model, level, scale, seed=0, **changes):
    traffic = replace(example.traffic, model=str(model), scale=scale, level=level)
    scenario = replace(example, traffic=traffic, **changes)
    return summarise(scenario, run_scenario(scenario, seed))


def print_level(example, model, level):
    """Each link is compared with its own load at scale 1. Links that only ACKs cross are left out."""
    results = [run(example, model, level, scale, flows=(), duration_s=LOAD_S) for scale in SCALES]
    used = np.array([[link.utilisation for link in result.links] for result in results])
    used = used[:, used[1] > 0.1 * used[1].max()]
    shares = used / used.sum(axis=1, keepdims=True)
    rows = []
    for scale, result, loads, share in zip(SCALES, results, used, shares, strict=True):
        downloads = [
            run(example, model, level, scale, seed, duration_s=DOWNLOAD_S) for seed in DOWNLOAD_SEEDS
        ]
        rows.append(
            [
                scale,
                f"{result.traffic.flows_started:,}",
                percent(loads.mean()),
                percent(loads.mean() / used[1].mean() / scale - 1),
                percent(np.abs(loads / used[1] / scale - 1).max()),
                f"{100 * np.abs(share - shares[1]).max():.2f}",
                f"{np.mean([one.flows[0].throughput_mbps for one in downloads]):.1f}",
            ]
        )
    header = [
        "scale",
        "flows",
        "mean utilisation",
        "off proportion",
        "worst link",
        "largest change of share, points",
    ]
    print(f"{level}, {used.shape[1]} directions\n")
    print_table([*header, "download, Mbit/s"], rows)


def main(levels=LEVELS):
    example = read_scenario(CHECKOUT / "examples/campus-traffic.toml")
    with tempfile.TemporaryDirectory() as folder:
        real = Path(folder, "real.traffic.json")
        save_traffic(fit_traffic([data(f"public/traffic/{name}") for name in CAPTURES]), real)
        for name, model in (("the real capture", real), ("the example's model", example.traffic.model)):
            pairs = load_traffic(model).pairs
            mean_bytes = np.average(
                [pair.mean_bytes for pair in pairs], weights=[pair.flows for pair in pairs]
            )
            print(f"### {name}: flows of {mean_bytes:,.0f} bytes on average\n")
            for level in levels:
                print_level(example, model, level)


if __name__ == "__main__":
    main(sys.argv[1:] or LEVELS)
