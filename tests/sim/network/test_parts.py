"""The parts of a link in a network: at each level, and in the results."""

import numpy as np
import pytest
from msgspec.structs import replace

from nettwin import (
    Bursts,
    CrossFlow,
    DelaySeries,
    Flow,
    Hop,
    Hosts,
    InputError,
    Link,
    Policer,
    RateProcess,
    RateSeries,
    Slots,
    Spells,
    Twin,
    run_network,
)
from nettwin._model.network.model import Edge, Node, RedQueue, Scenario, Topology, Traffic
from nettwin._sim.network.run import run_scenario
from nettwin._sim.network.sweeps import cases

TEN = Link(10, 20, buffer_packets=50)
CHEAP = ["rate-window", "fluid"]
LEVELS = ["packet", *CHEAP]
NO_LAW = {
    **{f"the {kind} queue": {"queue": kind} for kind in ("codel", "fq_codel", "pie", "cake")},
    "the `ecn`": {"queue": "red", "ecn": True},
    "the `slots`": {"slots": Slots(1, 2)},
    "the `outages`": {"outages": Spells(5, 1)},
    "the `loss_spells`": {"loss_spells": Spells(5, 1)},
    "the `jitter`": {"jitter_ms": 1},
    "the `reorder`": {"jitter_ms": 1, "reorder": True},
    "the `delay_series`": {"delay_series": DelaySeries(1, (0, 5))},
}


def network(link, red=None):
    twin = link if isinstance(link, Twin) else None
    return Topology(
        (Node("a"), Node("b")), (Edge("a", "b", twin.forward if twin else link, red=red, twin=twin),)
    )


def run(link, level="packet", seed=0, **flow):
    return run_network(network(link), [Flow("a", "b", level=level, **flow)], duration_s=20, seed=seed)


@pytest.mark.parametrize("level", CHEAP)
@pytest.mark.parametrize("part", NO_LAW)
def test_a_part_without_a_law_is_refused_either_way(level, part):
    link = replace(TEN, **NO_LAW[part])
    for path in (link, Twin(TEN, link)):
        with pytest.raises(InputError, match=f'no law for {part} of link a - b; give it level = "packet"'):
            run(path, level)


@pytest.mark.parametrize("level", CHEAP)
def test_a_twin_of_several_links_is_refused(level):
    with pytest.raises(InputError, match="no law for the `hops` of link a - b"):
        run(Twin(TEN, hops=(Hop(TEN),)), level)
    with pytest.raises(InputError, match="no law for the cross traffic's own `rtt_ms`"):
        run(Twin(TEN, cross_flows=(CrossFlow("reno", rtt_ms=5),)), level)


@pytest.mark.parametrize("level", CHEAP)
def test_generated_traffic_is_refused_too(level, tmp_path):
    (tmp_path / "flows.csv").write_text("start_s,src,dst,bytes\n0,a,b,90000\n")
    traffic = Traffic(flows=str(tmp_path / "flows.csv"), level=level)
    with pytest.raises(InputError, match="no law for the pie queue"):
        run_scenario(Scenario(network(replace(TEN, queue="pie")), traffic=traffic), 0)


def test_what_has_always_run_without_a_law_runs_with_a_warning():
    policed = replace(TEN, policer=Policer(5, 9000))
    assert "no law for the `policer`" in run(Twin(TEN, policed), "rate-window").warnings[0]
    assert "no law for the `burst_bytes`" in run(replace(TEN, burst_bytes=9000), "fluid").warnings[0]
    assert run(replace(TEN, burst_bytes=1600), "fluid").warnings == ()
    with pytest.raises(InputError, match="no law for the `policer`"):
        run(policed, "rate-window")


@pytest.mark.parametrize("level", CHEAP)
def test_a_part_off_the_route_does_not_matter(level):
    edges = Edge("a", "b", TEN), Edge("b", "c", replace(TEN, queue="cake"))
    flows = [Flow("a", "b", level=level), Flow("a", "c")]
    result = run_network(Topology(tuple(map(Node, "abc")), edges), flows, duration_s=10)
    assert sum(flow.throughput_mbps for flow in result.flows) == pytest.approx(10, rel=0.05)


@pytest.mark.parametrize("level", CHEAP)
def test_a_stochastic_rate_is_followed(level):
    link = replace(TEN, rate_process=RateProcess(0.5, 20))
    packets, cheap = (
        [run(link, at, seed).flows[0].throughput_mbps for seed in range(4)] for at in ("packet", level)
    )
    assert np.ptp(packets) > 3
    assert cheap == pytest.approx(packets, rel=0.1)


