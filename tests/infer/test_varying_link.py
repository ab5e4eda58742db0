import dataclasses

import numpy as np
import pytest

import nettwin
from nettwin import CrossFlow, Link, Twin
from nettwin._infer.workload import find_pauses
from nettwin._model.twin.model import Policer, RateSeries
from nettwin._sim.protocols import find_protocol
from nettwin._sim.run import Workload, run_once

STEPS = RateSeries(5.0, (8.0, 3.0, 6.0, 10.0, 2.0, 7.0))
MOVING = Twin(Link(6.0, 20, buffer_bytes=90_000, rate_series=STEPS))


def trace_of(twin, *args, **options):
    return nettwin.simulate(twin, *args, runs=1, **options).trace


def test_a_saturated_link_delivers_its_series():
    trace = trace_of(MOVING, "none", send_rate_mbps=12)
    mbps = np.histogram(trace.recv_s[trace.delivered] - 0.02, 6, (0, 30))[0] * 0.012 / 5
    assert mbps == pytest.approx(STEPS.mbps, rel=0.002)


def test_a_policer_passes_its_bucket_and_its_rate_without_a_queue():
    twin = Twin(Link(100, 10, policer=Policer(1.2, 150_000)), duration_s=10)
    predicted = nettwin.simulate(twin, "none", send_rate_mbps=6)
    assert predicted.trace.delivered.sum() == pytest.approx(100 + 1000, abs=1)
    assert predicted.p95_delay_ms == pytest.approx(10.12)


def test_the_series_and_the_buffer_of_a_moving_link_are_recovered():
    link = nettwin.fit(trace_of(MOVING)).forward
    per_5_s = np.array(link.rate_series.mbps[:1500]).reshape(6, -1).mean(axis=1)
    assert per_5_s == pytest.approx(STEPS.mbps, rel=0.05)
    assert (link.buffer_bytes, link.loss_rate) == (pytest.approx(90_000, abs=1500), 0)


@pytest.mark.parametrize("cross", ["cubic", "bbr"])
def test_cross_traffic_is_not_taken_for_capacity_unless_the_user_says_so(cross):
    flows = (CrossFlow(cross, 5, 15), CrossFlow("reno", 10, 25))
    trace = trace_of(Twin(Link(6, 20, buffer_packets=60), cross_traffic="reactive", cross_flows=flows))
    assert nettwin.fit(trace, cross_traffic="replay").forward.rate_series is None
    assert nettwin.fit(trace, capacity="varying").forward.rate_series is not None


def test_a_stream_of_evenly_spaced_packets_shows_a_moving_link_too():
    trace = dataclasses.replace(trace_of(MOVING, "none", send_rate_mbps=7), transport="udp")
    twin = nettwin.fit(trace)
    assert np.mean(twin.forward.rate_series.mbps[300:450]) == pytest.approx(STEPS.mbps[1], rel=0.02)
    assert (twin.check.trained_on, twin.check.reproduced) == ("none", True)


def test_pauses_of_the_application_are_found_and_are_no_cross_traffic():
    workload = Workload(find_protocol("cubic"), 20, pauses=((3.0, 5.0), (9.0, 14.0)))
    trace = run_once(Twin(Link(6, 20, buffer_packets=60)), workload, 0).trace
    assert np.array(find_pauses(trace)) == pytest.approx(np.array(workload.pauses), abs=0.2)
    assert ((trace.send_s >= 14) & (trace.send_s < 14.03)).sum() == 10  # the window has restarted
    twin = nettwin.fit(trace)
    assert twin.cross_flows == ()
    assert twin.check.throughput_error < 0.05


def test_acks_seen_at_both_ends_give_the_reverse_link():
    twin = Twin(Link(6, 20, buffer_packets=60))
    acks = trace_of(Twin(Link(None, 35, loss_rate=0.02), packet_bytes=64), "none", send_rate_mbps=0.2)
    both = dataclasses.replace(trace_of(twin), reverse=acks, one_clock=True)
    reverse = nettwin.fit(both, cross_traffic="none").reverse
    assert (reverse.rate_mbps, reverse.delay_ms) == (None, pytest.approx(35))
    assert reverse.loss_rate == pytest.approx(0.02, abs=0.005)


@pytest.mark.parametrize(
    "name", ["pantheon/lte/cubic_datalink_run1.log", "delay-tables/iperf3_tcp_ipv4.5201.csv"]
)
def test_twins_of_real_links_repeat_their_traces(shared_data, name):
    twin = nettwin.fit(shared_data / "public" / name)
    predicted, measured = nettwin.simulate(twin), twin.check.measured
    assert predicted.throughput_mbps == pytest.approx(measured.throughput_mbps, rel=0.05)
    assert predicted.p95_delay_ms == pytest.approx(measured.p95_delay_ms, rel=0.15)
