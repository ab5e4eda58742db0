import random

import networkx as nx
import pytest
from networkx_graphs import to_networkx

from nettwin import InputError, Link
from nettwin._model.network.model import Edge, Node, Topology
from nettwin._model.network.routing import Routes, way_back
from nettwin._model.network.topology import builders
from nettwin._model.network.topology.graphs import from_networkx


def walk(topology, at, route):
    for direction in route:
        edge = topology.edges[direction // 2]
        start, end = (edge.b, edge.a) if direction % 2 else (edge.a, edge.b)
        assert start == at
        at = end
    return at


@pytest.mark.parametrize("seed", range(8))
def test_routes_are_as_short_as_those_of_networkx(seed):
    draw = random.Random(seed)
    graph = nx.MultiGraph()
    graph.add_nodes_from(map(str, range(20)))
    for _ in range(12 + 4 * seed):
        graph.add_edge(*draw.sample(list(graph), 2), weight=draw.randint(1, 9))
    topology = from_networkx(graph)
    routes = Routes(topology)
    for src, lengths in nx.all_pairs_dijkstra_path_length(graph):
        for dst in graph.nodes - {src}:
            if dst not in lengths:
                with pytest.raises(InputError, match="no route"):
                    routes.between(src, dst)
                continue
            route = routes.between(src, dst)
            assert sum(topology.edges[n // 2].weight for n in route) == lengths[dst]
            assert (walk(topology, src, route), walk(topology, dst, way_back(route))) == (dst, src)


def test_a_host_is_no_short_cut():
    nodes = (Node("a"), Node("b"), Node("h", host=True))
    edges = (Edge("a", "h", Link()), Edge("h", "b", Link()), Edge("a", "b", Link(), weight=9))
    assert Routes(Topology(nodes, edges)).between("a", "b") == [4]


@pytest.mark.parametrize(
    ("name", "routers", "hosts"),
    [("dumbbell", 2, 4), ("parking_lot", 4, 8), ("campus", 18, 508), ("as_network", 460, 10_160)],
)
def test_builders_have_the_published_sizes(name, routers, hosts):
    graph = to_networkx(getattr(builders, name)())
    assert (len(graph), sum(host for _, host in graph.nodes(data="host"))) == (routers + hosts, hosts)
    assert nx.is_connected(graph)


def test_each_short_flow_of_the_parking_lot_shares_one_link_with_the_long():
    routes = Routes(builders.parking_lot())
    long = set(routes.between("s0", "c0"))
    assert [long & set(routes.between(f"s{n}", f"c{n}")) for n in (1, 2, 3)] == [{0}, {2}, {4}]
