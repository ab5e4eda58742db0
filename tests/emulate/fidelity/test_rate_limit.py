"""The limit that the monitor holds a wire to. 8 Mbit/s is 1,000 bytes a millisecond."""

import pytest

from nettwin._emulate.fidelity.rate_limit import rate_limit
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


def test_placement_counts_the_slowest_hop_of_the_faster_way():
    twin = Twin(Link(100), Link(50), hops=(Hop(Link(10), Link(20)),))
    assert peak_rate_mbps(Edge("a", "b", twin.forward, twin=twin)) == 20
