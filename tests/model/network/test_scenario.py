import math
import shutil
from dataclasses import replace
from itertools import pairwise
from statistics import fmean, stdev

import pytest

from nettwin import InputError, Link, load
from nettwin._model.network.check import check_scenario
from nettwin._model.network.model import Bursts, Edge, Flow, RedQueue
from nettwin._model.network.routing import Routes
from nettwin._model.network.scenario import read_scenario

LINK = 'link = [{ a = "r1", b = "r2", rate = "10Mbit", delay = "64ms", buffer = "50p" }]\n'
CAMPUS = 'topology = { builder = "campus" }\n'


@pytest.fixture
def read(tmp_path):
    def run(text, encoding="utf-8"):
        (tmp_path / "net.toml").write_text(text, encoding)
        return read_scenario(tmp_path / "net.toml")

    return run


def flow(more):
    return LINK + f'flow = [{{ src = "r1", dst = "r2", {more} }}]'


def link(more):
    return f'link = [{{ a = "x", b = "y", {more} }}]'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_nodes_arise_from_links(read, encoding):
    found = read('duration = "100s"\n' + flow('cc = "reno", count = 2, background = true'), encoding)
    assert found.topology.edges == (Edge("r1", "r2", Link(10, 64, buffer_packets=50)),)
    assert found.flows == (Flow("r1", "r2", "reno", count=2, background=True),)
    assert (found.duration_s, found.warnings) == (100, ())


def test_red_thresholds_default_to_a_sixth_and_a_half(read):
    assert read(link('buffer = "60kB", queue = "RED"')).topology.edges[0].red == RedQueue(10_000, 30_000)


def test_bursts(read):
    assert read(flow("hurst = 0.8, mean_count = 5, arrival_rate = 2")).flows[0].bursts == Bursts(0.8, 5, 2)


def test_a_twin_is_found_beside_the_scenario(read, checkout, tmp_path):
    twin = load(shutil.copy(checkout / "tests/fixtures/format1.twin.json", tmp_path / "home.json"))
    assert read(link('twin = "home.json"')).topology.edges == (Edge("x", "y", twin.forward, twin=twin),)


def test_defaults_fill_only_what_a_file_lacks(read, tmp_path):
    nodes = "node [ id 0 ] node [ id 1 ] node [ id 2 ]"
    edges = "edge [ source 0 target 1 LinkSpeedRaw 5e6 ] edge [ source 1 target 2 ]"
    (tmp_path / "map.gml").write_text(f"graph [ {nodes} {edges} ]")
    found = read(
        'topology = "map.gml"\ndefaults = { rate = "7Mbit", delay = "2ms", buffer = "9p" }\n'
        'link = [{ a = "pc", b = 2 }]\nnode = [{ name = "pc", host = true }]'
    )
    assert [edge.link for edge in found.topology.edges] == [Link(rate, 2, None, 9) for rate in (5, 7, 7)]
    assert [node.name for node in found.topology.nodes if node.host] == ["pc"]
    assert found.warnings == ()


def test_a_workload_is_poisson_and_seeded(read):
    text = CAMPUS + 'duration = "1000s"\n[[workload]]\nsrc = "server*"\ndst = "client*"\n'
    text += 'size = "1MB"\nevery = "0.5s"\n'
    flows = read(text).flows
    gaps = [after.start_s - before.start_s for before, after in pairwise(flows)]
    assert (fmean(gaps), stdev(gaps)) == pytest.approx((0.5, 0.5), rel=0.1)
    assert {one.src for one in flows} == {f"server{n}" for n in (1, 2, 3, 4)}
    assert flows == read(text).flows != read(text + "seed = 5").flows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "there are no nodes"),
        ("duration = 10s", "line 1"),
        ("durations = 1\n", "did you mean 'duration'"),
        (link("rate = 10"), "link 1: `rate`: '10' has no unit"),
        (link('rate = "0Mbit"'), "link x - y: `rate` is 0"),
        (link('buffer = "50B"'), "`buffer` is 50 bytes"),
        (link('red_min = "5kB"'), 'add `queue = "red"`'),
        (link('queue = "red", red_min = "5kB", red_max = "4kB"'), "`red_max` is 4000"),
        (link('twin = "t.json", rate = "1Mbit"'), "its own `rate`"),
        (flow('cc = "cubik"'), "flow 1: `cc`: .* did you mean 'cubic'"),
        (flow('cc = "none"'), "add its `rate`"),
        (flow("count = true"), "not a whole number"),
        (flow("hurst = 0.8"), "add `mean_count`"),
        (flow('start = "5s", end = "2s"'), "not after `start`"),
        (LINK + 'flow = [{ src = "R1", dst = "r2" }]', "no node 'R1'; did you mean 'r1'"),
        (LINK + "flow = [3]", "flow 1: 3 is not a table"),
        ('topology = "net.toml"', "circle"),
        ('topology = { builder = "dumbell" }', "did you mean 'dumbbell'"),
        ('topology = { builder = "as-network", systems = 2000 }', "limit"),
        (LINK + 'workload = { src = "*", dst = "*", size = "1MB", every = "1us" }', "limit"),
        (LINK + 'workload = { src = "r1", dst = "r1", size = "1MB", every = "1s" }', "both ends"),
    ],
)
def test_errors_name_the_key_and_the_remedy(read, text, message):
    with pytest.raises(InputError, match=rf"net\.toml: .*{message}"):
        read(text)


@pytest.mark.parametrize("fields", [{"start_s": math.nan}, {"count": 0}, {"level": "fast"}])
def test_scenarios_made_in_python_are_checked(read, fields):
    with pytest.raises(InputError, match="flow 1"):
        check_scenario(replace(read(LINK), flows=(Flow("r1", "r2", **fields),)))


def test_the_red_dumbbell_has_the_published_round_trips(checkout):
    found = read_scenario(checkout / "examples/reverse-traffic.toml")
    routes, edges = Routes(found.topology), found.topology.edges
    ways = [routes.between(one.src, one.dst) for one in found.flows]
    round_trips = [2 * sum(edges[n // 2].link.delay_ms for n in way) for way in ways]
    assert round_trips == pytest.approx([10, 20, 50, 100] * 2, abs=0.01)


@pytest.mark.parametrize(
    ("name", "flows"),
    [
        ("dumbbell-one-flow", 1),
        ("dumbbell-two-flows", 2),
        ("multiple-clients", 4),
        ("parking-lot", 4),
        ("bursts", 8),
        ("download-under-bursts", 9),
        ("large-network", pytest.approx(300, abs=50)),
    ],
)
def test_examples_leave_nothing_to_fill_in(checkout, name, flows):
    found = read_scenario(checkout / f"examples/{name}.toml")
    assert (len(found.flows), found.warnings) == (flows, ())


def test_defaults_that_change_nothing_are_reported(read):
    assert "put those keys in `topology`" in read(CAMPUS + 'defaults = { rate = "1Mbit" }').warnings[0]
