"""The fit finds the parts that a path has, and no others."""

import dataclasses
import json

import numpy as np
import pytest

import nettwin
from nettwin import CrossFlow, Hosts, InputError, Link, Twin
from nettwin._infer.contest.ensemble import process_of
from nettwin._infer.packet_start import observe
from nettwin._infer.self_check import with_self_check
from nettwin._model.twin.model import RateProcess
from nettwin._sim.build.links import draw_rates
from nettwin._sim.protocols import find_protocol

pytestmark = pytest.mark.usefixtures("need_compiled")
LINK = Link(4, 20, buffer_packets=40)


def trace_of(twin, cc="cubic", **options):
    return nettwin.simulate(twin, cc, runs=1, **options).trace


def extras(twin):
    """All that a plain drop-tail path does not have."""
    link = twin.forward
    parts = {
        "queue": link.queue != "fifo",
        "loss": link.loss_rate or link.loss_spells,
        "policer": link.policer,
        "moving rate": link.rate_series,
        "flows": twin.cross_flows or twin.short_flows or twin.cross_traffic == "replay",
        "window": twin.hosts,
        "hops": twin.hops,
        "clocks": any("clock" in warning for warning in twin.warnings),
    }
    return {name for name, there in parts.items() if there}


@pytest.fixture
def lab_fit(shared_data):
    def fit(name):
        truth = json.loads((shared_data / f"lab/{name}.truth.json").read_text())
        return nettwin.fit(shared_data / f"lab/{name}.csv.gz", trials=40), truth

    return fit


def test_the_window_of_linux_is_measured(lab_fit):
    twin, truth = lab_fit("small-window-3")
    assert twin.hosts.receive_window_bytes == pytest.approx(truth["receive_buffer"], rel=0.06)
    assert twin.check.reproduced


def test_a_flow_that_its_window_holds_back_is_said_to_be(shared_data):
    twin = nettwin.fit(shared_data / "cases/window-limited-upload/upload.pcap")
    assert (twin.findings.limited_by, twin.check.reproduced) == ("receive window", True)
    assert twin.forward.rate_mbps == pytest.approx(30, rel=0.01)
    assert twin.hosts.receive_window_bytes == pytest.approx(65_408, rel=0.05)


def test_slots_are_no_clock_error_and_keep_the_delay(lab_fit):
    twin, truth = lab_fit("wifi-1")
    assert twin.forward.slots.max_ms == pytest.approx(truth["longest_slot_ms"], rel=0.25)
    assert twin.forward.delay_ms == pytest.approx(truth["delay_ms"], abs=1)
    assert "clocks" not in extras(twin)


def test_a_busy_uplink_is_found_from_the_forward_trace(lab_fit):
    twin, truth = lab_fit("busy-uplink-1")
    (flow,) = twin.cross_flows
    assert flow.reverse
    assert flow.end_s == pytest.approx(truth["flows"][0]["end_s"], abs=1.5)
    assert twin.reverse.rate_mbps == pytest.approx(truth["reverse"]["mbps"], rel=0.5)


def test_short_transfers_are_not_taken_for_long_flows(lab_fit):
    twin, _ = lab_fit("web-traffic-1")
    assert twin.short_flows
    assert twin.cross_flows == ()


@pytest.mark.parametrize("queue", ["codel", "fq_codel", "pie", "cake"])
def test_the_queue_is_named_with_its_chance(queue):
    twin = nettwin.fit(
        trace_of(Twin(Link(6, 20, queue=queue), cross_flows=(CrossFlow("cubic", 10),))), trials=30
    )
    chances = twin.findings.queue_chances
    assert twin.forward.queue == queue == max(chances, key=chances.get)
    assert sum(chances.values()) == pytest.approx(1, abs=0.03)
    assert twin.forward.rate_mbps == pytest.approx(6, rel=0.01)


@pytest.mark.parametrize(("mbps", "delay_ms", "packets"), [(2, 40, 15), (12, 5, 200), (25, 20, 80)])
def test_a_plain_path_comes_back_plain_and_exact(mbps, delay_ms, packets):
    twin = nettwin.fit(trace_of(Twin(Link(mbps, delay_ms, buffer_packets=packets))))
    assert extras(twin) == set()
    assert (twin.forward.slots, twin.forward.jitter_ms, twin.reverse, twin.warnings) == (None, 0, None, ())
    assert (twin.forward.rate_mbps, twin.forward.delay_ms) == pytest.approx((mbps, delay_ms), rel=0.002)
    assert twin.forward.buffer_bytes == 1500 * packets
    assert twin.findings.limited_by == "link"
    assert 0.85 < twin.findings.bufferbloat_ms / (12 * packets / mbps) <= 1


