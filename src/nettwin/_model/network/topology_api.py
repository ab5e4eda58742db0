"""A topology as Python callers give it."""

import os
from typing import Any

from nettwin._model.network import scenario
from nettwin._model.network.model import Topology
from nettwin._model.network.topology.graphs import from_networkx


def read_topology(source: Any) -> Topology:
    """The nodes and links of a topology file, a scenario, `topohub:NAME` or a NetworkX graph.

    What the source lacks, such as rates or delays, is filled in, and `warnings` says so.
    """
    if isinstance(source, Topology):
        return source
    return scenario.read_topology(source) if isinstance(source, str | os.PathLike) else from_networkx(source)
