"""Topologies from NetworkX graphs, and from the TopoHub collection."""

import re
from importlib import import_module
from pathlib import Path
from typing import Any

from nettwin._errors import InputError
from nettwin._model.network.check import check_topology
from nettwin._model.network.keys import nearest, place
from nettwin._model.network.model import Filled, Topology
from nettwin._model.network.topology.attributes import draft_graph
from nettwin._model.network.topology.raw import FIBRE_KM_PER_MS, RawTopology, complete
from nettwin._model.twin.edits import reconciled
from nettwin._model.twin.model import Twin


def from_networkx(graph: Any) -> Topology:
    """Nodes are named by `str(node)`. Attributes are as in docs/formats/topologies.md."""
    if not hasattr(graph, "is_directed"):
        raise InputError(f"a {type(graph).__name__} is not a NetworkX graph; give a Graph or MultiGraph")
    source = str(graph.name or "the graph")
    nodes = [(node, {**attributes, "label": str(node)}) for node, attributes in graph.nodes(data=True)]
    with place(source):
        raw = draft_graph(source, nodes, graph.edges(data=True), directed=graph.is_directed(), strict=True)
        for n, (a, b, values) in enumerate(raw.links):
            if "twin" in values and not isinstance(values["twin"], Twin):
                raise InputError(f"link {a} - {b}: `twin` is not a Twin; read it with nettwin.load")
            if "twin" in values and values["twin"].as_fitted is not None:
                raw.links[n] = a, b, {**values, "twin": reconciled(values["twin"], f"link {a} - {b}")}
    # An undirected graph forgets which end was named first, and a twin has a direction.
    backward = {(str(b), str(a)) for a, b, start in graph.edges(data="twin_from") if str(start) == str(b)}
    raw.links = [(b, a, v) if "twin" in v and (b, a) in backward else (a, b, v) for a, b, v in raw.links]
    topology = complete(raw, {})
    check_topology(topology)
    return topology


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
