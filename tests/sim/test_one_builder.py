"""A twin means the same in `simulate` and as a link of a network."""

import numpy as np
import pytest

import nettwin
from nettwin import (
    CrossFlow,
    Hop,
    Hosts,
    Link,
    Policer,
    RateProcess,
    RateSeries,
    ShortFlows,
    Slots,
    Spells,
    Twin,
)

TWO_CUBIC = (CrossFlow("cubic"), CrossFlow("cubic"))
TWINS = {
    "slow and shared": Twin(Link(3, 36, buffer_packets=20), cross_flows=TWO_CUBIC),
    "flows that repeat": Twin(
        Link(5, 12, buffer_packets=40),
        duration_s=12,
        cross_flows=(CrossFlow("bbr", 2, 7), CrossFlow("reno", 4)),
    ),
    "replayed and lossy": Twin(Link(4, 20, loss_rate=0.005), cross_series=RateSeries(1.0, (1.0, 2.0))),
    "policed": Twin(Link(20, 15, buffer_packets=50, policer=Policer(3, 60_000))),
    "narrow way back": Twin(Link(6, 10, buffer_packets=30), Link(0.08, 25, buffer_packets=20)),
    "hops": Twin(
        Link(20, 2, buffer_packets=50, slots=Slots(1, 3), rate_process=RateProcess(0.3, 1)),
        hops=(Hop(Link(4, 15, queue="fq_codel", ecn=True)), Hop(Link(9, 5, outages=Spells(10, 0.1)))),
        cross_flows=(CrossFlow("cubic", 5, 15, hop=1, rtt_ms=20),),
        short_flows=(ShortFlows(0.2, 50_000, 3),),
    ),
    "small hosts": Twin(Link(20, 10), hops=(Hop(Link(10, 20)),), hosts=Hosts(60_000, 30_000)),
}


def as_network(twin, cc, folder):
    nettwin.save(twin, folder / "twin.json")
    link, flow = 'a = "a"\nb = "b"\ntwin = "twin.json"', f'src = "a"\ndst = "b"\ncc = "{cc}"'
    (folder / "net.toml").write_text(f'duration = "30s"\n[[link]]\n{link}\n[[flow]]\n{flow}\n')
    return folder / "net.toml"


@pytest.mark.parametrize(("name", "cc"), [*((name, "reno") for name in TWINS), ("slow and shared", "bbr")])
def test_both_ways_agree_within_3_percent_over_60_seeds(name, cc, tmp_path):
    twin, seeds = TWINS[name], range(60)
    scenario = as_network(twin, cc, tmp_path)
    alone = [nettwin.simulate(twin, cc, duration_s=30, seed=seed, runs=1).throughput_mbps for seed in seeds]
    linked = [nettwin.run_network(scenario, seed=seed).flows[0].throughput_mbps for seed in seeds]
    assert np.mean(linked) == pytest.approx(np.mean(alone), rel=0.03)
    # A seed even gives the same run, unless events at one instant are taken in another order.
    assert np.median(np.abs(np.divide(linked, alone) - 1)) < 0.01


@pytest.mark.parametrize(
    ("twin", "limit"),
    [
        (Twin(Link(20, 5), hops=(Hop(Link(5, 10, buffer_packets=30)),)), "link"),
        (Twin(Link(5, 10, queue="codel")), "link"),
        (TWINS["slow and shared"], "link"),
        (Twin(Link(20, 20, loss_rate=0.02)), "loss"),
        (Twin(Link(20, 20), hosts=Hosts(30_000)), "receive window"),
        (TWINS["small hosts"], "send buffer"),
    ],
)
def test_both_ways_give_the_same_account_of_a_flow(twin, limit, tmp_path):
    alone = nettwin.simulate(twin, "reno", duration_s=30, runs=1)
    (linked,) = nettwin.run_network(as_network(twin, "reno", tmp_path)).flows
    assert linked.limited_by == alone.limited_by == limit
    for key in ("goodput_mbps", "mean_delay_ms", "mean_rtt_ms"):
        assert getattr(linked, key) == pytest.approx(getattr(alone, key), rel=0.01)
