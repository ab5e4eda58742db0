"""The ns-3 and ns-2 exports, run in the real simulators."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest

import nettwin
from nettwin import CrossFlow, Link, Twin
from nettwin._model.twin.model import (
    Aqm,
    DelayModel,
    DelaySeries,
    Hop,
    Hosts,
    Policer,
    RateSeries,
    ShortFlows,
    Slots,
    Spells,
)


def link(**changes):
    return Link(**{"rate_mbps": 4.0, "delay_ms": 20.0, "buffer_packets": 30, **changes})


CHAIN = DelayModel(0.05, ((-4.0, 4.0), (4.0, -4.0)), (0.5, 0.5), (0.005, 0.02), ((0.0, 2.0), (8.0, 12.0)))
OUTAGES = RateSeries(0.25, (6.0, 6.0, 3.0, 0.0, 5.0, 4.0))
KINDS = {
    "plain": Twin(link()),
    "byte buffer": Twin(link(buffer_packets=None, buffer_bytes=45_000), packet_bytes=1200),
    "replay": Twin(link(), cross_traffic="replay", cross_series=RateSeries(1.0, (1.0, 0.0, 3.0))),
    "reactive": Twin(link(), None, 60.0, cross_traffic="reactive", cross_flows=(CrossFlow("cubic", 10, 40),)),
    "outages": Twin(link(rate_series=OUTAGES)),
    "policer": Twin(link(rate_mbps=10.0, policer=Policer(2.0, 100_000))),
    "token bucket": Twin(link(burst_bytes=3_000_000)),
    "random loss": Twin(link(loss_rate=0.01), duration_s=120.0),
    "reverse link": Twin(link(), Link(0.2, 60.0, buffer_packets=100, loss_rate=0.02)),
    "delay model": Twin(Link(delay_ms=30.0, delay_model=CHAIN), duration_s=120.0),
    "red": Twin(link(buffer_packets=80, queue="red", aqm=Aqm(max_probability=0.1))),
    "listed outages": Twin(link(outages=Spells(spans_s=((2.0, 2.5),), period_s=3.0))),
    "two hops": Twin(link(rate_mbps=8.0), hops=(Hop(link(rate_mbps=2.0)),)),
    "small window": Twin(link(), hosts=Hosts(12_000)),
    "transfers": Twin(
        link(), cross_flows=tuple(CrossFlow("cubic", at, size_bytes=300_000) for at in range(1, 30, 4))
    ),
}
RIVAL = (CrossFlow("cubic"),)
NS3_KINDS = {
    "codel": Twin(Link(4, 20, queue="codel")),
    "pie": Twin(Link(4, 20, queue="pie")),
    "fq_codel": Twin(Link(4, 20, queue="fq_codel"), cross_flows=RIVAL),
    "cake": Twin(Link(4, 20, queue="cake"), cross_flows=RIVAL),
    "replay in fq_codel": Twin(Link(4, 20, queue="fq_codel"), cross_series=RateSeries(1.0, (3.0,))),
    "slots": Twin(link(slots=Slots(5, 15, 2)), hosts=Hosts(30_000)),
    "jitter": Twin(link(jitter_ms=15.0), hosts=Hosts(9000)),
    "delay series": Twin(link(delay_series=DelaySeries(1.0, (0.0, 80.0)))),
    "transfer on one hop": Twin(
        link(rate_mbps=3.0),
        hops=(Hop(Link(4, 5, queue="fq_codel")),),
        cross_flows=(CrossFlow("cubic", hop=1),),
    ),
    "far transfer": Twin(Link(4, 20, queue="codel"), cross_flows=(CrossFlow("cubic", rtt_ms=1500),)),
    "short flows": Twin(link(), short_flows=(ShortFlows(1, 15_000, 5),)),
}


@pytest.fixture(scope="session")
def ns3_program(need_tool, tmp_path_factory):
    """Built once, by the export's own script. It serves every twin, as only twin.txt differs."""
    need_tool("g++")
    if not Path("/usr/include/ns3").is_dir():
        need_tool("libns3-dev")  # not a program, so this skips or fails with its name
    folder = tmp_path_factory.mktemp("ns3")
    done = nettwin.export(Twin(link(), duration_s=1.0), "ns3", folder)
    subprocess.run(done.command, shell=True, cwd=folder, check=True)
    return folder / "twin"


