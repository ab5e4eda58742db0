import json
import math
import sys
from dataclasses import replace

import networkx as nx
import pytest
from networkx_graphs import to_networkx

from nettwin import InputError, Link, Twin
from nettwin._cli.main import main
from nettwin._model.network.scenario import read_topology
from nettwin._model.network.topology.graphs import from_networkx

GML = """graph [
  node [ id 0 label "A" Longitude 0 Latitude 0 ]
  node [ id 1 label "A" ]
  node [ id 2 label "B &amp; C" Longitude 90 Latitude 0 ]
  node [ id 3 label "alone" Longitude 1 Latitude 1 ]
  edge [ source 0 target 1 LinkSpeedRaw 10000000.0 ]
  edge [ source 1 target 0 LinkSpeedRaw 30000000.0 ]
  edge [ source 1 target 2 ]
  edge [ source 2 target 2 ]
]"""
BRITE = """Topology: ( 2 Nodes, 1 Edges )
Nodes: ( 2 )
0 1 2 1 1 0 RT_NODE
1 3 4 1 1 0 RT_NODE
Edges: ( 1 )
0 0 1 300.0 1.5 45.0 0 0 E_RT U
"""


@pytest.fixture
def saved(tmp_path):
    def save(text, name="map"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


@pytest.fixture
def counts(capsys):
    def inspect(path):
        assert main(["inspect", str(path), "--json"]) == 0
        fields = json.loads(capsys.readouterr().out)
        return fields["nodes"], fields["links"], fields["components"]

    return inspect


def test_every_gap_is_filled_and_listed(saved, counts):
    found = read_topology(saved(GML))
    assert [node.name for node in found.nodes] == ["A#0", "A#1", "B & C", "alone"]
    assert (found.nodes[1].longitude, found.nodes[1].latitude) == (45, 0)
    assert [(edge.link.rate_mbps, edge.link.buffer_bytes) for edge in found.edges] == [(40, 5e5), (10, 125e3)]
    assert found.edges[1].link.delay_ms == pytest.approx(6371 * math.pi / 4 / 200)
    assert [one.place for one in found.filled if one.key == "rate_mbps"] == [("A#1", "B & C")]
    assert counts(saved(GML)) == (4, 4, 2)


def test_brite(saved):
    assert read_topology(saved(BRITE)).edges[0].link == Link(45, 1.5, 562_500)


def test_rocketfuel_joins_latencies_and_weights(saved):
    for path in (
        saved("x1 y2 7\ny2 x1 7\n", "latencies.intra"),
        saved("x1 y2 2.5\ny2 x1 2.5", "weights.intra"),
    ):
        assert [(edge.link.delay_ms, edge.weight) for edge in read_topology(path).edges] == [(7, 2.5)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GML[:-1], "ends before"),
        (GML.replace("target 2", "target 9"), "no node has the id '9'"),
        (GML.replace("90", "east"), "'east' is not a number"),
        (BRITE.rsplit("0 0 1", 1)[0], "0 edges where its heading says 1"),
        ("<graphml><graph>", "cut short"),
        ('<!DOCTYPE graphml [<!ENTITY a "b">]><graphml>&a;</graphml>', "entities"),
        ('<!DOCTYPE graphml [<!ATTLIST node x CDATA "y">]><graphml/>', "DOCTYPE"),
        ("graph [ ]", "the graph has no nodes"),
        (BRITE.replace("Nodes: ( 2 )", "Nodes: ( 2000000 )"), "more than the limit"),
        ("hello", "not a topology"),
    ],
)
def test_damage_is_refused(saved, text, message):
    with pytest.raises(InputError, match=f"map: .*{message}"):
        read_topology(saved(text))


def test_networkx_there_and_back(tmp_path):
    graph = nx.Graph()
    graph.add_edge(1, 2, rate="1Gbit", delay_ms=3, buffer="60kB", queue="red", weight=2)
    graph.add_edge(2, 3, rate_mbps=5, delay="2ms", buffer_packets=7, loss="1%")
    found = from_networkx(graph)
    assert [edge.link for edge in found.edges] == [Link(1000, 3, 60_000), Link(5, 2, None, 7, 0.01)]
    nx.write_graphml(to_networkx(found), tmp_path / "a")
    nx.write_gml(to_networkx(found), tmp_path / "b")
    assert read_topology(tmp_path / "a").edges == read_topology(tmp_path / "b").edges == found.edges
    twin = Twin(Link(3, 4))
    turned = replace(found, edges=(replace(found.edges[1], a="3", b="2", link=twin.forward, twin=twin),))
    assert from_networkx(to_networkx(turned)).edges == turned.edges


