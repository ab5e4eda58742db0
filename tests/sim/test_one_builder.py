"""A twin means the same in `simulate` and as a link of a network."""

import numpy as np
import pytest

import nettwin
from nettwin import CrossFlow, Link, Policer, RateSeries, Twin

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
