"""Which host runs which node: a first placement, and a new one that avoids suspect links."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Final

import numpy as np

from nettwin._emulate.placement.hosts import Underlay
from nettwin._emulate.placement.problem import Problem, check_names
from nettwin._emulate.placement.search import search
from nettwin._errors import InputError
from nettwin._model.network.keys import nearest
from nettwin._model.network.model import Edge, Topology

LIMIT_S: Final = 20.0
_MOST_NAMED: Final = 5


@dataclass(frozen=True)
class Remap:
    """A new placement, or None and the `reason`. `moved` gives each moved node's old and new host.

    `proved` is false if the search ran out of time: fewer moves may do, or a placement may yet exist.
    """

    placement: dict[str, str] | None
    moved: dict[str, tuple[str, str]] = field(default_factory=dict)
    reason: str | None = None
    proved: bool = True
    avoided: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "placement": self.placement,
            "moved": [{"node": node, "from": old, "to": new} for node, (old, new) in self.moved.items()],
            "reason": self.reason,
            "proved": self.proved,
            "avoided": list(self.avoided),
            "warnings": list(self.warnings),
        }


def overlay_name(edge: Edge) -> str:
    """The name of both directions of an overlay link."""
    return f"{edge.a} <-> {edge.b}"


def overlay_paths(
    topology: Topology, underlay: Underlay, placement: Mapping[str, str]
) -> dict[str, list[str]]:
    """The underlay links that each overlay link crosses; none if its ends share a host."""
    return {overlay_name(one): underlay.route(placement[one.a], placement[one.b]) for one in topology.edges}


def place(topology: Topology, underlay: Underlay, pins: Mapping[str, str] = {}) -> dict[str, str]:
    """The host of each node, cutting few and slow links. `rate_warnings` says if the underlay is too slow."""
    problem = Problem(topology, underlay, pins)
    if shortage := problem.shortage():
        raise InputError(f"{underlay.source}: {shortage}")
    at, fits = search(problem)
    if not fits:
        # Imported here, since most networks need not wait for the solver to load.
        from nettwin._emulate.placement.moves import within_rates

        at = within_rates(problem, at)
    return problem.named(at)


def check_placement(
    topology: Topology, underlay: Underlay, placement: Mapping[str, str], source: str = "placement"
) -> None:
    """Refuse a placement that is not one of this network on these hosts. Capacity is not checked."""
    check_names(topology, underlay, placement, source)
    if missing := [node.name for node in topology.nodes if node.name not in placement]:
        raise InputError(f"{source}: no host is given for {_some(missing)}; give every node one")


def rate_warnings(topology: Topology, underlay: Underlay, placement: Mapping[str, str]) -> list[str]:
    """A warning for each underlay link that is slower than the overlay links on it together."""
    problem = Problem(topology, underlay, {})
    loads_mbps = problem.load_mbps(problem.numbered(placement))
    return [
        f"underlay link {link.name!r} has {link.rate_mbps:,g} Mbit/s for overlay links of {load_mbps:,g} "
        "Mbit/s in all; the run may not be faithful if they are busy together"
        for link, load_mbps in zip(underlay.links, loads_mbps, strict=True)
        if link.rate_mbps and load_mbps > link.rate_mbps * (1 + 1e-9)
    ]


def remap(
    topology: Topology,
    underlay: Underlay,
    placement: Mapping[str, str],
    avoid: Collection[str],
    pins: Mapping[str, str] = {},
    limit_s: float = LIMIT_S,
) -> Remap:
    """Move as few nodes as possible, so that no overlay link crosses an underlay link in `avoid`."""
    check_placement(topology, underlay, placement)
    avoided = _known_links(underlay, avoid)
    problem = Problem(topology, underlay, pins)
    if shortage := problem.shortage():
        return Remap(None, reason=shortage, avoided=avoided)
    barred = problem.between_hosts(np.array([float(link.name in avoided) for link in underlay.links])) > 0
    # Imported here, since a run that stays healthy need not wait for the solver to load.
    from nettwin._emulate.placement.moves import fewest_moves, obstacle

    old = problem.numbered(placement)
    if reason := obstacle(problem, barred):
        return Remap(None, reason=f"without {_some(avoided)}, {reason}", avoided=avoided)
    at, proved = fewest_moves(problem, old, barred, limit_s)
    if at is None:
        reason = (
            f"every placement within the hosts' capacity{' and the pins' if pins else ''} crosses "
            f"{_some(avoided, 'or')}; raise a `capacity`, or add a host"
            if proved
            else f"no placement was found in {limit_s:g} s, though one may exist; raise a `capacity`"
        )
        return Remap(None, reason=reason, proved=proved, avoided=avoided)
    new = problem.named(at)
    moved = {node: (placement[node], host) for node, host in new.items() if host != placement[node]}
    warnings = rate_warnings(topology, underlay, new)
    if not proved:
        warnings.append(f"the search ended after {limit_s:g} s, so fewer than {len(moved):,} moves may do")
    return Remap(new, moved, None, proved, avoided, tuple(warnings))


def _known_links(underlay: Underlay, names: Collection[str]) -> tuple[str, ...]:
    known = [link.name for link in underlay.links]
    for name in names:
        if name not in known:
            remedy = nearest(name, known, f"its links are {_some(known)}")
            raise InputError(f"{underlay.source} has no link {name!r}; {remedy}")
    return tuple(name for name in known if name in names)


def _some(names: Collection[str], last: str = "and") -> str:
    shown = [repr(name) for name in list(names)[:_MOST_NAMED]]
    if len(names) > _MOST_NAMED:
        shown.append(f"{len(names) - _MOST_NAMED:,} more")
    return f" {last} ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))
