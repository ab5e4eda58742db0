"""Graphs whose nodes and links carry named attributes: GraphML, GML and NetworkX all come to this."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from typing import Any, Final

from nettwin._errors import InputError
from nettwin._model.network import keys
from nettwin._model.network.check import MAX_LINKS, MAX_NODES, check_size
from nettwin._model.network.model import Filled, Node
from nettwin._model.network.parts import FIELD_KEYS
from nettwin._model.network.topology.raw import LINK_KEYS, RawTopology
from nettwin._units import Buffer

Attributes = Mapping[Any, Any]

_ALIASES: Final = {"bandwidth": "rate", "capacity": "rate", "bw": "rate", "latency": "delay"}
_UNIT_NAMES: Final = {"rate": "rate_mbps", "delay": "delay_ms", "buffer": "buffer_packets"}
# Other tools' graphs use such names in senses of their own, and must still open.
_LENIENT: Final = frozenset({*_UNIT_NAMES, *FIELD_KEYS})


def as_number(value: Any) -> float:
    """A finite number, from any numeric type or from text."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{value!r:.60} is not a number; write it like 2.5")
    return number


_PLAIN_KEYS: Final[keys.Keys] = {
    "rate_mbps": ("rate_mbps", as_number),
    "delay_ms": ("delay_ms", as_number),
    "loss_rate": ("loss_rate", as_number),
    "buffer_packets": ("buffer", lambda value: Buffer(None, round(as_number(value)))),
    "buffer_bytes": ("buffer", lambda value: Buffer(round(as_number(value)), None)),
    "linkspeedraw": ("rate_mbps", lambda value: as_number(value) / 1e6 or None),
}
_KEYS: Final[keys.Keys] = {
    **LINK_KEYS,
    **_PLAIN_KEYS,
    **{key: (LINK_KEYS[key][0], as_number) for key in ("weight", "red_probability", "red_weight")},
}
READ: Final = frozenset({*_KEYS, *_ALIASES, "label", "host", "longitude", "latitude", "lon", "lat"})


def draft_graph(
    source: str,
    nodes: Iterable[tuple[Hashable, Attributes]],
    links: Iterable[tuple[Hashable, Hashable, Attributes]],
    *,
    directed: bool,
    strict: bool = False,
) -> RawTopology:
    """Nodes are named by their `label`. `strict` refuses a rate, delay or buffer that has no unit."""
    raw, unread = RawTopology(source), Counter[str]()
    names = _add_nodes(raw, [(key, _lowered(attributes)) for key, attributes in nodes])
    for a, b, attributes in links:
        with keys.place(f"link {names.get(a, a)} - {names.get(b, b)}"):
            if missing := [end for end in (a, b) if end not in names]:
                raise InputError(f"no node has the id {missing[0]!r}; add the node, or remove the link")
            raw.join(names[a], names[b], _link_values(_lowered(attributes), unread, strict))
        check_size("links", len(raw.links), 2 * MAX_LINKS)
    if directed:
        raw.pair_directions()
    for key, count in unread.items():
        if better := _UNIT_NAMES.get(_ALIASES.get(key, key)):
            warning = f"has no known unit and is ignored: {count:,}; call it `{better}`"
        else:
            warning = f"cannot be read and is ignored: {count:,}; write it as in a scenario"
        raw.warnings.append(f"links whose `{key}` {warning}")
    return raw


def _lowered(attributes: Attributes) -> dict[str, Any]:
    blank = (value is None or (isinstance(value, str) and not value.strip()) for value in attributes.values())
    return {
        str(key).lower(): value
        for (key, value), skip in zip(attributes.items(), blank, strict=True)
        if not skip
    }


def _add_nodes(raw: RawTopology, nodes: list[tuple[Hashable, dict[str, Any]]]) -> dict[Hashable, str]:
    check_size("nodes", len(nodes), MAX_NODES)
    labels = [str(attributes.get("label", key)).strip() for key, attributes in nodes]
    uses, names = Counter(labels), dict[Hashable, str]()
    for (key, attributes), label in zip(nodes, labels, strict=True):
        if key in names:
            raise InputError(f"two nodes have the id {key!r}; renumber one")
        name = label
        while name in raw.nodes or uses[name] > (name == label):
            name = f"{name}#{key}"
        if name != label:
            raw.filled.append(Filled((name,), "name", name, "their label, # and their id"))
        with keys.place(f"node {name}"):
            at = _position(attributes)
        host = str(attributes.get("host")).lower() in ("true", "1")
        raw.nodes[name] = Node(name, host, at[0], at[1]) if len(at) == 2 else Node(name, host)
        names[key] = name
    raw.on_earth = all(
        abs(node.longitude or 0) <= 360 and abs(node.latitude or 0) <= 90 for node in raw.nodes.values()
    )
    return names


def _position(attributes: dict[str, Any]) -> list[float]:
    """Longitude and latitude, as far as they are given. TopoHub's files shorten the names."""
    if at := [as_number(attributes[k]) for k in ("longitude", "latitude") if k in attributes]:
        return at
    with suppress(InputError, KeyError):
        return [as_number(attributes[k]) for k in ("lon", "lat")]
    return []


def _link_values(attributes: dict[str, Any], unread: Counter[str], strict: bool) -> dict[str, Any]:
    values = {}
    if strict and "twin" in attributes:
        values["twin"] = attributes["twin"]
    for key, value in attributes.items():
        if (known := _ALIASES.get(key, key)) not in _KEYS:
            continue
        field, convert = _KEYS[known]
        try:
            converted = convert(value)
        except InputError as error:
            if known not in _LENIENT or (strict and key == known and known in _UNIT_NAMES):
                raise InputError(f"`{key}`: {error}") from None
            unread[key] += 1
        else:
            if converted is not None and (field not in values or key in _PLAIN_KEYS):
                values[field] = converted
    return values
