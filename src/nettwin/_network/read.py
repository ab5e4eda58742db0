"""A topology from a file in any format, told by its content."""

from nettwin._files import StrPath, read_bytes
from nettwin._network.check import MAX_FILE_BYTES
from nettwin._network.draft import Values
from nettwin._network.model import Topology
from nettwin._network.scenario import parse_scenario
from nettwin._trace.content import Content


def read_topology(source: StrPath, defaults: Values | None = None, depth: int = 0) -> Topology:
    return parse_scenario(Content(read_bytes(source, MAX_FILE_BYTES), str(source)), depth).topology