@pytest.mark.parametrize("level", CHEAP)
def test_a_twins_red_keeps_the_queue_short(level):
    deep = replace(TEN, buffer_packets=200)
    fifo, red = (run(Twin(link), level).flows[0].mean_delay_ms for link in (deep, replace(deep, queue="red")))
    assert red < 0.6 * fifo


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize(
    ("link", "flow", "limit"),
    [
        (TEN, {}, "link"),
        (TEN, {"count": 3}, "link"),
        (TEN, {"count": 3, "start_s": 12, "end_s": 18}, "link"),
        (replace(TEN, loss_rate=0.03), {}, "loss"),
        (TEN, {"receive_window_bytes": 15_000, "start_s": 15}, "receive window"),
        (TEN, {"send_buffer_bytes": 15_000}, "send buffer"),
        (Twin(TEN, hosts=Hosts(None, 15_000)), {}, "send buffer"),
        (TEN, {"rate_mbps": 2, "end_s": 5}, "application"),
        (TEN, {"rate_mbps": 0.1, "bursts": Bursts(0.6, 20, 4)}, "application"),
        (Link(1000, 20), {"size_bytes": 300_000}, "controller"),
        (Link(1000, 20), {"size_bytes": 9000}, "application"),
        (TEN, {"cc": "none", "rate_mbps": 9.5}, "application"),
        (TEN, {"cc": "none", "rate_mbps": 11}, "link"),
        (TEN, {"start_s": 25}, None),
    ],
)
def test_each_level_says_what_limited_a_flow(level, link, flow, limit):
    assert {one.limited_by for one in run(link, level, **flow).flows} == {limit}


@pytest.mark.parametrize("level", LEVELS)
def test_goodput_and_round_trip(level):
    flows = run(Twin(Link(100, 10), Link(100, 50)), level, count=2, receive_window_bytes=30_000).flows
    for flow in flows:
        assert flow.goodput_mbps == pytest.approx(flow.throughput_mbps * 1448 / 1500, rel=1e-3)
        assert (flow.throughput_mbps, flow.mean_rtt_ms) == pytest.approx((4, 60), rel=0.04)
    (stream,) = run(TEN, level, cc="none", rate_mbps=3).flows
    assert (stream.goodput_mbps, stream.mean_rtt_ms) == (pytest.approx(3 * 1472 / 1500, rel=0.005), None)


def test_a_queue_discipline_counts_what_it_sent_dropped_and_holds():
    link = run(
        Link(10, 5, buffer_packets=4000, outages=Spells(spans_s=((99, 100),))), cc="none", rate_mbps=20
    ).links[0]
    assert (link.utilisation, link.loss_rate) == pytest.approx((1, 0.5 - 4000 / 33_333), rel=0.005)
    assert link.max_queue_bytes == pytest.approx(6e6, rel=0.001)


def test_a_twin_with_hops_counts_the_queues_and_losses_of_all():
    twin = Twin(
        Link(10, 5, buffer_packets=40), hops=(Hop(Link(5, 5, buffer_packets=20)), Hop(Link(loss_rate=0.2)))
    )
    result = run(twin, cc="none", rate_mbps=20)
    link = result.links[0]
    assert (link.utilisation, link.loss_rate, result.flows[0].loss_rate) == pytest.approx(
        (1, 0.8, 0.8), rel=0.01
    )
    queues = link.mean_queue_bytes, link.max_queue_bytes, result.queue_bytes[0].mean()
    assert queues == pytest.approx([90_000] * 3, rel=0.04)


def test_replayed_traffic_in_an_aqm_counts_towards_its_load_and_loss():
    twin = Twin(replace(TEN, queue="codel"), cross_series=RateSeries(1, (19,)))
    link = run(twin, cc="none", rate_mbps=1).links[0]
    assert (link.utilisation, link.loss_rate) == pytest.approx((1, 0.5), rel=0.02)


def test_sweeps_of_queues_and_of_a_twin_with_hops():
    def swept(topology, key, *values):
        found = cases(Scenario(topology), {f"links.{key}": values}, range(1))
        return [case.scenario.topology.edges[0] for case in found]

    red = RedQueue(9000, 27_000)
    edges = swept(network(TEN, red), "queue", "red", "drop-tail", "pie")
    assert [(edge.link, edge.red) for edge in edges] == [
        (TEN, red),
        (TEN, None),
        (replace(TEN, queue="pie"), None),
    ]
    (edge,) = swept(network(Twin(Link(50), hops=(Hop(Link(5)),))), "rate", "8Mbit")
    assert (edge.link, edge.twin.hops) == (Link(50), (Hop(Link(8)),))
