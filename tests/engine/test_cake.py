"""CAKE's COBALT, against Linux's sch_cake."""

import numpy as np
import pytest
from librt.random import Random

from nettwin._engine.core.packet import ECT
from nettwin._engine.qdisc.cake import Cake


def cake(ecn=False, limit=0):
    return Cake(0.0, limit, ecn, 0.005, 0.1, Random(1))


@pytest.mark.parametrize("ecn", [False, True])
def test_the_count_rises_with_each_signal(bench, ecn):
    queue = bench(cake(ecn), ECT)
    assert queue.hold(6, 510) == pytest.approx(list(np.cumsum(100 / np.sqrt(range(1, 11)))), abs=1.1)
    assert queue.qdisc.marked_packets == 10 * ecn


# The count is 11, and winds down at 532, 564, 597, 632, 670, 711, 756, 806, 863, 934 and 1034 ms.
@pytest.mark.parametrize(("calm_ms", "count"), [(10, 11), (140, 7), (310, 3), (600, 1)])
@pytest.mark.parametrize("empty", [False, True])
def test_the_count_winds_down_while_the_queue_is_short_or_empty(bench, calm_ms, count, empty):
    queue = bench(cake())
    queue.hold(6, 510)
    if empty:
        queue.take(10)
        queue.ms += calm_ms + 6
    else:
        assert queue.hold(4, calm_ms) == []
    start_ms = queue.ms
    assert queue.hold(6, 110)[0] - start_ms == pytest.approx(100 / count**0.5, abs=1.1)


def test_a_flows_last_packet_is_spared(bench):
    assert bench(cake()).hold(50, 500, depth=1) == []


def overflowed(queue):
    """BLUE rises by 1/256, at most once in a target's time: to a quarter here."""
    queue.put(10)
    for queue.ms in range(6, 6 * 65, 6):
        queue.put(3)
    queue.qdisc.limit_packets = 1000
    return queue


def test_blue_drops_from_a_flow_that_overflowed_even_at_no_delay(bench):
    queue = overflowed(bench(cake(limit=10)))
    drops = len(queue.hold(0, 3000, depth=12))
    assert drops / (drops + 3000) == pytest.approx(0.25, abs=0.025)


@pytest.mark.parametrize(("idle_ms", "share"), [(2560, 0.125), (5200, 0.0)])
def test_blue_falls_by_a_4096th_for_each_target_of_rest(bench, idle_ms, share):
    queue = overflowed(bench(cake(limit=10)))
    queue.take(11)
    queue.ms += idle_ms
    drops = len(queue.hold(0, 3000, depth=12))
    assert drops / (drops + 3000) == pytest.approx(share, rel=0.15)
