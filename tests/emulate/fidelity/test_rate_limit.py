"""The limit that the monitor holds a wire to. 8 Mbit/s is 1,000 bytes a millisecond."""

import pytest

from nettwin._emulate.fidelity.rate_limit import rate_limit, varying_limits
from nettwin._emulate.placement.problem import peak_rate_mbps
from nettwin._model.network.model import Edge
from nettwin._model.twin.model import DelaySeries, Hop, Link, RateProcess, RateSeries, Slots, Spells, Twin

OUTAGES = Spells(mean_gap_s=5, mean_length_s=1)


@pytest.mark.parametrize(
    ("links", "limit"),
    [
        ([Link(delay_ms=5)], (None, 0)),
        ([Link(8, burst_bytes=3000)], (8, 3000)),
        ([Link(8, outages=OUTAGES)], (8, 0)),
        ([Link(8, 50, jitter_ms=20)], (8, 40_000)),
        ([Link(8, slots=Slots(10, 60))], (8, 60_000)),
        ([Link(8, slots=Slots(10, 60, packets=4))], (None, 0)),
        ([Link(8, delay_series=DelaySeries(1, (10, 110)))], (8, 100_000)),
        ([Link(8, rate_process=RateProcess(0.5, 1))], (None, 0)),
        ([Link(8, rate_series=RateSeries(1, (4, 12)))], (None, 0)),
        ([Link(80), Link(8)], (8, 0)),
        ([Link(8), Link(delay_ms=50, jitter_ms=5)], (8, 10_000)),
        ([Link(8), Link(80, buffer_packets=10)], (8, 15_000)),
        ([Link(8), Link(80)], (80, 0)),
        ([Link(8), Link(outages=OUTAGES, buffer_bytes=9000)], (8, 9000)),
        ([Link(8), Link(outages=OUTAGES)], (None, 0)),
    ],
)
def test_what_follows_a_transmitter_adds_to_its_burst(links, limit):
    assert rate_limit(links) == limit


VARYING = Link(8, 20, rate_series=RateSeries(0.5, (4, 12)))


@pytest.mark.parametrize(
    ("links", "limits"),
    [
        ([Link(8)], []),
        ([VARYING], [(0.02, 0, 0)]),
        ([Link(80, 7), VARYING], [(0.02, 0, 0)]),
        ([VARYING, Link(delay_ms=50, jitter_ms=5)], [(0.065, 0.01, 0)]),
        ([VARYING, Link(delay_series=DelaySeries(1, (10, 110)))], [(0.03, 0.1, 0)]),
        ([VARYING, Link(80, buffer_packets=10)], [(0.02, 0, 15_000)]),
        ([VARYING, Link(80)], []),
        ([VARYING, Link(slots=Slots(10, 60, packets=4))], []),
        ([VARYING, Link(8, 1, 9000, rate_series=VARYING.rate_series)], [(0.001, 0, 0), (0.021, 0, 9000)]),
    ],
)
def test_what_follows_a_varying_transmitter_delays_and_bunches_its_packets(links, limits):
    found = varying_limits(links)
    assert [(one.start_s, one.spread_s, one.burst_bytes) for one in found] == list(map(pytest.approx, limits))
    assert [(one.step_s, one.mbps) for one in found] == [(0.5, (4, 12))] * len(limits)


def test_placement_counts_the_slowest_hop_of_the_faster_way():
    twin = Twin(Link(100), Link(50), hops=(Hop(Link(10), Link(20)),))
    assert peak_rate_mbps(Edge("a", "b", twin.forward, twin=twin)) == 20
