"""A topology from a file in any format, told by its content, or from TopoHub."""

import os
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Final

from nettwin._errors import InputError
from nettwin._files import StrPath, open_input, read_bytes
from nettwin._io import kinds
from nettwin._io import network_signs as signs
from nettwin._io.content import Content
from nettwin._model.network.check import MAX_FILE_BYTES, check_topology
from nettwin._model.network.keys import place
from nettwin._model.network.model import Topology
from nettwin._model.network.parts import Values
from nettwin._model.network.topology import lists, zoo
from nettwin._model.network.topology.graphs import read_topohub
from nettwin._model.network.topology.raw import RawTopology, complete

_TOPOHUB: Final = "topohub:"
_HEAD_BYTES: Final = 1 << 16
_FORMATS: Final[tuple[tuple[Callable[[str], bool], Callable[[str, str], RawTopology]], ...]] = (
    (signs.is_graphml, zoo.read_graphml),
    (signs.is_gml, zoo.read_gml),
    (signs.is_brite, lists.read_brite),
    (signs.is_abilene, lists.read_abilene),
    (signs.is_abilene_index, lists.read_abilene_index),
    (signs.is_rocketfuel, lists.read_rocketfuel),
)


def read_topology(source: StrPath, defaults: Values, of_scenario: Callable[[Content], Topology]) -> Topology:
    """Read a file, or `topohub:NAME`. A file that is a scenario goes to `of_scenario`."""
    name = os.fspath(source)
    if name.startswith(_TOPOHUB):
        with place(name):
            raw = read_topohub(name.removeprefix(_TOPOHUB), name)
        return _checked(complete(raw, defaults))
    content = Content(read_bytes(source, MAX_FILE_BYTES), name)
    with kinds.expecting(content, kinds.TOPOLOGY, kinds.SCENARIO):
        if signs.is_scenario(content.head_text):
            return _checked(of_scenario(content))
        return _checked(complete(_raw_topology(content), defaults))


def _raw_topology(content: Content) -> RawTopology:
    reader = next((read for sniff, read in _FORMATS if sniff(content.head_text)), None)
    with place(content.source):
        if reader is None:
            raise InputError(
                f"not a topology (it begins {content.beginning!r}); "
                "give a scenario, or GraphML, GML, BRITE or Rocketfuel"
            )
        raw = reader(content.text.decode(errors="replace"), content.source)
        if not raw.nodes:
            raise InputError("the graph has no nodes; export it again")
        return raw


def is_topology(source: str) -> bool:
    """Whether `read_topology` is the reader for it. A pipe is not looked into, as that would empty it."""
    if source.startswith(_TOPOHUB):
        return True
    try:
        if not Path(source).is_file():
            return False
        with open_input(source) as stream:
            head = Content(stream.read(_HEAD_BYTES), source).head_text
    except (InputError, OSError):
        return False
    return signs.is_scenario(head) or signs.is_topology(head)


def component_sizes(topology: Topology) -> list[int]:
    """The number of nodes in each connected part, largest first."""
    leaders = {node.name: node.name for node in topology.nodes}

    def leader(name: str) -> str:
        while leaders[name] != name:
            leaders[name] = leaders[leaders[name]]
            name = leaders[name]
        return name

    for edge in topology.edges:
        leaders[leader(edge.a)] = leader(edge.b)
    return sorted(Counter(map(leader, leaders)).values(), reverse=True)


def _checked(topology: Topology) -> Topology:
    check_topology(topology)
    sizes = component_sizes(topology)
    apart = f"the network is in {len(sizes):,} separate parts, the largest with {sizes[0]:,} of its nodes"
    if len(sizes) == 1 or apart in topology.warnings:
        return topology
    return replace(topology, warnings=(*topology.warnings, apart))