def test_a_graph_must_give_units():
    with pytest.raises(InputError, match="link 1 - 2: `delay`: '5' has no unit"):
        from_networkx(nx.Graph([(1, 2, {"delay": 5})]))


def test_topohub(counts, monkeypatch):
    assert counts("topohub:sndlib/polska") == (12, 18, 1)  # as SNDlib lists it
    with pytest.raises(InputError, match="did you mean 'topozoo/Abilene'"):
        read_topology("topohub:topozoo/Abileen")
    monkeypatch.setitem(sys.modules, "topohub", None)
    with pytest.raises(InputError, match="`topologies` extra"):
        read_topology("topohub:sndlib/polska")


def peer(path):
    rows = [line.split() for line in path.read_text().splitlines()]
    if path.suffix == ".brite":
        return nx.MultiGraph([row[1:3] for row in rows if row[-1:] == ["U"]])
    if path.suffix == ".intra":
        return nx.Graph([row[:2] for row in rows])
    return nx.read_graphml(path.with_suffix(".graphml"), force_multigraph=True)


@pytest.mark.parametrize("suffix", ["gml", "graphml", "brite", "intra"])
def test_public_files_count_as_in_networkx(shared_data, counts, suffix):
    paths = list(shared_data.glob(f"public/topologies/*/*.{suffix}"))
    assert paths
    for path in paths:
        graph = peer(path)
        assert counts(path) == (len(graph), graph.number_of_edges(), nx.number_connected_components(graph))


def test_abilene(shared_data, counts):
    folder = shared_data / "public/abilene"
    assert counts(folder / "abilene-topo.txt") == counts(folder / "abilene-links.txt") == (12, 15, 1)
    link = to_networkx(read_topology(folder / "abilene-topo.txt")).edges["ATLAng", "IPLSng"]
    assert (link["rate_mbps"], link["weight"]) == (2480, 587)
    assert link["delay_ms"] == pytest.approx(690 / 200, rel=0.02)  # Atlanta to Indianapolis


def test_brite_as_its_cpp_version_writes_it(saved, counts):
    text = BRITE.replace("Nodes: ( 2 )", "Model ( 1 ): 2 1000 100 1 1 2 0.15 0.2 1 10 1024\0\n\nNodes: (2)")
    assert counts(saved(text.replace("Edges: ( 1 )", "Edges: (1):"))) == (2, 1, 1)


def graphml(body, default="undirected"):
    nodes = '<node id="a"/><node id="b"/><node id="c"/>'
    return f'<graphml><graph edgedefault="{default}">{nodes}{body}</graph></graphml>'


@pytest.mark.parametrize(
    ("default", "one_way", "two_way"),
    [("undirected", 'directed="true"', ""), ("directed", "", 'directed="false"')],
)
def test_an_edge_of_graphml_may_have_its_own_direction(saved, default, one_way, two_way):
    edges = f'<edge source="a" target="b" {one_way}/><edge source="b" target="a" {one_way}/>'
    found = read_topology(saved(graphml(f'{edges}<edge source="b" target="c" {two_way}/>', default)))
    assert [(edge.a, edge.b, edge.circuits) for edge in found.edges] == [("a", "b", 1), ("b", "c", 1)]
    assert not any("direction" in warning for warning in found.warnings)


def test_a_group_is_no_node_and_a_hyperedge_no_link(saved, counts):
    edges = "".join(f'<edge source="{end}" target="g::d"/>' for end in "abc")
    assert counts(saved(graphml(f'<node id="g"><graph><node id="g::d"/></graph></node>{edges}'))) == (4, 3, 1)
    with pytest.raises(InputError, match="hyperedge"):
        read_topology(saved(graphml('<hyperedge><endpoint node="a"/><endpoint node="b"/></hyperedge>')))


def test_gml_as_topohub_writes_it(saved):
    text = "graph [ node [ id 0 lon 0 lat 0 ] node [ id 1 lon 90 lat 0 ] edge [ source 0 target 1 ] ]"
    assert read_topology(saved(text)).edges[0].link.delay_ms == pytest.approx(6371 * math.pi / 2 / 200)


@pytest.mark.parametrize(("name", "drawn"), [("atlanta", True), ("polska", False)])
def test_lengths_measured_on_a_drawing_draw_a_warning(name, drawn):
    assert any("drawing" in line for line in read_topology(f"topohub:sndlib/{name}").warnings) == drawn


def test_a_key_of_graphml_gives_a_default(saved):
    key = '<key id="k" for="edge" attr.name="Rate_Mbps"><default>7</default></key><graph '
    edges = '<edge source="a" target="b"/><edge source="b" target="c"><data key="k">9</data></edge>'
    found = read_topology(saved(graphml(edges).replace("<graph ", key)))
    assert [edge.link.rate_mbps for edge in found.edges] == [7, 9]