@pytest.fixture(params=["ns3", "ns2"])
def run(request, need_tool, tmp_path):
    def run(twin, cc="cubic"):
        command = nettwin.export(twin, request.param, tmp_path).command.replace("cubic", cc)
        if request.param == "ns3":
            shutil.copy(request.getfixturevalue("ns3_program"), tmp_path)
        else:
            need_tool("ns")
        return subprocess.run(command, shell=True, cwd=tmp_path, capture_output=True, text=True, timeout=120)

    return run


def figures(done):
    assert done.returncode == 0, done.stderr
    return json.loads(next(line for line in done.stdout.splitlines() if line.startswith("{")))


@pytest.mark.parametrize("kind", KINDS)
def test_cubic_does_as_in_the_engine(run, kind):
    assert_as_in_the_engine(run, KINDS[kind])


@pytest.mark.parametrize("run", ["ns3"], indirect=True)
@pytest.mark.parametrize("kind", NS3_KINDS)
def test_cubic_does_as_in_the_engine_on_what_only_ns3_carries(run, kind):
    assert_as_in_the_engine(run, NS3_KINDS[kind])


@pytest.mark.parametrize("run", ["ns3"], indirect=True)
@pytest.mark.parametrize("queue", ["codel", "fq_codel"])
def test_marks_take_the_place_of_drops(run, queue):
    twin = Twin(Link(4, 20, queue=queue, ecn=True))
    assert assert_as_in_the_engine(run, twin)["loss_rate"] == 0


@pytest.mark.parametrize("run", ["ns3"], indirect=True)
def test_spells_lose_their_share(run):
    """Throughput is not compared: ns-3's TCP recovers from a run of losses more slowly than Linux's."""
    twin = Twin(link(loss_spells=Spells(spans_s=((0.5, 0.6),), period_s=0.7), spell_loss_rate=0.1), None, 60)
    assert figures(run(twin))["loss_rate"] == pytest.approx(0.1 / 7, rel=0.25)


@pytest.mark.parametrize("run", ["ns3"], indirect=True)
def test_an_upload_holds_the_acks_up(run):
    upload = (CrossFlow("cubic", reverse=True),)
    twin = Twin(Link(4, 20), Link(1, 20, 45_000), cross_flows=upload, hosts=Hosts(30_000))
    result = figures(run(twin))
    # A window takes 400 ms when the reverse buffer is full, and 220 ms when it is half full.
    assert 0.24 / 0.4 < result["throughput_mbps"] < 0.24 / 0.22
    assert result["loss_rate"] == 0


def assert_as_in_the_engine(run, twin):
    theirs, ours = figures(run(twin)), nettwin.simulate(twin)
    print(theirs, ours.throughput_mbps, ours.p95_delay_ms, ours.loss_rate)
    assert theirs["throughput_mbps"] == pytest.approx(ours.throughput_mbps, rel=0.1)
    assert theirs["p95_delay_ms"] == pytest.approx(ours.p95_delay_ms, rel=0.25)
    return theirs


def test_vegas_fills_the_link_and_not_the_buffer(run):
    result = figures(run(Twin(link(), duration_s=10.0), "vegas"))
    assert result["throughput_mbps"] == pytest.approx(4.0, rel=0.1)
    assert 23 < result["p95_delay_ms"] < 60  # a full buffer gives 110 ms


def test_a_round_trip_above_a_second_does_not_end_slow_start(run):
    done = run(Twin(link(delay_ms=680.0, burst_bytes=3000, buffer_packets=400), duration_s=10.0))
    assert figures(done)["packets"] >= 10 + 20 + 40 + 80 + 160
    assert "warning" not in done.stderr


def test_unknown_protocol_is_refused(run):
    done = run(KINDS["plain"], "cubik")
    assert done.returncode == 2
    assert "unknown protocol cubik" in done.stderr
