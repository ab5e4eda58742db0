"""Make campus.traffic.json: a traffic model fitted to a synthetic table of clients, servers and peers."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

DURATION_S = 600
CLIENTS, SERVERS, PEERS = range(400), range(400, 420), range(420, 480)
# Senders, receivers, the number of flows, their median bytes, and the deviation of the sizes' logarithm.
KINDS = [
    (CLIENTS, SERVERS, 20_000, 500, 0.6),
    (SERVERS, CLIENTS, 20_000, 5_000, 1.4),
    (PEERS, PEERS, 3_000, 20_000, 1.2),
]


def rows():
    rng = np.random.default_rng(0)
    for senders, receivers, count, median, deviation in KINDS:
        sizes = rng.lognormal(np.log(median), deviation, count).astype(int) + 52
        ends = rng.choice(senders, count), rng.choice(receivers, count)
        for start_s, *hosts, size in zip(rng.uniform(0, DURATION_S, count), *ends, sizes, strict=True):
            src, dst = (f"10.0.{host // 250}.{host % 250 + 1}" for host in hosts)
            if src != dst:
                yield f"{start_s:.6f},{src},{dst},{size}\n"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "flows.csv")
        table.write_text("start_s,src,dst,bytes\n" + "".join(rows()))
        model = Path(__file__).with_name("campus.traffic.json")
        subprocess.run(["nettwin", "traffic", "fit", table, "--clusters", "3", "-o", model], check=True)