@pytest.mark.parametrize("case", ["host-stalls", "reset-at-end-false-policer", "short-upload-phantom-flows"])
def test_nothing_is_invented(shared_data, case):
    (file,) = (path for path in (shared_data / "cases" / case).iterdir() if path.suffix != ".md")
    assert not extras(nettwin.fit(file)) & {"policer", "flows", "clocks", "moving rate", "hops"}


def test_stalls_of_real_hosts_are_no_moving_rate(shared_data):
    twin = nettwin.fit(shared_data / "kernel/pair-offload/sender.pcap.gz")
    assert (extras(twin), twin.forward.rate_mbps) == (set(), pytest.approx(24, rel=0.002))


def test_a_moving_link_that_is_shared_keeps_its_capacity():
    series = nettwin.RateSeries(1.5, (6, 9, 4, 11, 7, 5, 12, 8, 3, 9) * 2)
    link = Link(7.4, 20, buffer_packets=120, rate_series=series)
    twin = nettwin.fit(trace_of(Twin(link, cross_flows=(CrossFlow("cubic", 8),))), trials=60)
    assert extras(twin) == {"moving rate", "flows"}
    assert twin.forward.rate_mbps == pytest.approx(7.4, rel=0.04)
    assert twin.forward.buffer_bytes == pytest.approx(120 * 1500, rel=0.1)


def test_heavy_random_loss_is_no_policer():
    twin = nettwin.fit(trace_of(Twin(Link(5, 20, buffer_packets=30, loss_rate=0.2), duration_s=60)))
    assert extras(twin) == {"loss"}


def test_a_stream_that_never_queues_only_bounds_the_link():
    trace = trace_of(Twin(Link(100, 20), duration_s=10), "none", send_rate_mbps=1)
    twin = nettwin.fit(trace, trained_on="none")
    assert (extras(twin), twin.bounds["rate"]) == (set(), "lower")


def test_an_unseen_buffer_widens_the_range_and_names_the_run_that_would_show_it():
    truth = Twin(Link(8, 30, buffer_packets=150, loss_rate=0.01))
    twin = nettwin.fit(trace_of(truth))
    assert twin.bounds["buffer"] == "lower"
    assert "BBR" in twin.findings.next_measurement
    assert max(other.forward.buffer_bytes for other in twin.alternatives) > 2 * twin.forward.buffer_bytes


def test_runs_fitted_together_show_what_one_alone_cannot():
    truth = Twin(Link(8, 30, buffer_packets=30, loss_rate=0.01), duration_s=20)
    traces = [trace_of(truth, cc) for cc in ("cubic", "bbr")]
    twin = nettwin.fit(traces, trials=30)
    assert twin.findings.protocols == ("cubic", "bbr")
    assert twin.bounds == {}
    assert twin.forward.buffer_bytes == pytest.approx(45_000, rel=0.1)
    assert twin == nettwin.fit(traces, trained_on=["cubic", "bbr"], trials=30)


def test_what_cannot_be_fitted_together_is_refused():
    trace = trace_of(Twin(LINK, duration_s=2))
    with pytest.raises(InputError, match="names 3 protocols for 2 traces"):
        nettwin.fit([trace, trace], trained_on=["cubic"] * 3)
    with pytest.raises(InputError, match="trace 2: only measurements"):
        nettwin.fit([trace, Twin(LINK)])
    with pytest.raises(InputError, match="from 1 to 50 traces"):
        nettwin.fit([])


def checked(twin, trace):
    return with_self_check(twin, [observe(trace, twin, find_protocol("cubic"))], 0)


def test_the_self_check_sees_a_delay_of_the_wrong_shape_under_right_totals():
    twin = Twin(Link(4, 10, buffer_packets=80))
    trace = trace_of(twin)
    assert checked(twin, trace).check.reproduced
    flat = (trace.send_s > 12) & (trace.send_s < 17)
    recv_s = np.where(flat, trace.send_s + 0.05 + 0 * trace.recv_s, trace.recv_s)
    found = checked(twin, dataclasses.replace(trace, recv_s=recv_s))
    assert max(found.check.throughput_error, found.check.p95_delay_error) < 0.02
    assert not found.check.reproduced
    assert " s the trace's delay is 50.0 ms" in found.warnings[0]


def test_a_failed_check_names_a_short_trace_as_its_cause():
    trace = trace_of(Twin(Link(4, 40, buffer_packets=40), hosts=Hosts(15_000), duration_s=1.5))
    (warning,) = checked(Twin(Link(4, 40, buffer_packets=40)), trace).warnings
    assert "round trips; record a transfer of 30 s" in warning
    assert "--trained-on" not in warning


def test_a_stochastic_rate_is_recovered_from_its_series():
    found = process_of(draw_rates(RateProcess(0.4, 2.0, 0.2), 10, 4000, 1))
    assert (found.sigma, found.correlation_s) == pytest.approx((0.4, 2.0), rel=0.1)
