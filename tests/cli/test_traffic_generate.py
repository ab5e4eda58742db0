import ipaddress
import os
import shlex
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import stats

import nettwin
from nettwin._cli.main import main
from nettwin._traffic.generate import flows as generate
from nettwin._traffic.model import Cluster, Pair, TrafficModel

NAMES = ["=a", "b, <i>", "007"]
NET = """
defaults = { rate = "100Mbit", delay = "1ms", buffer = "100p" }
link = [{ a = "=a", b = "b, <i>" }, { a = "b, <i>", b = "007" }]
"""
BASE = "traffic generate m.json --topology net.toml --matrix tm.csv"


@pytest.fixture(autouse=True)
def files(folder):
    """Clients ask with 100 to 300 bytes, and servers answer with lognormal sizes."""
    pairs = (
        Pair(0, 1, 2000, 200.0, 5.0, 0.3, (0.0, 1.0), (100.0, 300.0)),
        Pair(1, 0, 2000, float(np.exp(8 + 1.5**2 / 2)), 8.0, 1.5),
    )
    clusters = (Cluster(200, 20, 1, 2e3, 9e4), Cluster(10, 400, 20, 2e6, 4e4))
    model = TrafficModel(10.0, clusters, pairs, (100.0, 290.0, 1e6), ((0.01, 30.0), (0.02, 31.0)))
    nettwin.save_traffic(model, "m.json")
    Path("net.toml").write_text(NET)
    Path("tm.csv").write_text('src,dst,mbps\n=a,007,20\n=a,"b, <i>",10\n007,=a,5\n')


def test_the_table_carries_the_scaled_matrix_with_poisson_starts(fields, monkeypatch):
    monkeypatch.setattr(generate, "_BATCH_FLOWS", 30_000)
    result = fields(f"{BASE} --duration 60s --scale 2 -o f.parquet")
    flows = pl.read_parquet("f.parquet")
    assert flows.columns == ["start_s", "src", "dst", "bytes"]
    assert (len(flows), flows["bytes"].sum()) == (result["flows"], result["bytes"])
    mbps = {
        (a, b): size * 8e-6 / 60 for a, b, size in flows.group_by("src", "dst").agg(pl.sum("bytes")).rows()
    }
    wanted = {("=a", "007"): 40, ("=a", "b, <i>"): 20, ("007", "=a"): 10}
    assert mbps == pytest.approx(wanted, rel=0.05)
    assert [link["matrix_mbps"] for link in result["links"]] == pytest.approx([60, 10, 40, 10])
    assert result["links"][2]["generated_mbps"] == pytest.approx(mbps["=a", "007"])
    gaps = np.diff(flows["start_s"])
    assert gaps.min() >= 0
    assert flows["start_s"].max() < 60
    assert stats.kstest(gaps, stats.expon(scale=gaps.mean()).cdf).statistic < 0.01
    sizes = flows["bytes"].to_numpy()
    law = lambda x: (stats.uniform(100, 200).cdf(x) + stats.lognorm(1.5, scale=np.exp(8)).cdf(x)) / 2  # noqa: E731
    assert stats.kstest(sizes, law).statistic < 0.005
    assert abs(stats.spearmanr(sizes[1:], sizes[:-1]).statistic) < 0.02


def test_addresses_are_private_stay_at_one_router_and_leave_the_flows_alone(text):
    text(f"{BASE} --duration 5s -o plain.csv.gz")
    nettwin.generate_traffic("m.json", "net.toml", "hosts.csv", duration_s=5, matrix="tm.csv", addresses=True)
    plain, hosts = (pl.read_csv(name, infer_schema=False) for name in ("plain.csv.gz", "hosts.csv"))
    assert hosts.select(plain.columns).equals(plain)
    homes = {*hosts.select("src_address", "src").rows(), *hosts.select("dst_address", "dst").rows()}
    assert len(dict(homes)) == len(homes)
    assert all(ipaddress.ip_address(address).is_private for address, _ in homes)
    assert len(homes) == pytest.approx(210 * (len(plain) / 5) / (4000 / 10), rel=0.1)


def test_names_stay_text_and_network_run_reads_them_back(fields):
    made = fields(f"{BASE} --duration 0.2s -o f.csv")
    cells = pl.read_csv("f.csv", infer_schema=False)
    assert {*cells["src"], *cells["dst"]} == {"'=a", *NAMES[1:]}
    Path("run.toml").write_text(f'{NET}\n[traffic]\nflows = "f.csv"\n')
    assert fields("network run run.toml --duration 1s")["traffic"]["flows_started"] == made["flows"]


def test_a_scale_past_capacity_warns(fields):
    warnings = fields(f"{BASE} --duration 1s --scale 4 -o f.csv")["warnings"]
    assert any("120% of its capacity" in one and "3.333" in one for one in warnings)


@pytest.mark.parametrize("name", ["f.csv", "f.parquet"])
def test_a_run_without_flows_writes_the_header(fields, name):
    assert "no flow starts" in fields(f"{BASE} --duration 1s --scale 1e-9 -o {name}")["warnings"][-1]
    assert (pl.read_csv if name == "f.csv" else pl.read_parquet)(name).shape == (0, 4)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--duration 1000s --scale 1e6 -o f.csv", "the limit is 2,000,000,000"),
        ("--duration 1s -o tm.csv", "overwrite an input"),
        ("--duration 1s -o f.xlsx", "must end in .csv"),
        ("--duration 1s --utilisation 10% -o f.csv", "--scale"),
        ("--duration 1s --access 007,nowhere -o f.csv", "no node 'nowhere'"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(capsys, flags, message):
    before = set(Path().iterdir())
    assert main(shlex.split(f"{BASE} {flags}")) == 2
    assert message in capsys.readouterr().err
    assert set(Path().iterdir()) == before


def test_the_report_tells_clients_from_servers(text):
    Path("tm.csv").write_text("src,dst,mbps\n=a,007,20\n007,=a,20\n")
    text(f"{BASE} --duration 10s -o f.csv --report r.html")
    page = Path("r.html").read_text()
    assert all(title in page for title in ("Link utilisation", "Flow sizes", "Wavelet energy"))
    assert "the lowest is 1.00" in page
    assert "<i>" not in page
    assert "mathdefault" not in page


def test_the_ns3_export_has_every_flow(fields):
    result = fields(f"{BASE} --duration 1s --to ns3 -o study")
    assert len(Path("study/flows.txt").read_text().splitlines()) == result["flows"]
    assert os.access("study/run.sh", os.X_OK)
