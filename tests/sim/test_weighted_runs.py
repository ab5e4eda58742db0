"""Runs are shared among a twin's members by weight, and each member runs with its own parts."""

import pytest

import nettwin
from nettwin import CrossFlow, Hop, Hosts, InputError, Link, ShortFlows, Twin
from nettwin._model.twin.model import Alternative
from nettwin._sim.ensemble import members_by_run

LINK = Link(12, 10, buffer_packets=50)


def places(weights, runs):
    others = tuple(Alternative(Link(n), weight=weight) for n, weight in enumerate(weights, 1))
    return [
        member.forward.rate_mbps or 0 for member in members_by_run(Twin(Link(), alternatives=others), runs)
    ]


def with_other(**parts):
    return Twin(LINK, duration_s=4, alternatives=(Alternative(LINK, **parts),))


def test_equal_weights_take_turns():
    assert places([1, 1], 7) == [0, 1, 2, 0, 1, 2, 0]


@pytest.mark.parametrize("weights", [[0.5, 0.25, 0.25], [5], [0, 0.1], [0.02] * 100])
def test_any_number_of_runs_is_within_one_of_each_share(weights):
    order = places(weights, 60)
    assert order[0] == 0
    for runs in range(1, 61):
        assert places(weights, runs) == order[:runs]
        for place, weight in enumerate([1, *weights]):
            assert abs(order[:runs].count(place) - runs * weight / (1 + sum(weights))) < 1


@pytest.mark.parametrize(
    ("parts", "mbps"),
    [({"hosts": Hosts(15_000)}, 15_000 * 8e-6 / 0.022), ({"hops": (Hop(Link(3, buffer_packets=20)),)}, 3)],
)
def test_a_member_runs_with_its_own_parts(parts, mbps):
    twin = with_other(**parts)
    assert nettwin.simulate(twin).ranges["throughput_mbps"] == pytest.approx((mbps, 12), rel=0.08)
    assert nettwin.simulate(twin, runs=1).throughput_mbps == pytest.approx(12, rel=0.05)


def test_a_comparison_counts_cross_traffic_that_only_an_alternative_has():
    twin = with_other(cross_traffic="reactive", cross_flows=(CrossFlow("reno"),))
    found = nettwin.compare(twin, ["reno", "cubic"], runs=2, jobs=1).to_dict()
    assert "cross_throughput_mbps" in str(found["differences"])


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"weight": -1}, r"alternatives\[0\]\.weight is -1"),
        ({"reverse": Link(0)}, r"alternatives\[0\]\.reverse\.rate_mbps"),
        ({"hops": (Hop(Link(0)),)}, r"alternatives\[0\]\.hops\[0\]\.forward"),
        ({"hosts": Hosts(1)}, r"alternatives\[0\]\.hosts"),
        ({"cross_traffic": "replay"}, r"alternatives\[0\]\.cross_traffic.*no cross_series"),
        ({"short_flows": (ShortFlows(1, hop=1),)}, r"alternatives\[0\]\.short_flows\[0\]\.hop"),
        ({"short_flows": (ShortFlows(1000, 64),)}, "would start"),
    ],
)
def test_a_member_is_held_to_the_limits(parts, message):
    with pytest.raises(InputError, match=message):
        nettwin.simulate(with_other(**parts))
