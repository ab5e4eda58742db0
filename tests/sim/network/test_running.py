import networkx as nx
import pytest

import nettwin
from nettwin import Bursts, CrossFlow, Flow, InputError, Link, Twin, run_network
from nettwin._model.network.model import Edge, Node, Scenario, Topology
from nettwin._model.twin.model import RateSeries
from nettwin._sim.network import run
from nettwin._sim.network.results import summarise

TEN = Link(rate_mbps=10, delay_ms=10, buffer_bytes=60_000)


def chain(links, flows, duration_s=10.0, twin=None):
    nodes = tuple(Node(str(place)) for place in range(len(links) + 1))
    edges = tuple(Edge(str(place), str(place + 1), link, twin=twin) for place, link in enumerate(links))
    scenario = Scenario(Topology(nodes, edges), tuple(flows), duration_s)
    return summarise(scenario, run.run_scenario(scenario, 0))


def test_an_overloaded_link_drops_the_excess_and_stays_full():
    result = chain([TEN], [Flow("0", "1", "none", rate_mbps=20)])
    flow, (forward, back) = result.flows[0], result.links
    assert (flow.throughput_mbps, flow.loss_rate) == pytest.approx((10, 0.5), rel=0.02)
    assert flow.mean_delay_ms == pytest.approx(10 + 48, rel=0.03)
    assert (forward.src, forward.dst, back.utilisation) == ("0", "1", 0)
    assert (forward.utilisation, forward.loss_rate) == pytest.approx((1, 0.5), rel=0.02)
    assert (forward.mean_queue_bytes, forward.max_queue_bytes) == pytest.approx((60_000, 60_000), rel=0.03)


def test_a_queue_is_watched_again_after_a_pause():
    result = chain([TEN], [Flow("0", "1", "none", start, start + 2, rate_mbps=20) for start in (0, 7)])
    assert result.links[0].mean_queue_bytes == pytest.approx(0.4 * 60_000, rel=0.03)
    assert result.queue_bytes[0][[100, 500, 800]] == pytest.approx([60_000, 0, 60_000], rel=0.05)


def test_a_stream_with_a_size_ends_when_it_has_been_sent():
    flow = chain([TEN], [Flow("0", "1", "none", start_s=1, size_bytes=1_500_000, rate_mbps=6)]).flows[0]
    assert flow.delivered_bytes == 1_500_000
    assert flow.completion_s == pytest.approx(999 * 0.002 + 0.0012 + 0.010)


def test_many_short_flows_are_all_counted_in_order():
    flows = [Flow("0", "1", start_s=(1000 - place) / 200, size_bytes=1000 + place) for place in range(1000)]
    result = chain([TEN], flows)
    assert [flow.delivered_bytes for flow in result.flows] == list(range(1000, 2000))
    assert all(0.040 < flow.completion_s < 0.045 for flow in result.flows)  # two round trips


def test_bursts_offer_their_mean_count_times_their_rate():
    flow = Flow("0", "1", "none", rate_mbps=0.5, bursts=Bursts(0.55, 8, 20))
    (result,) = chain([Link(rate_mbps=100)], [flow], 60.0).flows
    assert result.throughput_mbps == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize("kind", ["replay", "reactive"])
def test_a_twin_brings_its_cross_traffic(kind):
    series = RateSeries(step_s=1.0, mbps=(4.0,) * 10)
    twin = Twin(TEN, cross_traffic=kind, cross_series=series, cross_flows=(CrossFlow("cubic"),))
    used = chain([TEN], [], twin=twin).links[0].utilisation
    assert used == pytest.approx(0.4 if kind == "replay" else 1, abs=0.03)


def test_passing_packets_on_early_saves_events_and_changes_nothing(monkeypatch):
    fast = Link(rate_mbps=100, delay_ms=1.3, buffer_packets=50)
    case = [fast, TEN, fast, fast], [Flow("0", "4"), Flow("1", "2", "reno", start_s=0.1234)]
    early = chain(*case)
    monkeypatch.setattr(run, "never_queueing", lambda *_: set())
    plain = chain(*case)
    assert early.flows == plain.flows
    assert [link.utilisation for link in early.links] == [link.utilisation for link in plain.links]
    assert early.events < 0.8 * plain.events


def test_a_graph_runs_with_a_users_controller():
    class Fixed(nettwin.CongestionControl):
        def on_ack(self, sample):
            self.cwnd = 15_000

    graph = nx.Graph([(0, 1, {"rate_mbps": 1000, "delay_ms": 50})])
    result = run_network(graph, [Flow(0, 1, Fixed, count=2)], duration_s=20)
    assert [flow.throughput_mbps for flow in result.flows] == pytest.approx([1.2, 1.2], rel=0.05)


def test_an_endless_run_is_refused():
    with pytest.raises(InputError, match="packets; the limit is"):
        chain([Link()], [Flow("0", "1")], 1000.0)
