import json
from pathlib import Path

import numpy as np
import pytest

import nettwin
from nettwin import CrossFlow, InputError, Link, Twin
from nettwin._model.library.gather import STARTER_FOLDER
from nettwin._model.twin.model import Alternative, RateSeries, SelfCheck
from nettwin._sim.build.schedule import active_spans
from nettwin._trace.metrics import Metrics

LINK = Link(12, 20, buffer_packets=50)
SHARED = Twin(LINK, duration_s=10, cross_traffic="reactive", cross_flows=(CrossFlow("cubic", 2, 8),))
EXAMPLE = Path(__file__).parents[2] / "examples" / "gentle.py"


@pytest.mark.parametrize("cc", ["cubic", "bbr", "reno"])
def test_the_engine_behaves_as_the_kernel_does(shared_data, cc):
    errors = []
    for file in sorted((shared_data / "kernel/paths").glob("*.truth.json")):
        truth = json.loads(file.read_text())
        link = Link(truth["mbps"], truth["delay_ms"], buffer_packets=truth["buffer_packets"])
        flows = tuple(CrossFlow(*flow) for flow in truth["cross_flows"])
        predicted = nettwin.simulate(Twin(link, cross_traffic="reactive", cross_flows=flows), cc, runs=5)
        keys = ("throughput_mbps", "p95_delay_ms")
        errors.append([getattr(predicted, k) / np.mean([r[k] for r in truth["runs"][cc]]) - 1 for k in keys])
    assert (np.median(np.abs(errors), axis=0) < [0.06, 0.02]).all()


def test_a_seed_repeats_and_another_differs():
    first, again, other = (nettwin.simulate(SHARED, seed=seed, runs=2).trace.recv_s for seed in (1, 1, 2))
    assert first.tobytes() == again.tobytes() != other.tobytes()


def test_a_stream_above_the_rate_loses_its_excess_and_fills_the_buffer():
    predicted = nettwin.simulate(Twin(LINK), "none", send_rate_mbps=24)
    assert predicted.packets == 60_000
    assert predicted.throughput_mbps == pytest.approx(12, rel=1e-3)
    assert predicted.loss_rate == pytest.approx(0.5, abs=0.002)
    assert predicted.p95_delay_ms == pytest.approx(70, abs=0.6)


def test_replayed_traffic_leaves_the_rest_of_the_link():
    twin = Twin(LINK, cross_traffic="replay", cross_series=RateSeries(1.0, (3.0, 5.0)))
    predicted = nettwin.simulate(twin)
    assert predicted.cross_throughput_mbps == pytest.approx(4, rel=0.02)
    assert predicted.throughput_mbps == pytest.approx(8, rel=0.03)


def test_a_narrow_reverse_link_paces_the_acks():
    twin = Twin(Link(100, 10), reverse=Link(0.0416, 10))  # 100 ACKs a second, each for two packets
    trace = nettwin.simulate(twin, "reno", receive_window_bytes=30_000).trace
    assert (trace.send_s > 20).sum() == pytest.approx(2000, rel=0.01)


def test_a_transfer_ends_when_it_is_complete():
    predicted = nettwin.simulate(Twin(Link(12, 20, buffer_packets=5000)), "reno", size_bytes=3_000_100)
    assert predicted.trace.size_bytes.sum() == 3_000_100
    assert 2.04 < predicted.completion_s < 2.2


def test_the_range_covers_the_alternatives():
    twin = Twin(LINK, duration_s=10, alternatives=(Alternative(Link(6, 20, buffer_packets=50)),))
    assert nettwin.simulate(twin, runs=4).ranges["throughput_mbps"] == pytest.approx((6, 12), rel=0.03)


def test_cross_flows_repeat_after_the_twin_ends():
    assert list(active_spans(CrossFlow("reno", 2, 8), 10, 25)) == [(2, 8), (12, 18), (22, 25)]
    assert list(active_spans(CrossFlow("reno", 0, 10), 10, 25)) == [(0, 25)]


def test_overflowing_a_buffer_that_is_only_a_bound_is_flagged():
    twin = Twin(LINK, duration_s=5, bounds={"buffer": "lower"})
    assert any("lower bound" in warning for warning in nettwin.simulate(twin, "reno").warnings)
    held_back = nettwin.simulate(twin, "reno", receive_window_bytes=30_000)
    assert not any("lower bound" in warning for warning in held_back.warnings)


def test_a_dead_link_gives_a_result_and_a_warning():
    predicted = nettwin.simulate(Twin(Link(10, 10, loss_rate=1.0)))
    assert (predicted.throughput_mbps, predicted.p95_delay_ms, predicted.loss_rate) == (0, None, 1)
    assert "no packet was delivered" in predicted.warnings


