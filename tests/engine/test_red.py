"""RED against Floyd and Jacobson (1993), on a link of a packet a millisecond."""

import numpy as np
import pytest
from librt.random import Random

from nettwin._engine.core.packet import ECT
from nettwin._engine.qdisc.red import Red


def red(weight, ecn=False, limit=0):
    return Red(0.0, limit, ecn, (30_000.0, 90_000.0), 0.1, weight, 1.5e6, Random(1))


def test_the_mean_of_a_burst_is_that_of_equation_3(bench):
    queue = bench(red(0.002))
    assert queue.put(101) == []
    assert queue.qdisc.avg / 1500 == pytest.approx(101 + (0.998**101 - 1) / 0.002)


def test_the_mean_decays_by_the_packets_that_an_idle_link_could_have_sent(bench):
    queue = bench(red(0.02))
    queue.put(20), queue.take(21)
    before, queue.ms = queue.qdisc.avg, 50
    queue.put()
    assert queue.qdisc.avg == pytest.approx(before * 0.98**50)


def test_drops_are_spaced_uniformly_up_to_the_inverse_of_p_b(bench):
    queue = bench(red(0.0))
    queue.qdisc.avg = 60_000.0  # p_b is 0.05
    counts = np.bincount(np.diff(queue.put(21_000)))
    assert list(counts[1:]) == pytest.approx([100] * 20, abs=40)


@pytest.mark.parametrize(("mean", "drops"), [(29_999.0, 0), (90_000.0, 200)])
def test_none_is_dropped_below_the_thresholds_and_all_above(bench, mean, drops):
    queue = bench(red(0.0))
    queue.qdisc.avg = mean
    assert len(queue.put(200)) == drops


def test_with_ecn_only_the_limit_drops(bench):
    queue = bench(red(0.0, True, 7), ECT)
    queue.qdisc.avg = 90_000.0
    queue.put(10)
    assert (queue.qdisc.packets, queue.qdisc.dropped_packets) == (7, 3)
