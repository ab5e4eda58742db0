"""Topologies with a node or link to a line: BRITE, Rocketfuel and the Abilene data set."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Final

from nettwin._errors import InputError
from nettwin._files import read_bytes
from nettwin._io.content import Content
from nettwin._io.network_signs import ABILENE_LINK, rows
from nettwin._model.network.check import MAX_FILE_BYTES, MAX_LINKS, MAX_NODES, check_size
from nettwin._model.network.keys import place
from nettwin._model.network.model import Filled, Node
from nettwin._model.network.topology.attributes import as_number
from nettwin._model.network.topology.raw import RawTopology
from nettwin._model.twin.validate import MIN_RATE_MBPS

_BRITE_SECTION: Final = re.compile(r"(?i)(nodes|edges) ?: ?\( ?(\d{1,12}) ?\)")


def _need(fields: list[str], columns: str) -> None:
    if len(fields) < len(columns.split(", ")):
        raise InputError(f"too few fields; a line here has {columns}")


def read_brite(text: str, source: str) -> RawTopology:
    """Delays are in ms and bandwidths in Mbit/s. BRITE writes -1 for a value that it did not assign."""
    raw, section, promised, directed = RawTopology(source), "", {}, False
    for where, fields in rows(text):
        with place(where):
            if heading := _BRITE_SECTION.match(" ".join(fields)):
                section = heading[1].lower()
                promised[section] = int(heading[2])
                check_size(section, promised[section], MAX_NODES if section == "nodes" else 2 * MAX_LINKS)
            elif section == "nodes":
                _need(fields, "id, x, y")
                raw.nodes[fields[0]] = Node(fields[0], False, as_number(fields[1]), as_number(fields[2]))
            elif section == "edges":
                _need(fields, "id, from, to, length, delay, bandwidth")
                values = {"delay_ms": as_number(fields[4]), "rate_mbps": as_number(fields[5])}
                # BRITE's heavy-tailed bandwidths reach below what can be simulated.
                if 0 <= values["rate_mbps"] < MIN_RATE_MBPS:
                    values["rate_mbps"] = MIN_RATE_MBPS
                    rule = f"{MIN_RATE_MBPS:g} Mbit/s, the lowest allowed"
                    raw.filled.append(Filled((fields[1], fields[2]), "rate_mbps", MIN_RATE_MBPS, rule))
                _join_known(raw, fields, 1, {key: value for key, value in values.items() if value != -1})
                directed |= fields[-1] == "D"
    for section, found in (("nodes", len(raw.nodes)), ("edges", len(raw.links))):
        if promised.get(section) != found:
            heading_says = f"{promised[section]:,}" if section in promised else "nothing"
            raise InputError(
                f"it has {found:,} {section} where its heading says {heading_says}; copy it again"
            )
    if directed:
        raw.pair_directions()
    return raw


def _join_known(raw: RawTopology, fields: list[str], first: int, values: dict[str, float]) -> None:
    a, b = fields[first : first + 2]
    for name in (a, b):
        if name not in raw.nodes:
            raise InputError(f"node {name!r} is not listed above; add it, or remove the link")
    raw.join(a, b, values)


def read_rocketfuel(text: str, source: str) -> RawTopology:
    """Latencies and weights look alike, so the name tells which. The other file is read too."""
    path, raw = Path(source), RawTopology(source)
    kinds = [("latencies", "delay_ms"), ("weights", "weight")]
    (word, key), (other_word, other_key) = kinds[::-1] if "weights" in path.name else kinds
    other = path.parent / path.name.replace(word, other_word)
    others = {}
    if word not in path.name:
        raw.warnings.append(
            "the third column is read as a delay in ms; if it is a weight, put `weights` in the name"
        )
    elif other.is_file():
        other_text = Content(read_bytes(other, MAX_FILE_BYTES), str(other)).text.decode(errors="replace")
        with place(other.name):
            others = {(a, b): {other_key: value} for a, b, value in _rocketfuel_rows(other_text)}
    else:
        raw.warnings.append(f"{other.name} is not beside it, so the {other_word} are unknown")
    for a, b, value in _rocketfuel_rows(text):
        raw.join(a, b, {key: value, **others.get((a, b), {})})
    raw.pair_directions()
    return raw


def _rocketfuel_rows(text: str) -> Iterator[tuple[str, str, float]]:
    for where, fields in rows(text):
        with place(where):
            if len(fields) != 3:
                raise InputError(f"it has {len(fields)} fields; write two routers and a number")
            yield fields[0], fields[1], as_number(fields[2])


def read_abilene(text: str, source: str) -> RawTopology:
    """A section of routers with positions, then one of links with capacities in kbit/s and weights."""
    raw, section = RawTopology(source, on_earth=True), ""
    for where, fields in rows(text):
        with place(where):
            if len(fields) == 1 and fields[0].lower() in ("router", "link"):
                section = fields[0].lower()
            elif section == "router":
                _need(fields, "name, city, latitude, longitude")
                raw.nodes[fields[0]] = Node(fields[0], False, as_number(fields[-1]), as_number(fields[-2]))
            else:
                _need(fields, "from, to, capacity, weight")
                _join_known(
                    raw,
                    fields,
                    0,
                    {"rate_mbps": as_number(fields[2]) / 1e3, "weight": as_number(fields[3])},
                )
    raw.pair_directions()
    return raw


def read_abilene_index(text: str, source: str) -> RawTopology:
    """The data set's numbered links. Those of types 1 and 2 lead out of the network, and are left out."""
    raw = RawTopology(source)
    for where, fields in rows(text):
        if not (row := ABILENE_LINK.fullmatch(" ".join(fields))):
            raise InputError(f"{where}: not a link; write it like `ATLAng,HSTNng 3 0`")
        if row[3] == "0":
            raw.join(row[1], row[2], {})
    raw.pair_directions()
    return raw
