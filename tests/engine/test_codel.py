"""CoDel against RFC 8289, with a target of 5 ms and an interval of 100 ms."""

import numpy as np
import pytest

from nettwin._engine.core.packet import CE, ECT, NOT_ECT
from nettwin._engine.qdisc.codel import Codel


def codel(ecn=False, limit=0):
    return Codel(0.0, limit, ecn, 0.005, 0.1)


# The RFC has 100 / sqrt(count). Linux takes one of Newton's steps for each drop, which starts out short.
GAPS_MS = (100, 50, 56.25, 48.8, 44.2, 40.4, 37.5, 35.2, 33.2, 31.5, 30.1)


def law(first_ms, counts):
    return pytest.approx(list(first_ms + np.cumsum([0, *(GAPS_MS[count - 1] for count in counts)])), abs=2)


def test_drops_begin_after_an_interval_and_follow_the_control_law(bench):
    assert bench(codel()).hold(6, 590) == law(100, range(1, 11))


def test_a_delay_under_the_target_or_a_backlog_of_one_packet_is_left_alone(bench):
    assert bench(codel()).hold(4, 500) == []
    assert bench(codel()).hold(50, 500, depth=2) == []


def test_one_short_delay_starts_the_interval_again(bench):
    queue = bench(codel())
    assert queue.hold(6, 90) + queue.hold(4, 1) + queue.hold(6, 150) == law(191, [])


@pytest.mark.parametrize(("calm_ms", "count"), [(1, 10), (1400, 10), (1600, 1)])
def test_a_new_spell_resumes_the_rate_within_sixteen_intervals(bench, calm_ms, count):
    queue = bench(codel())
    queue.hold(6, 590)  # eleven drops, ten of them after entering
    assert queue.hold(4, calm_ms) == []
    assert not queue.qdisc.state.dropping
    assert queue.hold(6, 300)[:3] == law(690 + calm_ms, [count, count + 1])


@pytest.mark.parametrize(("ecn", "field", "marks"), [(True, ECT, 11), (True, NOT_ECT, 0), (False, ECT, 0)])
def test_marks_replace_drops_when_both_sides_allow(bench, ecn, field, marks):
    queue = bench(codel(ecn), field)
    assert queue.hold(6, 590) == law(100, range(1, 11))
    assert sum(packet.ecn == CE for packet in queue.offered) == marks
    assert queue.qdisc.dropped_packets == 11 - marks


def test_the_limit_drops_arrivals(bench):
    assert bench(codel(limit=3)).put(5) == [3, 4]
