"""The link estimators, on a reference link, on the kernel's traces and on Mahimahi's."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nettwin import fit
from nettwin._errors import InputError
from nettwin._infer.estimators.bottleneck import estimate_bottleneck
from nettwin._infer.estimators.replay import estimate_cross_traffic
from nettwin._io.read import read
from nettwin._trace.packets import PacketTrace
from nettwin._trace.span import without_tail


def ticks(tick_s):
    return lambda time_s: math.ceil(time_s / tick_s) * tick_s


def stalls_20_ms(time_s):
    return max(time_s, time_s - time_s % 0.7 + 0.02)


def trace_of(send_s, recv_s):
    sizes = np.full(len(send_s), 1500, np.int32)
    return PacketTrace(np.asarray(send_s, float), np.asarray(recv_s, float), sizes, "run.csv")


@pytest.mark.parametrize(
    "case",
    [
        {},
        {"burst": 1600},
        {"burst": 15_000},
        {"paced": True},
        {"paced": True, "cross": [(7, 0, 10)]},
        {"buffer_packets": 2},
        {"buffer_packets": 6, "cross_flows": 2},
        {"sizes": (1500, 100, 700, 1500, 1200)},
        {"clock": stalls_20_ms},
    ],
    ids=lambda case: "-".join(case) or "plain",
)
def test_inverts_the_link_model(run_link, case):
    found = estimate_bottleneck(run_link(**case))
    assert found.link.rate_mbps == pytest.approx(10, rel=1e-3)
    assert found.link.delay_ms == pytest.approx(20, abs=0.02)
    assert found.link.buffer_bytes == 1500 * case.get("buffer_packets", 50)
    assert found.link.burst_bytes == pytest.approx(case.get("burst", 0), abs=5)
    assert (found.packet_bytes, found.bounds, found.warnings) == (1500, {}, ())


@pytest.mark.parametrize(
    "case",
    [
        {"mbps": 9, "clock": ticks(0.001)},
        {"mbps": 9, "clock": ticks(0.001), "paced": True},
        {"mbps": 5, "clock": ticks(0.001), "cross_flows": 2},
        {"mbps": 200, "clock": ticks(0.001), "buffer_packets": 500, "seconds": 3},
        {"mbps": 100, "clock": ticks(0.001), "buffer_packets": 300, "seconds": 4, "cross_flows": 2},
        {"mbps": 900, "clock": ticks(1e-6), "buffer_packets": 500, "seconds": 0.5, "delay_ms": 2},
    ],
)
def test_coarse_timestamps_do_not_fool_the_rate(run_link, case):
    assert estimate_bottleneck(run_link(**case)).link.rate_mbps == pytest.approx(case["mbps"], rel=0.01)


def test_cross_traffic_that_never_pauses_fools_only_the_paper(run_link):
    trace = run_link(cross_flows=3)
    assert estimate_bottleneck(trace).link.rate_mbps == pytest.approx(10, rel=1e-3)
    assert estimate_bottleneck(trace, "paper").link.rate_mbps < 6


def test_under_a_standing_queue_the_delay_comes_from_the_acks(run_link):
    trace = run_link(cross_flows=3)
    assert np.nanmin(trace.recv_s - trace.send_s) > 0.04
    found = estimate_bottleneck(trace)
    assert found.link.delay_ms == pytest.approx(20, abs=0.3)
    assert found.link.buffer_bytes == pytest.approx(75_000, abs=1500)
    assert "same delay both ways" in found.warnings[0]


def test_a_buffer_that_never_overflowed_is_a_lower_bound(run_link):
    # Of a window of 60 packets, 33.3 are on the wire: 10 Mbit/s for 40 ms.
    trace = run_link(max_window=60)
    found = estimate_bottleneck(trace)
    assert found.bounds == {"buffer": "lower"}
    assert 27 * 1500 <= found.link.buffer_bytes <= 50 * 1500
    assert "the buffer is only a lower bound" in " ".join(fit(trace).warnings)


def test_a_flow_that_never_queued_only_bounds_the_rate(run_link):
    assert estimate_bottleneck(run_link(max_window=10, paced=True)).bounds["rate"] == "lower"


def test_paper_estimators_on_a_trace_made_to_their_assumptions():
    # 2 s at 3 Mbit/s on an empty queue, then 2 s at the link's 12 Mbit/s behind 30 ms of queue, with a drop.
    send_s = np.concatenate((np.arange(500) * 0.004, 2 + np.arange(2000) * 0.001)) + 0.0003
    recv_s = send_s + np.where(send_s < 2, 0.0205, 0.0505)
    recv_s[1500] = np.nan
    link = estimate_bottleneck(trace_of(send_s, recv_s), "paper").link
    assert link.rate_mbps == pytest.approx(12, rel=0.011)
    assert link.delay_ms == pytest.approx(20.5)
    assert link.buffer_bytes == pytest.approx(45_000, rel=0.011)


def test_clocks_that_disagree_are_reported(run_link):
    trace = run_link(seconds=3)
    found = estimate_bottleneck(trace_of(trace.send_s, trace.recv_s - 1))
    assert (found.link.delay_ms, found.link.buffer_bytes) == (0, pytest.approx(75_000, abs=1500))
    assert "clocks disagree" in found.warnings[-1]


@pytest.mark.parametrize(
    ("trace", "cause"),
    [
        (trace_of([], []), "no packets"),
        (trace_of(np.arange(100), np.full(100, np.nan)), "all 100 packets were lost"),
        (trace_of(np.arange(5), np.arange(5) + 0.1), "too short"),
        (trace_of(np.zeros(100), np.ones(100)), "no time passes"),
    ],
)
def test_an_unusable_trace_is_refused(trace, cause):
    with pytest.raises(InputError, match=f"run.csv: .*{cause}"):
        estimate_bottleneck(trace)


def test_unknown_estimators_are_refused(run_link):
    with pytest.raises(InputError, match="'default' or 'paper'"):
        estimate_bottleneck(run_link(seconds=1), "best")


def test_packets_in_flight_at_the_end_are_not_losses():
    send_s = np.arange(1000) / 1000
    recv_s = np.where(send_s + 0.1 < 0.9995, send_s + 0.1, np.nan)
    recv_s[5] = np.nan
    settled = without_tail(trace_of(send_s, recv_s))
    assert (len(settled), np.count_nonzero(~settled.delivered)) == (900, 1)


def test_packets_sent_into_an_outage_at_the_end_are_losses():
    send_s = np.arange(1000) / 1000
    settled = without_tail(trace_of(send_s, np.where(send_s < 0.5, send_s + 0.1, np.nan)))
    assert len(settled) == pytest.approx(900, abs=1)


@given(
    seed=st.integers(0, 2**32),
    count=st.integers(60, 400),
    gap_s=st.sampled_from([1e-6, 1e-3, 1.0]),
    jitter_s=st.sampled_from([0, 1e-4, 0.05, 5.0]),
    decimals=st.sampled_from([1, 3, 9]),
    estimators=st.sampled_from(["default", "paper"]),
)
def test_any_trace_gives_a_valid_link_or_a_message(seed, count, gap_s, jitter_s, decimals, estimators):
    rng = np.random.default_rng(seed)
    send_s = np.cumsum(rng.exponential(gap_s, count)).round(decimals)
    recv_s = (send_s + 0.01 + jitter_s * rng.random(count)).round(decimals)
    recv_s[rng.random(count) < 0.1] = np.nan
    trace = PacketTrace(send_s, recv_s, rng.choice([40, 1500], count).astype(np.int32))
    try:
        link = estimate_bottleneck(trace, estimators).link
    except InputError as error:
        assert "too short" in str(error)
        return
    assert 0 < link.rate_mbps < math.inf and link.delay_ms >= 0 and link.buffer_bytes >= 40
    assert all(0 <= mbps < math.inf for mbps in estimate_cross_traffic(trace, link).mbps)


# No cross traffic; cross flows that come and go; a queue that never empties.
@pytest.mark.parametrize("name", ["path113", "path129", "path109"])
def test_finds_the_kernels_link(shared_data, name):
    truth = json.loads((shared_data / f"kernel/paths/{name}.truth.json").read_text())
    link = estimate_bottleneck(read(shared_data / f"kernel/paths/{name}.csv.gz")).link
    assert link.rate_mbps == pytest.approx(truth["mbps"], rel=0.005)
    assert link.delay_ms == pytest.approx(truth["delay_ms"], rel=0.01)
    assert link.buffer_bytes == pytest.approx(1500 * truth["buffer_packets"], rel=0.03)
    assert link.burst_bytes >= 1500


@pytest.mark.parametrize(("mbps", "delay_ms"), [(2, 100), (6, 100), (12, 50)])
def test_finds_mahimahis_link(shared_data, mbps, delay_ms):
    trace = read(shared_data / f"public/pantheon/{mbps}mbps_{delay_ms}ms/cubic_datalink_run1.log")
    found = estimate_bottleneck(trace)
    assert found.link.rate_mbps == pytest.approx(mbps, rel=0.005)
    assert found.link.delay_ms == pytest.approx(delay_ms, rel=0.02)
    assert found.bounds == {"buffer": "lower"}
    on_the_wire_bytes = mbps * 125 * delay_ms
    assert found.link.buffer_bytes > 0.99 * (trace.size_bytes[~trace.delivered].sum() - on_the_wire_bytes)


@pytest.mark.parametrize("folder", ["lte", "bursty-link"])
def test_a_varying_link_gets_a_rate_near_its_throughput(shared_data, folder):
    trace = read(shared_data / f"public/pantheon/{folder}/cubic_datalink_run1.log")
    mbps = trace.size_bytes[trace.delivered].sum() * 8e-6 / trace.duration_s
    assert 0.6 * mbps < estimate_bottleneck(trace).link.rate_mbps < 2 * mbps


def test_joining_a_standing_queue_at_its_shortest_only_bounds_the_delay(run_link):
    trace = run_link(cross_flows=3)
    start = np.nanargmin(trace.recv_s - trace.send_s)
    recv_s = trace.recv_s[start:].copy()
    recv_s[0] -= 0.001
    assert estimate_bottleneck(trace_of(trace.send_s[start:], recv_s)).bounds == {"delay": "upper"}
