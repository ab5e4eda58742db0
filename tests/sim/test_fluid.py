"""The fluid level against closed forms, and against the packet level."""

from dataclasses import replace

import numpy as np
import pytest

from nettwin._engine.core.events import NEVER
from nettwin._engine.fluid.pipe import Pipe
from nettwin._errors import InputError
from nettwin._model.network.model import Bursts, Edge, Flow, Node, RedQueue, Scenario, Topology
from nettwin._model.twin.model import Link, Policer
from nettwin._sim.network import fluid_flows
from nettwin._sim.network.bursts import sessions
from nettwin._sim.network.run import run_scenario

LINK = Link(rate_mbps=10.0, delay_ms=20.0, buffer_packets=50)


def flow(cc="reno", **fields):
    return Flow("a", "b", cc, **{"background": True, **fields})


def run(*flows, level="fluid", link=LINK, red=None, seconds=60.0, seed=1):
    topology = Topology((Node("a"), Node("b")), (Edge("a", "b", link, red=red),))
    return run_scenario(Scenario(topology, flows, seconds, level), seed)


def mbps(done, number=0):
    return done.tallies[number].delivered_bytes / done.sample_s[-1] / 125e3


def test_a_pipe_spreads_each_amount_over_its_span_and_keeps_order():
    pipe = Pipe()
    pipe.put(10.0, 0.5, 1.0, 3.0)
    pipe.put(4.0, 1.0, 2.0, 2.5)
    assert (pipe.take(0.5), pipe.take(2.5), pipe.marked) == (0.0, 7.5, 3.75)
    assert (pipe.take(3.0), pipe.marked, pipe.is_empty()) == (6.5, 5.25, True)


def test_bursts_are_stationary_from_the_start():
    starts, ends = sessions(Bursts(0.8, 20_000.0, 10_000.0), 5.0, 25.0, np.random.default_rng(1))
    for now in (5.0, 5.3, 7.0, 24.0):
        assert np.sum((starts <= now) & (ends > now)) == pytest.approx(20_000, rel=0.03)


def test_too_many_sessions_are_refused():
    with pytest.raises(InputError, match="lower arrivals_per_s"):
        sessions(Bursts(0.8, 5.0, 1e9), 0.0, 100.0, np.random.default_rng(1))


def test_a_stream_loses_what_the_link_cannot_carry():
    done = run(flow("none", rate_mbps=5.0, count=4))
    (tally,) = done.tallies
    assert mbps(done) == pytest.approx(10.0, rel=0.01)
    assert tally.lost_bytes / tally.sent_bytes == pytest.approx(0.5, abs=0.01)
    assert tally.delay_byte_s / tally.delivered_bytes == pytest.approx(0.020 + 0.060, rel=0.03)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"receive_window_bytes": 15_000}, 15_000 / 0.0412 / 125e3),
        ({"rate_mbps": 2.0, "count": 2}, 4.0),
        ({"rate_mbps": 6.0, "start_s": 10.0, "end_s": 30.0}, 2.0),
    ],
)
def test_limits_of_the_receiver_and_the_application(fields, expected):
    assert mbps(run(flow(**fields))) == pytest.approx(expected, rel=0.02)


def test_random_loss_gives_the_square_root_law():
    done = run(flow(count=16), link=Link(rate_mbps=1e4, delay_ms=50.0, loss_rate=0.002), seconds=300.0)
    assert mbps(done) / 16 == pytest.approx(0.012 / 0.1 * 1.31 / 0.002**0.5, rel=0.15)  # Ott's constant


def test_a_policer_holds_a_class_back():
    link = Link(rate_mbps=10.0, delay_ms=20.0, policer=Policer(rate_mbps=2.0, burst_bytes=30_000))
    assert mbps(run(flow("none", rate_mbps=5.0), link=link)) == pytest.approx(2.0, rel=0.1)


@pytest.mark.parametrize("cc", ["reno", "cubic"])
def test_bulk_flows_match_packets(cc):
    link = Link(rate_mbps=10.0, delay_ms=64.0, buffer_packets=50)
    packets = run(flow(cc, count=2), level="packet", link=link, seconds=100.0)
    fluid = run(flow(cc, count=2), link=link, seconds=100.0)
    assert mbps(fluid) == pytest.approx(mbps(packets, 0) + mbps(packets, 1), rel=0.06)


@pytest.mark.parametrize("size", [100_000, 5_000_000])
def test_completion_matches_packets(size):
    packets, fluid = (run(flow(size_bytes=size), level=level).tallies[0] for level in ("packet", "fluid"))
    assert fluid.completed_at == pytest.approx(packets.completed_at, rel=0.12)
    assert fluid.delivered_bytes == pytest.approx(size, rel=0.01)


def test_an_unfinished_transfer_has_no_completion_time():
    assert run(flow(size_bytes=10**9), seconds=5.0).tallies[0].completed_at == NEVER


@pytest.mark.parametrize("red", [None, RedQueue(15_000, 60_000)])
def test_a_packet_flow_gets_its_share(red):
    assert mbps(run(flow(background=False), flow(count=4), red=red, seconds=200.0)) == pytest.approx(
        2.0, rel=0.3
    )


def test_ack_flows_feel_a_full_reverse_queue(monkeypatch):
    flows = flow(receive_window_bytes=15_000), replace(flow("none", rate_mbps=10.5), src="b", dst="a")
    assert mbps(run(*flows)) == pytest.approx(15_000 / 0.1012 / 125e3, rel=0.05)
    monkeypatch.setattr(fluid_flows, "_ACK_FLOWS", False)
    assert mbps(run(*flows)) == pytest.approx(15_000 / 0.0412 / 125e3, rel=0.05)


@pytest.mark.parametrize("mean_count", [5.0, 100.0])
def test_bursts_carry_the_same_sessions_as_packets(mean_count):
    bursty = flow("none", rate_mbps=0.5, bursts=Bursts(0.7, mean_count, mean_count / 2))
    link = Link(rate_mbps=1e3, delay_ms=5.0)
    packets, fluid = (mbps(run(bursty, level=level, link=link)) for level in ("packet", "fluid"))
    assert fluid == pytest.approx(packets, rel=0.03)


def test_steps_depend_on_neither_the_count_nor_idle_time():
    link = Link(delay_ms=20.0)
    few, many, later = (
        run(flow(count=count, rate_mbps=1.0, end_s=5.0), link=link, seconds=seconds).events
        for count, seconds in ((1, 10.0), (10**6, 10.0), (1, 1000.0))
    )
    assert few == many == later


def test_a_protocol_without_a_law_is_refused():
    with pytest.raises(InputError, match='no law for bbr; give the flow level = "packet"'):
        run(flow("bbr"))
