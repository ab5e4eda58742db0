"""Clock faults of known size are added to sound traces, and must come off again."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import nettwin
from nettwin._errors import InputError
from nettwin._io.read import read
from nettwin._model.twin.model import CrossFlow, Link, Slots, Twin
from nettwin._trace.clocks.envelope import lower_line
from nettwin._trace.clocks.repair import repair_clocks
from nettwin._trace.clocks.series import Delays
from nettwin._trace.packets import PacketTrace


def probes(seed=0, delay_s=0.02):
    """A minute of probes, which no ACK clocks, through a queue that is often empty."""
    random = np.random.default_rng(seed)
    send_s = np.arange(3000) * 0.02
    recv_s = send_s + delay_s + random.exponential(0.001, 3000)
    recv_s[5::100] = np.nan
    return PacketTrace(send_s, recv_s, np.full(3000, 100, np.int32))


def clock(times_s, offset_s=0.0, skew=0.0, step_s=0.0, at_s=12.3):
    return times_s + offset_s + skew * times_s + step_s * (times_s > at_s)


def faulty(trace, **fault):
    reverse = trace.reverse and replace(trace.reverse, send_s=clock(trace.reverse.send_s, **fault))
    return replace(trace, recv_s=clock(trace.recv_s, **fault), reverse=reverse)


@pytest.mark.parametrize("seed", range(5))
def test_lower_line_solves_the_linear_programme(seed):
    random = np.random.default_rng(seed)
    at_s, delay_s = np.sort(random.uniform(0, 10, 200)), random.exponential(1, 200)
    best = linprog([-at_s.sum(), -200], np.c_[at_s, np.ones(200)], delay_s, bounds=(None, None))
    assert lower_line(Delays(at_s, delay_s)) == pytest.approx(best.x, abs=1e-7)


@pytest.mark.parametrize("name", ["path103", "path115", "path139"])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "fault",
    [{"offset_s": 10}, {"skew": 1e-4}, {"step_s": 0.05}, {"offset_s": 10, "skew": 1e-4, "step_s": 0.05}],
)
def test_faults_come_off_kernel_traces(shared_data, name, sign, fault):
    trace = read(shared_data / f"kernel/paths/{name}.csv.gz")
    repaired = repair_clocks(faulty(trace, **{key: sign * value for key, value in fault.items()}))
    np.testing.assert_allclose(repaired.recv_s, trace.recv_s, rtol=0, atol=0.0005)
    assert len(repaired.warnings) == len(fault)


def test_sound_traces_are_left_alone(shared_data):
    files = [*shared_data.glob("kernel/paths/*.csv.gz"), *shared_data.glob("public/pantheon/*/*_datalink_*")]
    files = [file for file in files if "_mm_" not in file.name and file.parent.name != "failed-run"]
    assert len(files) > 30
    for file in files:
        trace = replace(read(file), one_clock=False)
        assert repair_clocks(trace) is trace, file


@pytest.mark.parametrize(
    "name",
    [
        "lab/busy-uplink-2",
        "lab/fq-codel-3",
        "lab/jitter-3",
        "lab/small-window-1",
        "lab/web-traffic-3",
        "lab/wifi-3",
        "cases/host-stalls/trace",
    ],
)
def test_what_the_network_did_is_not_put_down_to_a_clock(shared_data, name):
    trace = read(shared_data / f"{name}.csv.gz")
    assert repair_clocks(trace) is trace


@pytest.mark.parametrize(
    "name", ["lab/long-fat-1", *(f"lab/{one}" for one in ("busy-uplink-4", "pie-5", "wifi-4"))]
)
def test_recorded_paths_on_one_clock_are_left_alone(checkout, name):
    trace = read(checkout / f"benchmarks/data/{name}.csv.gz")
    assert repair_clocks(trace) is trace


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "twin",
    [
        Twin(Link(5, 30, buffer_packets=40, jitter_ms=12)),
        Twin(Link(5, 20, buffer_packets=40, slots=Slots(4, 12), jitter_ms=8)),
        Twin(
            Link(5, 20, buffer_packets=40),
            Link(1, 20, buffer_packets=30),
            cross_flows=(CrossFlow("cubic", 2, reverse=True),),
        ),
    ],
    ids=["jitter", "slots", "busy way back"],
)
def test_simulated_paths_are_left_alone(twin, seed):
    trace = replace(nettwin.simulate(twin, duration_s=6, seed=seed, runs=1).trace, one_clock=False)
    assert repair_clocks(trace) is trace


@pytest.mark.parametrize("step_s", [0.05, -0.05])
def test_a_step_and_its_undoing_both_come_off(shared_data, step_s):
    trace = read(shared_data / "kernel/paths/path115.csv.gz")
    recv_s = trace.recv_s + step_s * ((trace.recv_s > 8) & (trace.recv_s < 19))
    repaired = repair_clocks(replace(trace, recv_s=recv_s))
    np.testing.assert_allclose(repaired.recv_s, trace.recv_s, rtol=0, atol=0.0005)


@pytest.mark.parametrize("skew", [1e-4, -1e-4])
def test_skew_comes_off_probes(skew):
    repaired = repair_clocks(faulty(probes(), skew=skew))
    np.testing.assert_allclose(repaired.recv_s, probes().recv_s, rtol=0, atol=0.0001)
    assert "100 ppm" in repaired.warnings[0]


@pytest.mark.parametrize("step_s", [0.05, -0.05, 3.0])
def test_both_directions_are_repaired(step_s):
    trace = replace(probes(), reverse=probes(seed=1))
    repaired = repair_clocks(faulty(trace, offset_s=-10, skew=1e-4, step_s=step_s))
    np.testing.assert_allclose(repaired.recv_s, trace.recv_s, rtol=0, atol=0.001)
    assert np.quantile(np.abs(repaired.reverse.send_s - trace.reverse.send_s), 0.99) < 0.001


def test_a_longer_route_is_not_a_step():
    trace = replace(faulty(probes(), step_s=0.05), reverse=probes(seed=1))
    assert repair_clocks(trace) is trace


def test_an_offset_gives_way_to_half_the_round_trip():
    repaired = repair_clocks(replace(faulty(probes(), offset_s=0.1), least_rtt_s=0.06))
    assert np.nanmin(repaired.recv_s - repaired.send_s) == pytest.approx(0.03)
    assert "half the least round trip" in repaired.warnings[0]


@pytest.mark.parametrize("offset_s", [10, -10])
def test_without_a_round_trip_the_user_is_asked(offset_s):
    (warning,) = repair_clocks(faulty(probes(), offset_s=offset_s)).warnings
    assert "unknown" in warning and "--base-delay" in warning


@pytest.mark.parametrize("one_clock", [True, False])
def test_base_delay_wins(one_clock):
    repaired = repair_clocks(replace(probes(), one_clock=one_clock, least_rtt_s=0.04), 0.007)
    assert np.nanmin(repaired.recv_s - repaired.send_s) == pytest.approx(0.007)


def test_one_clock_is_believed():
    trace = replace(faulty(probes(), skew=1e-4), one_clock=True)
    assert repair_clocks(trace) is trace


def test_negative_base_delay_is_refused():
    with pytest.raises(InputError, match="base delay"):
        repair_clocks(probes(), -1)


@pytest.mark.parametrize("count", [0, 1, 2, 9, 40])
@pytest.mark.parametrize("gap_s", [0, 0.01, 1e7])
def test_tiny_traces_pass_through(count, gap_s):
    send_s = np.arange(count) * float(gap_s)
    recv_s = send_s + 0.02 + 0.02 * (np.arange(count) > count / 2)
    trace = PacketTrace(send_s, recv_s, np.full(count, 100, np.int32))
    assert repair_clocks(trace) is trace
