import json

import numpy as np
import pytest

import nettwin
from nettwin import CrossFlow, InputError, Link, Twin
from nettwin._infer.search.change_points import ChangePoints
from nettwin._infer.search.cross_window import CrossWindow
from nettwin._infer.search.flow_space import Candidate, FlowSpace
from nettwin._infer.search.mutation import Mutator

LINK = Link(4, 25, buffer_packets=40)


def trace_of(*flows, cc="cubic", link=LINK):
    return nettwin.simulate(Twin(link, cross_traffic="reactive", cross_flows=flows), cc, runs=1).trace


@pytest.mark.parametrize(("count", "growth"), [(0, 0), (1, 1), (3, 2.79)])
def test_each_reno_cross_flow_adds_a_packet_a_round_trip(count, growth):
    """Flows in recovery do not grow: three traces of Linux beside three flows read 2.76, 2.78 and 2.82."""
    link = Link(20, 15, buffer_packets=150)
    trace = trace_of(*[CrossFlow("reno", 0, 30)] * count, link=link)
    movement = CrossWindow(Twin(link), np.linspace(3, 30, 1500)).movement(trace)
    assert np.median(movement.growth) == pytest.approx(growth, abs=0.15)


def test_a_trace_that_delivers_nothing_shows_no_cross_flows():
    lost = trace_of(link=Link(4, 25, buffer_packets=40, loss_rate=1.0))
    assert not CrossWindow(Twin(LINK), np.linspace(0, 30, 100)).movement(lost).packets.any()


def test_mutated_flows_fill_their_span_and_keep_within_it():
    changes = ChangePoints([(5.0, 25.0)], [10.0], [20.0])
    mutator = Mutator(FlowSpace(Twin(LINK), ("cubic", "reno"), 3, changes.spans), changes, 0)
    parent = Candidate((CrossFlow("cubic", 5.0, 25.0),))
    children = [flows for _ in range(300) if (flows := mutator.child([parent]).flows)]
    assert {(min(f.start_s for f in flows), max(f.end_s for f in flows)) for flows in children} == {(5, 25)}
    assert {len(flows) for flows in children} == {1, 2, 3}
    assert any(CrossFlow("reno", 10.0, 20.0) in flows for flows in children)


def test_a_quiet_path_gets_no_flows():
    twin = nettwin.fit(trace_of())
    assert twin.cross_flows == ()
    assert twin.check.reproduced


def test_a_planted_flow_is_found_and_gives_way_to_nobody():
    twin = nettwin.fit(trace_of(CrossFlow("cubic", 8, 22)), trials=40)
    assert min(flow.start_s for flow in twin.cross_flows) == pytest.approx(8, abs=1)
    assert max(flow.end_s for flow in twin.cross_flows) == pytest.approx(22, abs=1)
    truth = Twin(LINK, cross_traffic="reactive", cross_flows=(CrossFlow("cubic", 8, 22),))
    predicted, expected = (nettwin.simulate(t, "vegas").throughput_mbps for t in (twin, truth))
    assert predicted == pytest.approx(expected, rel=0.1)


def test_three_flows_are_told_from_one():
    def flow_seconds(count):
        twin = nettwin.fit(trace_of(*[CrossFlow("reno", 2, 30)] * count), basis=["reno"], trials=60)
        return sum(flow.end_s - flow.start_s for flow in twin.cross_flows)

    assert flow_seconds(1) < 45 < 60 < flow_seconds(3)


def test_the_search_repeats_for_a_seed_and_reports_progress():
    trace, seen = trace_of(CrossFlow("cubic", 8, 22)), []
    twin = nettwin.fit(trace, trials=25, progress=lambda done, total: seen.append(done / total))
    assert twin == nettwin.fit(trace, trials=25)
    assert seen == sorted(seen)
    assert (seen[0], seen[-1]) == (0, 1)


def test_the_wrong_training_protocol_draws_a_warning():
    trace = trace_of(CrossFlow("cubic", 0, 30))
    twin = nettwin.fit(trace, cross_traffic="none", trained_on="vegas")
    assert not twin.check.reproduced
    assert any("does not reproduce" in warning for warning in twin.warnings)


def test_a_twin_of_a_real_cubic_trace_predicts_bbr(shared_data):
    twin = nettwin.fit(shared_data / "kernel/paths/path127.csv.gz")
    runs = json.loads((shared_data / "kernel/paths/path127.truth.json").read_text())["runs"]["bbr"]
    predicted = nettwin.simulate(twin, "bbr")
    assert predicted.throughput_mbps == pytest.approx(np.mean([r["throughput_mbps"] for r in runs]), rel=0.1)
    assert predicted.p95_delay_ms == pytest.approx(np.mean([r["p95_delay_ms"] for r in runs]), rel=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cross_traffic": "some"}, "unknown kind of cross traffic"),
        ({"basis": ["quic"]}, "unknown protocol 'quic'"),
        ({"basis": []}, "names no protocol"),
        ({"trained_on": "tcp"}, "unknown protocol 'tcp'"),
        ({"max_flows": -1}, "max_flows is -1"),
    ],
)
def test_bad_options_are_refused_before_the_file_is_read(options, message):
    with pytest.raises(InputError, match=message):
        nettwin.fit("no-such-file.csv", **options)
