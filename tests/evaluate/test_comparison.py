import math

import numpy as np
import pytest
from msgspec.structs import replace
from scipy import stats

from nettwin import CongestionControl, CrossFlow, InputError, Link, Twin, compare, simulate
from nettwin._evaluate.compare.kinds import find_kinds
from nettwin._evaluate.compare.statistics import difference, interval_of_mean
from nettwin._model.twin.model import SelfCheck
from nettwin._trace.metrics import Metrics


class Twenty(CongestionControl):
    cwnd = 30000.0


class TenthMore(CongestionControl):
    cwnd = 33000.0


def idle(delay_ms=20.0, **fields):
    return Twin(Link(100.0, delay_ms, buffer_packets=100), duration_s=5.0, **fields)


def rows_of(ratios):
    figures = [{"a": 1.0, "b": ratio} for ratio in ratios]
    return [{cc: {"throughput_mbps": x, "p95_delay_ms": 1.0} for cc, x in row.items()} for row in figures]


def test_a_tenth_more_pace_gives_a_tenth_more_throughput():
    class Paced(CongestionControl):
        cwnd, pacing_rate = 1e6, 1e6

    class Faster(Paced):
        pacing_rate = 1.1e6

    result = compare([idle(delay) for delay in range(10, 16)], [Paced, Faster])
    throughput, delay, loss = result.differences
    assert (throughput.outcome, delay.outcome, loss.outcome) == ("better", "same", "same")
    assert throughput.relative == pytest.approx(0.1, abs=0.002)
    assert (throughput.pairs, throughput.better_pairs, result.paired_over) == (6, 6, "twins")
    assert result.verdict[0].startswith("Faster is better than Paced in throughput +10")
    assert "6 of 6 twins carry no check" in result.verdict[-1]


@pytest.mark.parametrize(("error", "within"), [(0.05, False), (0.2, True)])
def test_says_when_the_twins_own_error_is_larger(error, within):
    metrics = Metrics(1, 1.0, 1.0, 0.0)
    result = compare(idle(check=SelfCheck("cubic", metrics, metrics, error, 0.0, True)), [Twenty, TenthMore])
    assert result.paired_over == "seeds"
    assert result.differences[0].within_twin_error == within
    assert any("own error" in sentence for sentence in result.verdict) == within


def test_each_twin_says_what_limited_each_protocol():
    (twin,) = compare([Twin(Link(20, 20, loss_rate=0.01), duration_s=5)], "reno,bbr", runs=3).twins
    assert twin.limited_by == {"reno": "loss", "bbr": "link"}
    assert 40 < twin.figures["reno"]["mean_rtt_ms"] < twin.figures["bbr"]["mean_rtt_ms"]


def test_protocols_meet_the_same_chance_as_in_simulate():
    link = Link(5.0, 20.0, buffer_packets=30, loss_rate=0.01)
    twin = Twin(link, duration_s=5.0, cross_traffic="reactive", cross_flows=(CrossFlow("reno"),))
    result = compare(twin, "cubic,bbr", runs=1, seed=3)
    for cc, figures in result.means.items():
        assert figures.items() <= simulate(twin, cc, runs=1, seed=3).to_dict().items()
    assert {found.outcome for found in result.differences} == {"too_few"}


def test_a_twin_that_cannot_run_is_left_out_and_warnings_are_said_once():
    twins = [idle(warnings=(f"off by {number} ms",)) for number in range(3)]
    result = compare([*twins, Twin(Link())], runs=1, duration_s=0.5)
    assert len(result.twins) == 3
    assert sum("left out" in warning for warning in result.warnings) == 1
    assert [warning[:12] for warning in result.warnings if "off by" in warning] == ["3 of 4 twins"]
    assert any("too few" in sentence for sentence in result.verdict)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cc": "cubic"}, "from 2 to"),
        ({"cc": "cubic,Cubic"}, "twice"),
        ({"cc": "cubic,none"}, "without congestion control"),
        ({"runs": 0}, "number of runs"),
        ({"duration_s": 0}, "duration"),
        ({"jobs": 2, "scheduler": "x"}, "not both"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        compare(idle(), **options)


def test_a_users_failure_comes_back_from_a_worker_with_its_place():
    class Broken(CongestionControl):
        def on_ack(self, sample):
            raise KeyError("oops")

    with pytest.raises(InputError, match=r"Broken failed at on_ack, line \d+: KeyError"):
        compare(idle(), ["cubic", Broken], jobs=2, duration_s=0.2)


@pytest.mark.parametrize("count", [5, 30])
def test_intervals_are_as_wide_as_students_on_normal_values(count):
    values = stats.norm.ppf((np.arange(count) + 0.5) / count)
    expected = stats.t.interval(0.95, count - 1, 0.0, stats.sem(values))
    assert interval_of_mean(values, 0) == pytest.approx(expected, rel=0.08)


def test_a_starved_flow_counts_as_a_hundredth():
    found = difference(rows_of([0.0, 1.0]), "b", "a", "throughput_mbps", None, 0)
    assert found.relative == pytest.approx(math.sqrt(0.01) - 1)


def test_kinds_find_a_planted_pattern_and_rarely_one_in_noise():
    random = np.random.default_rng(0)
    twins = [replace(idle(delay), tags={"day": str(delay % 7)}) for delay in range(1, 91)]

    def kinds(logs):
        return find_kinds(twins, rows_of(np.exp(logs + random.normal(0, 0.1, 90))), ("a", "b"), 0)

    planted = {kind.kind: kind.winner for kind in kinds(np.repeat([0.3, 0.0, -0.3], 30))}
    assert planted["delay up to 31 ms"] == "b"
    assert planted["delay above 60 ms"] == "a"
    assert sum(bool(kinds(0.2)) for _ in range(30)) <= 3