def test_a_fixed_window_of_a_users_class_sends_one_window_a_round_trip():
    class Fixed(nettwin.CongestionControl):
        cwnd = 30_000

    assert nettwin.simulate(Twin(LINK), Fixed).throughput_mbps == pytest.approx(0.24 / 0.042, rel=0.02)


def test_the_example_controller_fills_the_link_with_little_delay():
    predicted = nettwin.simulate(Twin(Link(12, 20, buffer_packets=500)), f"{EXAMPLE}:Gentle")
    assert predicted.throughput_mbps > 11.5
    assert predicted.p95_delay_ms < 21 + 20


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("def on_ack(self, sample): 1 / 0", r"Mine failed at .*mine.py, line 3: ZeroDivisionError"),
        ("def on_ack(self, sample): self.cwnd = float('nan')", "set cwnd to nan"),
        ("pacing_rate = 'fast'", "set pacing_rate to 'fast'"),
        ("def", "could not be loaded.*SyntaxError"),
    ],
)
def test_a_faulty_controller_is_named(tmp_path, body, message):
    (tmp_path / "mine.py").write_text(f"import nettwin\nclass Mine(nettwin.CongestionControl):\n    {body}\n")
    with pytest.raises(InputError, match=message):
        nettwin.simulate(Twin(LINK), f"{tmp_path}/mine.py:Mine")


@pytest.mark.parametrize(
    ("twin", "options", "message"),
    [
        (Twin(LINK), {"cc": "cubik"}, "unknown protocol 'cubik'; choose one of cubic"),
        (Twin(LINK), {"cc": f"{EXAMPLE}:Rough"}, "defines no 'Rough'"),
        (Twin(LINK), {"cc": dict}, "not a controller"),
        (Twin(LINK), {"cc": "none"}, "needs a rate"),
        (Twin(LINK), {"duration_s": 0}, "above zero"),
        (Twin(Link(100_000, 1)), {}, "the limit is 100,000,000"),
        (Twin(Link()), {}, "no rate"),
        (Twin(LINK, cross_traffic="reactive", cross_flows=(CrossFlow("a.py:B"),)), {}, "for cross traffic"),
    ],
)
def test_what_cannot_run_is_refused(twin, options, message):
    with pytest.raises(InputError, match=message):
        nettwin.simulate(twin, **options)


def test_a_fitted_twins_range_allows_for_its_own_error_within_the_link():
    def checked(error):
        metrics = Metrics(1, 1.0, 1.0, 0.0)
        check = SelfCheck("cubic", metrics, metrics, error, 0.0, True)
        return nettwin.simulate(Twin(LINK, duration_s=5, check=check), "none", send_rate_mbps=10)

    exact, rough = (checked(error).ranges["throughput_mbps"] for error in (0.0, 0.06))
    assert rough[0] < exact[0] < 10 < exact[1] < rough[1]
    assert rough[0] < 10 / 1.06  # a twin that was 6 % off on its own trace may well be so again
    assert checked(0.5).ranges["throughput_mbps"][1] == pytest.approx(12, rel=0.01)
    assert (checked(0.0).range_coverage, nettwin.simulate(SHARED).range_coverage) == (0.8, None)


def test_about_as_many_real_runs_fall_in_the_range_as_it_claims(shared_data):
    held = {"throughput_mbps": [], "p95_delay_ms": []}
    for file in sorted((shared_data / "kernel/paths").glob("*.truth.json")):
        twin = nettwin.load(STARTER_FOLDER / file.name.replace("truth", "twin"))
        for cc in ("bbr", "reno"):
            ranges = nettwin.simulate(twin, cc).ranges
            for key, found in held.items():
                low, high = ranges[key]
                found += [low <= run[key] <= high for run in json.loads(file.read_text())["runs"][cc]]
    # Runs on one path go together, so of 42 independent cases 80 % is 68 to 92 %; a little more does no harm.
    assert all(0.68 <= np.mean(found) <= 0.96 for found in held.values()), held


def test_progress_counts_the_runs():
    calls = []
    nettwin.simulate(SHARED, runs=3, progress=lambda *call: calls.append(call))
    assert calls == [(1, 3), (2, 3), (3, 3)]


def test_flows_on_a_slow_link_do_not_lock_into_one_cycle():
    """Six runs of Linux on this path gave Reno from 1.03 to 1.13 Mbit/s, and three more up to 1.40."""
    link = Link(2.43, 23.5, buffer_packets=37)
    flows = CrossFlow("cubic", 1.2, 26.9), CrossFlow("cubic", 21.2, 30)
    twin = Twin(link, duration_s=30, cross_traffic="reactive", cross_flows=flows)
    assert 1.0 < nettwin.simulate(twin, "reno").throughput_mbps < 1.4
