from dataclasses import replace

import numpy as np
import pytest

from nettwin._errors import InputError
from nettwin._model.network.model import Edge, Node, Topology
from nettwin._model.network.topology.builders import campus
from nettwin._model.twin.model import Link
from nettwin._traffic.matrix import Matrix
from nettwin._traffic.model import Cluster, Pair, TrafficModel
from nettwin._traffic.paths import default_access
from nettwin._traffic.placement import place
from nettwin._traffic.shares import spread_clusters

LINE = Topology(tuple(map(Node, "abc")), (Edge("a", "b", Link(10)), Edge("b", "c", Link(10))))
MATRIX = Matrix(tuple("abc"), np.array([[0, 6, 1], [0.5, 0, 0], [0.1, 2, 0]]))
MODEL = TrafficModel(
    10.0,
    (Cluster(5, 1, 1, 1, 1), Cluster(95, 1, 1, 1, 1)),
    (Pair(0, 1, 100, 1e5, 0, 0), Pair(1, 0, 300, 1e3, 0, 0), Pair(1, 1, 600, 1e4, 0, 0)),
)


def expected_mbps(placed):
    return sum(placed.rates(p) * pair.mean_bytes * 8e-6 for p, pair in enumerate(MODEL.pairs))


@pytest.mark.parametrize("densities", [None, {"a": 0, "c": 9}])
def test_the_default_matches_the_whole_matrix(densities):
    placed = place(MODEL, LINE, matrix=MATRIX, densities=densities)
    assert expected_mbps(placed) == pytest.approx(MATRIX.mbps, abs=1e-5)
    assert placed.report.highest_utilisation == pytest.approx(0.7)
    assert bool(placed.warnings) == bool(densities)


@pytest.mark.parametrize("method", ["matrix", "paper", "uniform"])
def test_every_method_keeps_the_total_and_the_proportions_of_flows(method):
    placed = place(MODEL, LINE, matrix=MATRIX, method=method)
    flows = np.array([placed.rates(p).sum() for p in range(3)])
    assert flows / flows.sum() == pytest.approx([0.1, 0.3, 0.6])
    assert placed.mbps == pytest.approx(expected_mbps(placed))
    assert (placed.mbps.sum(), placed.mbps.trace()) == pytest.approx((9.6, 0))


def test_shares_are_the_closed_form_when_feasible():
    # The least-norm move from an even spread is in proportion to each cluster's coefficient.
    shares = spread_clusters(np.array([[0.25, 0.75]]), np.array([[0.6, 0.4]]))
    assert shares == pytest.approx(np.array([[0.54, 0.46], [0.62, 0.38]]), abs=1e-4)


def test_shares_split_the_difference_when_infeasible():
    shares = spread_clusters(np.ones((2, 1)), np.array([[0.9, 0.1], [0.5, 0.5]]))
    assert shares[0] == pytest.approx([0.7, 0.3], abs=1e-4)


def test_access_routers_cut_the_matrix_and_say_so():
    placed = place(MODEL, LINE, matrix=MATRIX, access=["b", "a"])
    assert expected_mbps(placed) == pytest.approx(np.array([[0, 0.5], [6, 0]]), abs=1e-5)
    assert "32.3%" in placed.warnings[0]


def test_the_campus_is_entered_where_its_hosts_are():
    topology = campus()
    hosts = {node.name for node in topology.nodes if node.host}
    ends = {name for edge in topology.edges if {edge.a, edge.b} & hosts for name in (edge.a, edge.b)}
    assert set(default_access(topology)) == ends - hosts


def test_a_disconnected_topology_works_within_one_component():
    apart = replace(LINE, edges=LINE.edges[:1])
    with pytest.raises(InputError, match=r"disconnected.*'a' to 'c'.*within one component"):
        place(MODEL, apart)
    assert place(MODEL, apart, access=["a", "b"]).loads_mbps.max() == pytest.approx(5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"matrix": replace(MATRIX, mbps=MATRIX.mbps * 2)}, "14 Mbit/s .* from 'a' to 'b'"),
        ({"access": ["a", "x"]}, "no node 'x'"),
        ({"access": ["a"]}, "needs 2 to"),
        ({"densities": {"x": 1}}, "not an access router"),
        ({"densities": {"a": -1}}, "0 or more"),
        ({"utilisation": 50}, "such as 0.5"),
        ({"method": "best"}, "choose matrix"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        place(MODEL, LINE, **arguments)


def test_a_matrix_need_fit_only_at_its_scale():
    heavy = replace(MATRIX, mbps=MATRIX.mbps * 2)  # 14 Mbit/s from a to b
    assert place(MODEL, LINE, matrix=heavy, scale=0.5).warnings == ()
    with pytest.raises(InputError, match=r"at scale 0\.9: it puts 12\.6 Mbit/s"):
        place(MODEL, LINE, matrix=heavy, scale=0.9)
