"""GraphML and GML, as the Topology Zoo, NetworkX and graph editors write them."""

import html
import re
from typing import Any, Final
from xml.etree import ElementTree

from nettwin._errors import InputError
from nettwin._model.network.check import MAX_NODES, check_size
from nettwin._model.network.topology.attributes import READ, draft_graph
from nettwin._model.network.topology.raw import RawTopology

_GML_TOKEN: Final = re.compile(r'#[^\n]*|"[^"]*"|[\[\]]|[^\s\[\]"]+|"')
_Pairs = list[tuple[str, Any]]


def read_graphml(text: str, source: str) -> RawTopology:
    # Without these, a document cannot grow beyond its own size or name another file.
    if "<!ENTITY" in text or "<!ATTLIST" in text:
        raise InputError(
            "it declares XML entities or attributes, which GraphML does not need; remove its DOCTYPE"
        )
    check_size("nodes", text.count("<node "), MAX_NODES)
    try:
        root = ElementTree.fromstring(text.strip())
    except ElementTree.ParseError as error:
        raise InputError(f"the XML is damaged or cut short ({error}); copy or export it again") from None
    graphs = root.findall("{*}graph")
    if len(graphs) != 1:
        raise InputError(f"it holds {len(graphs)} graphs; save one to a file")
    if graphs[0].find(".//{*}hyperedge") is not None:
        raise InputError("it has a hyperedge, but a link has two ends; replace it with a node and edges")
    names = {key.get("id"): key.get("attr.name", key.get("id")) for key in root.iterfind("{*}key")}

    def elements(kind: str) -> list[tuple[ElementTree.Element, dict[str | None, str | None]]]:
        # Each element gets a copy of these, so only those that are read are kept.
        defaults: dict[str | None, str | None] = {
            name: key.findtext("{*}default")
            for key in root.iterfind("{*}key[{*}default]")
            if key.get("for", "all") in (kind, "all") and (name := str(names[key.get("id")]).lower()) in READ
        }
        return [
            (one, defaults | {names.get(d.get("key"), d.get("key")): d.text for d in one.iterfind("{*}data")})
            for one in graphs[0].iterfind(f".//{{*}}{kind}")
        ]

    edges, one_way = elements("edge"), _one_way_edges(graphs[0])
    links = []
    for edge, attributes in edges:
        links.append((edge.get("source"), edge.get("target"), attributes))
        if one_way and edge not in one_way and edge.get("source") != edge.get("target"):
            links.append((edge.get("target"), edge.get("source"), attributes))
    ends = {end for a, b, _ in links for end in (a, b)}
    # A node that holds a graph is an editor's group, unless a link ends at it.
    nodes = [
        (node.get("id"), attributes)
        for node, attributes in elements("node")
        if node.get("id") in ends or node.find("{*}graph") is None
    ]
    return draft_graph(source, nodes, links, directed=bool(one_way))


def _one_way_edges(top: ElementTree.Element) -> set[ElementTree.Element]:
    """An edge's own `directed` overrules the `edgedefault` of the graph that it is in."""
    return {
        edge
        for graph in (top, *top.iterfind(".//{*}graph"))
        for edge in graph.iterfind("{*}edge")
        if edge.get("directed", graph.get("edgedefault")) in ("true", "1", "directed")
    }


def read_gml(text: str, source: str) -> RawTopology:
    """Parsed here because NetworkX refuses the Zoo's parallel links, which its files do not declare."""
    check_size("nodes", text.count("node ["), MAX_NODES)  # spares the parse, where the file is laid out so
    graphs = _lists(_gml_pairs(text), "graph")
    if len(graphs) != 1:
        raise InputError(f"it holds {len(graphs)} graphs; save one to a file")
    nodes, edges = ([_scalars(pairs) for pairs in _lists(graphs[0], kind)] for kind in ("node", "edge"))
    return draft_graph(
        source,
        [(node.get("id"), node) for node in nodes],
        [(edge.get("source"), edge.get("target"), edge) for edge in edges],
        directed=_scalars(graphs[0]).get("directed") == "1",
    )


def _lists(pairs: _Pairs, wanted: str) -> list[_Pairs]:
    return [value for key, value in pairs if key == wanted and isinstance(value, list)]


def _scalars(pairs: _Pairs) -> dict[str, str]:
    return {key: value for key, value in pairs if isinstance(value, str)}


def _gml_pairs(text: str) -> _Pairs:
    open_lists: list[_Pairs] = [[]]
    key = None
    for match in _GML_TOKEN.finditer(text):
        token = match[0]
        if token[0] == "#":
            continue
        if key is None and token == "]" and len(open_lists) > 1:
            open_lists.pop()
        elif key is None and (token[0].isalpha() or token[0] == "_"):
            key = token.lower()
        elif key is None or token in ("]", '"'):
            line = text.count("\n", 0, match.start()) + 1
            raise InputError(
                f"line {line}: {token[:40]!r} is out of place; check the quotes and brackets before it"
            )
        elif token == "[":
            inner: _Pairs = []
            open_lists[-1].append((key, inner))
            open_lists.append(inner)
            key = None
        else:
            open_lists[-1].append((key, html.unescape(token.strip('"'))))
            key = None
    if len(open_lists) > 1:
        raise InputError("it ends before its brackets close; copy it again")
    return open_lists[0]
