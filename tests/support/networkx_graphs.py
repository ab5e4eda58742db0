"""A topology as a NetworkX graph, to hold the readers and the routes against NetworkX."""

from typing import Any

from nettwin import Aqm, Link
from nettwin._model.network.model import Edge, Topology
from nettwin._model.network.parts import FIELD_KEYS, PART_KEYS


def to_networkx(topology: Topology) -> Any:
    """A Graph that `from_networkx` reads back; a MultiGraph if unmerged parallel links need one."""
    import networkx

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
    else:
        attributes |= as_keys(edge.link)
    if red := edge.red:
        attributes |= {"queue": "red", "red_min": f"{red.min_bytes}B", "red_max": f"{red.max_bytes}B"}
        attributes |= {"red_probability": red.max_probability, "red_weight": red.weight}
    return attributes


def as_keys(link: Link) -> dict[str, Any]:
    """The keys that give a link these parts, apart from a RED queue."""
    plain, aqm = Link(), link.aqm or Aqm()
    found = {
        key: getattr(link, field)
        for key, (field, _) in {"queue": PART_KEYS["queue"], **FIELD_KEYS}.items()
        if getattr(link, field) != getattr(plain, field)
    }
    times_ms = {"jitter": link.jitter_ms, "aqm_target": aqm.target_ms, "aqm_interval": aqm.interval_ms}
    found |= {key: f"{time_ms}ms" for key, time_ms in times_ms.items() if time_ms}
    return found | ({"spell_loss": f"{100 * link.spell_loss_rate}%"} if "spell_loss" in found else {})
