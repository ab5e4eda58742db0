import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

import nettwin
from nettwin._export.ns import ns3_flows
from nettwin._model.network.model import Edge, Node, Topology
from nettwin._model.network.scenario import read_scenario
from nettwin._traffic.generate.flows import FlowBatch

# A ring with two routes of equal length between opposite corners, and a link that no route takes.
RING = """
duration = "12s"
traffic = { flows = "flows.csv" }
defaults = { rate = "20Mbit", delay = "3ms", buffer = "200p" }
link = [
  { a = "a", b = "b" }, { a = "b", b = "c" }, { a = "c", b = 'd "x"' }, { a = 'd "x"', b = "a" },
  { a = "a", b = "c", weight = 9 },
]
"""


@pytest.fixture(scope="module")
def run(need_tool, tmp_path_factory):
    """Runs a bundle. All share a folder, so that the program is built once."""
    need_tool("g++")
    if not Path("/usr/include/ns3").is_dir():
        need_tool("libns3-dev")
    folder = tmp_path_factory.mktemp("flows")

    def run(bundle):
        for name, text in bundle.files.items():
            if name.endswith(".txt") or not (folder / name).exists():
                (folder / name).write_text(text)
        done = subprocess.run(["sh", "run.sh"], cwd=folder, capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run


def test_ns3_delivers_the_same_bytes_over_the_same_links(run, tmp_path):
    rng, routers = np.random.default_rng(0), ["c", "a", "b"]
    src = rng.integers(3, size=400)
    dst = (src + rng.integers(1, 3, size=400)) % 3
    batch = FlowBatch(np.sort(rng.uniform(0, 10, 400)), src, dst, rng.integers(60, 60_000, 400), src)
    rows = zip(batch.start_s, src, dst, batch.bytes, strict=True)
    lines = [f"{start},{routers[a]},{routers[b]},{size}\n" for start, a, b, size in rows]
    (tmp_path / "flows.csv").write_text("start_s,src,dst,bytes\n" + "".join(lines))
    (tmp_path / "ring.toml").write_text(RING)

    bundle = ns3_flows.build(read_scenario(tmp_path / "ring.toml").topology, routers, [batch], 12.0)
    theirs, ours = run(bundle), nettwin.run_network(tmp_path / "ring.toml")

    assert theirs["flows_completed"] == ours.traffic.flows_completed == 400
    assert theirs["delivered_bytes"] == pytest.approx(batch.bytes.sum(), rel=1e-3)
    assert ours.traffic.delivered_bytes == batch.bytes.sum()
    for their, our in zip(theirs["links"], ours.links, strict=True):
        assert (their["src"], their["dst"]) == (our.src, our.dst)
        assert their["throughput_mbps"] == pytest.approx(our.throughput_mbps, rel=0.03, abs=0.02)


def test_a_fair_queue_lets_a_short_flow_pass_a_long_one(run):
    def completed(queue):
        link = nettwin.Link(2, 5, buffer_packets=1000, queue=queue)
        topology = Topology((Node("a"), Node("b")), (Edge("a", "b", link),))
        ends = np.zeros(3, dtype=int)
        batch = FlowBatch(np.array([0, 0, 9.4]), ends, ends + 1, np.array([10**8, 10**8, 15_000]), ends)
        return run(ns3_flows.build(topology, ["a", "b"], [batch], 10.0))["flows_completed"]

    assert (completed("fifo"), completed("fq_codel")) == (0, 1)
