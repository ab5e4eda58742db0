"""Topologies to and from NetworkX graphs, and from the TopoHub collection."""

import re
from importlib import import_module
from pathlib import Path
from typing import Any

from nettwin._errors import InputError
from nettwin._model.network.check import check_topology
from nettwin._model.network.keys import nearest, place
from nettwin._model.network.model import Edge, Filled, Topology
from nettwin._model.network.topology.attributes import draft_graph
from nettwin._model.network.topology.raw import FIBRE_KM_PER_MS, RawTopology, complete
from nettwin._model.twin.model import Twin


def from_networkx(graph: Any) -> Topology:
    """Nodes are named by `str(node)`. Attributes are as in docs/formats/topologies.md."""
    if not hasattr(graph, "is_directed"):
        raise InputError(f"a {type(graph).__name__} is not a NetworkX graph; give a Graph or MultiGraph")
    source = str(graph.name or "the graph")
    nodes = [(node, {**attributes, "label": str(node)}) for node, attributes in graph.nodes(data=True)]
    with place(source):
        raw = draft_graph(source, nodes, graph.edges(data=True), directed=graph.is_directed(), strict=True)
        for a, b, values in raw.links:
            if "twin" in values and not isinstance(values["twin"], Twin):
                raise InputError(f"link {a} - {b}: `twin` is not a Twin; read it with nettwin.load")
    # An undirected graph forgets which end was named first, and a twin has a direction.
    backward = {(str(b), str(a)) for a, b, start in graph.edges(data="twin_from") if str(start) == str(b)}
    raw.links = [(b, a, v) if "twin" in v and (b, a) in backward else (a, b, v) for a, b, v in raw.links]
    topology = complete(raw, {})
    check_topology(topology)
    return topology


def to_networkx(topology: Topology) -> Any:
    """A Graph that `from_networkx` reads back; a MultiGraph if unmerged parallel links need one."""
    networkx = _extra("networkx")
    pairs = {frozenset((edge.a, edge.b)) for edge in topology.edges}
    graph = (networkx.Graph if len(pairs) == len(topology.edges) else networkx.MultiGraph)(
        name=topology.source
    )
    for node in topology.nodes:
        graph.add_node(node.name, **_given(host=node.host, longitude=node.longitude, latitude=node.latitude))
    for edge in topology.edges:
        graph.add_edge(edge.a, edge.b, **_edge_attributes(edge))
    return graph


def _given(**attributes: Any) -> dict[str, Any]:
    return {key: value for key, value in attributes.items() if value is not None}


def _edge_attributes(edge: Edge) -> dict[str, Any]:
    plain = ("rate_mbps", "delay_ms", "buffer_bytes", "buffer_packets", "loss_rate")
    attributes = _given(weight=edge.weight, **{key: getattr(edge.link, key) for key in plain})
    if edge.twin:
        attributes |= {"twin": edge.twin, "twin_from": edge.a}
    if red := edge.red:
        attributes |= {"queue": "red", "red_min": f"{red.min_bytes}B", "red_max": f"{red.max_bytes}B"}
        attributes |= {"red_probability": red.max_probability, "red_weight": red.weight}
    return attributes


def read_topohub(name: str, source: str) -> RawTopology:
    """`name` is like sndlib/polska. TopoHub has lengths in km, and no rates."""
    topohub = _extra("topohub")
    try:
        if not re.fullmatch(r"[\w-]+(/[\w-][\w.-]*)+", name):
            raise KeyError(name)
        found = topohub.get(name)
    except KeyError:
        folder = Path(topohub.__file__).parent / "data"
        known = sorted(
            path.relative_to(folder).as_posix().removesuffix(".json") for path in folder.rglob("*.json")
        )
        remedy = nearest(name, known, "names are like topozoo/Abilene or sndlib/polska")
        raise InputError(f"TopoHub has no such topology; {remedy}") from None
    nodes = [
        (
            node["id"],
            {
                "label": node.get("name"),
                **dict(zip(("longitude", "latitude"), node.get("pos", ()), strict=False)),
            },
        )
        for node in found["nodes"]
    ]
    links = [
        (edge["source"], edge["target"], {"delay_ms": edge["dist"] / FIBRE_KM_PER_MS})
        for edge in found["edges"]
    ]
    raw = draft_graph(source, nodes, links, directed=found["directed"])
    rule = f"the distance at {FIBRE_KM_PER_MS:g} km per ms"
    raw.filled += [Filled((a, b), "delay_ms", values["delay_ms"], rule) for a, b, values in raw.links]
    if name.startswith("sndlib/") and not raw.on_earth:
        raw.warnings.append(
            "its positions are those of a drawing, which TopoHub measured as if they were degrees, so its "
            "delays mean nothing; for real distances, choose a network such as sndlib/germany50"
        )
    return raw


def _extra(package: str) -> Any:
    try:
        return import_module(package)
    except ImportError:
        raise InputError(
            "this needs nettwin's `topologies` extra; to add it, run: pip install networkx topohub"
        ) from None
