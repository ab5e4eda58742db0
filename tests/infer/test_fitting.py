import json

import numpy as np
import pytest

import nettwin
from nettwin import CrossFlow, InputError, Link, Twin

LINK = Link(4, 25, buffer_packets=40)


def trace_of(*flows, cc="cubic", link=LINK):
    return nettwin.simulate(Twin(link, cross_traffic="reactive", cross_flows=flows), cc, runs=1).trace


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
        twin = nettwin.fit(trace_of(*[CrossFlow("reno", 2, 30)] * count), basis=["reno"])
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
