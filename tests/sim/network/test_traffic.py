import gc
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import nettwin
from nettwin._engine.windows.flow import WindowFlow
from nettwin._model.network.scenario import read_scenario
from nettwin._sim.network.results import summarise
from nettwin._sim.network.run import run_scenario
from nettwin._sim.network.sweeps import cases

LEVELS = ["packet", "rate-window", "fluid"]
LINE = """
duration = "20s"
defaults = { rate = "20Mbit", delay = "5ms", buffer = "100p" }
link = [{ a = "a", b = "b" }, { a = "b", b = "=c" }]
"""
HEADER = "start_s,src,dst,bytes\n"


@pytest.fixture
def scenario(tmp_path):
    def write(rows, more="", traffic='flows = "flows.csv"'):
        (tmp_path / "flows.csv").write_text(rows)
        (tmp_path / "line.toml").write_text(f"{LINE}{more}\n[traffic]\n{traffic}\n")
        return tmp_path / "line.toml"

    return write


def poisson(count, seed=0):
    """Flows of about 5 kB, with a long tail, over 18 s; and their total size."""
    rng = np.random.default_rng(seed)
    sizes = np.ceil(rng.lognormal(7.4, 1.5, count)).astype(int) + 60
    rows = (f"{start},a,=c,{size}\n" for start, size in zip(rng.uniform(0, 18, count), sizes, strict=True))
    return HEADER + "".join(rows), sizes.sum()


@pytest.mark.parametrize("level", LEVELS)
def test_a_light_load_is_delivered_and_a_short_flow_takes_two_round_trips(scenario, level):
    rows, total = poisson(2000)
    result = nettwin.run_network(scenario(rows), background=level)
    traffic = result.traffic
    assert (traffic.flows_started, traffic.flows_completed, traffic.offered_bytes) == (2000, 2000, total)
    assert traffic.delivered_bytes == pytest.approx(total, rel=0.005)
    assert traffic.completion_p50_s == pytest.approx(0.042, rel=0.1)
    assert result.links[2].throughput_mbps == pytest.approx(total * 8 / 20e6, rel=0.03)
    assert result.flows == []


@pytest.mark.parametrize("level", LEVELS)
def test_a_download_gets_what_the_traffic_leaves(scenario, level):
    rows, total = poisson(4000)
    path = scenario(rows, 'flow = [{ src = "a", dst = "=c", end = "18s" }]')
    (download,) = nettwin.run_network(path, background=level).flows
    assert download.throughput_mbps == pytest.approx(20 - total * 8 / 18e6, rel=0.15)


@pytest.mark.parametrize("level", LEVELS)
def test_an_overload_delivers_no_more_than_the_link_carries(scenario, level):
    traffic = nettwin.run_network(scenario(poisson(15_000)[0]), background=level).traffic
    assert 14 < traffic.throughput_mbps <= 20
    assert traffic.loss_rate > 0.05
    assert traffic.flows_completed < traffic.flows_started


def test_finished_flows_are_let_go(scenario):
    alive = []

    def count(done, total):
        if done == total:
            alive.append(sum(isinstance(one, WindowFlow) for one in gc.get_objects()))

    gc.collect()
    nettwin.run_network(scenario(poisson(3000)[0]), background="rate-window", progress=count)
    assert 0 < alive[0] < 400


def test_a_spreadsheets_file_and_parquet_give_the_same(scenario, tmp_path):
    clean = nettwin.run_network(scenario(HEADER + "1,a,=c,5000\n0.5,b,a,900\n")).traffic
    saved = "\ufeffsep=;\r\nSrc;dst;note;bytes; start_s\r\nb;a;x;900;0,5\r\n a ;'=c;;5000;1\r\n;;;;\r\n"
    assert nettwin.run_network(scenario(saved)).traffic == clean
    columns = {"start_s": [1, 0.5], "src": ["a", "b"], "dst": ["=c", "a"], "bytes": [5000, 900]}
    pl.DataFrame(columns, strict=False).write_parquet(tmp_path / "f.parquet")
    assert nettwin.run_network(scenario("", traffic='flows = "f.parquet"')).traffic == clean


def test_flows_past_the_end_are_reported(scenario):
    result = nettwin.run_network(scenario(HEADER + "1,a,b,100\n25,a,b,100\n"))
    assert result.traffic.flows_started == 1
    assert any("1 flows of" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("rows", "more", "message"),
    [
        ("start_s,src,dst\n", "", "no column `bytes`"),
        ("", "", "not a table"),
        (HEADER + "1,a,z,5\n", "", "flow 1: .* no node 'z'"),
        (HEADER + "1,a,b,5\nnan,a,b,5\n", "", "flow 2: `start_s`"),
        (HEADER + "1,a,a,5\n", "", "both ends"),
        (HEADER, "scale = 2", "played as it is"),
        (HEADER, 'model = "m"', "either `model`"),
        (HEADER, 'cc = "none"', "no rates"),
        (HEADER, 'cc = "bbr"\nlevel = "fluid"', "no law for 'bbr'"),
    ],
)
def test_bad_traffic_is_named(scenario, rows, more, message):
    with pytest.raises(nettwin.InputError, match=message):
        nettwin.run_network(scenario(rows, traffic=f'flows = "flows.csv"\n{more}'))


def test_the_scale_is_swept(scenario):
    found = read_scenario(scenario("", traffic='model = "m"'))
    swept = cases(found, {"traffic.scale": ["0.5", "2"]}, range(1))
    assert [case.scenario.traffic.scale for case in swept] == [0.5, 2.0]
    with pytest.raises(nettwin.InputError, match="`scale` is -1"):
        cases(found, {"traffic.scale": ["-1"]}, range(1))


def test_the_campus_example_loads_its_busiest_link_as_asked(checkout):
    example = replace(read_scenario(checkout / "examples/campus-traffic.toml"), flows=())
    for case in cases(example, {"traffic.scale": ["1", "2"]}, range(1)):
        links = summarise(case.scenario, run_scenario(case.scenario, 0)).links
        wanted = 0.25 * case.scenario.traffic.scale
        assert max(link.utilisation for link in links) == pytest.approx(wanted, rel=0.12)
