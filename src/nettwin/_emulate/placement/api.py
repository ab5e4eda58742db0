"""`nettwin.remap`: a new placement, from files."""

from collections.abc import Collection, Mapping

from nettwin._emulate.placement import placement as placing
from nettwin._emulate.placement.hosts import read_hosts
from nettwin._emulate.placement.store import read_placement
from nettwin._files import StrPath
from nettwin._model.network.scenario import read_topology


def remap(
    scenario: StrPath,
    hosts: StrPath,
    avoid: str | Collection[str],
    *,
    placement: StrPath | Mapping[str, str] | None = None,
    pins: Mapping[str, str] | None = None,
) -> placing.Remap:
    """Move as few of a scenario's nodes as possible, so that its links cross no link in `avoid`.

    `placement` says where the nodes are now, as a file or a mapping from node to host; without it they
    are where `network emulate` first puts them. `pins` holds nodes to hosts.
    """
    topology, underlay = read_topology(scenario), read_hosts(hosts)
    if placement is None:
        old: Mapping[str, str] = placing.place(topology, underlay, pins or {})
    elif isinstance(placement, Mapping):
        old = placement
    else:
        old = read_placement(placement)
        placing.check_placement(topology, underlay, old, str(placement))
    return placing.remap(topology, underlay, old, [avoid] if isinstance(avoid, str) else avoid, pins or {})
