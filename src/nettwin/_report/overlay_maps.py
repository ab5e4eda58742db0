"""Maps of an emulated network (the overlay), and of the machines and links under it (the underlay)."""

from collections.abc import Sequence
from typing import Any, Final

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from nettwin._emulate.fidelity.rounds import Round
from nettwin._emulate.placement.hosts import Underlay
from nettwin._model.network.model import Topology
from nettwin._report.charts import short
from nettwin._report.drawing import GREY, INK
from nettwin._report.network_map import node_positions
from nettwin._report.page import Figure
from nettwin._trace.packets import Floats

_MOST_LABELS: Final = 30
_MOST_IN_LEGEND: Final = 8
_MOST_VECTOR_MARKS: Final = 1500
_RED, _AMBER, _PALE = "#c62828", "#b87400", "#b4bcc6"
# Red and amber are kept for faults.
_HOST_COLOURS: Final = ("#0072b2", "#009e73", "#cc79a7", "#56b4e9", "#7a6a00", "#5d3a9b", "#1c2430")
_HOST_SHAPES: Final = "oD^vP"
_LABEL_BOX: Final = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0.6}


def overlay_figure(topology: Topology, underlay: Underlay | None, run: Round) -> Figure:
    """Nodes in the colours of their hosts, and the links that were not faithful in red."""
    ends = [(edge.a, edge.b) for edge in topology.edges]
    drawn = _Map([node.name for node in topology.nodes], ends)
    failed = {frozenset((link.source, link.target)) for link in run.verdict.links if link.faithful is False}
    bad = np.array([frozenset(pair) in failed for pair in ends], bool)
    cut = np.array([run.placement.get(a) != run.placement.get(b) for a, b in ends], bool)
    moving = list(run.remap.moved) if run.remap else []

    def draw(axes: Axes) -> None:
        drawn.lines(axes, ~bad & ~cut, _PALE, 1.2)
        drawn.lines(axes, ~bad & cut, GREY, 1.2, linestyle="--")
        drawn.lines(axes, bad & cut, _RED, 2.4, linestyle="--", label="not faithful")
        drawn.lines(axes, bad & ~cut, _RED, 2.4, label=None if (bad & cut).any() else "not faithful")
        hosts = [host.name for host in underlay.hosts] if underlay else []
        few = len(set(run.placement.values())) <= _MOST_IN_LEGEND
        for number, host in enumerate(hosts):
            nodes = [node for node, at in run.placement.items() if at == host]
            # Matplotlib leaves out a label that starts with an underscore.
            drawn.dots(axes, nodes, label=f"on {short(host)}" if few else None, **_host_style(number))
        drawn.dots(axes, [node for node in drawn.places if node not in run.placement], color=INK)
        drawn.dots(axes, moving, 3.2, facecolors="none", edgecolors=INK, linewidths=0.8, label="to be moved")
        drawn.finish(axes)

    alt = f"A map of {len(drawn.places):,} nodes and {len(ends):,} links, {bad.sum():,} of them not faithful."
    caption = "Dashed links join nodes on different hosts." if cut.any() else "All nodes ran on one machine."
    return Figure("Emulated network", alt, draw, caption)


def underlay_figure(underlay: Underlay, run: Round, chances: dict[str, float]) -> Figure:
    """Hosts and switches. `chances` holds the links to mark, likeliest first, with their probabilities."""
    hosts, ends = [host.name for host in underlay.hosts], [(link.a, link.b) for link in underlay.links]
    drawn = _Map(list(dict.fromkeys([*hosts, *(end for pair in ends for end in pair)])), ends)
    names, overloaded = (
        [link.name for link in underlay.links],
        run.location.overloaded if run.location else (),
    )
    bad = np.array([name in overloaded for name in names], bool)
    doubtful = np.array([name in chances for name in names], bool) & ~bad

    def draw(axes: Axes) -> None:
        drawn.lines(axes, ~bad & ~doubtful, _PALE, 1.2)
        drawn.lines(axes, bad, _RED, 3, label="suspect")
        drawn.lines(axes, doubtful, _AMBER, 2.4, linestyle=":", label="less likely")
        for number, host in enumerate(hosts):
            drawn.dots(axes, [host], 1.5, **_host_style(number))
        drawn.dots(axes, list(drawn.places)[len(hosts) :], 0.7, color=GREY, marker="s")
        for name in [name for name in chances if name in names][:_MOST_IN_LEGEND]:
            x, y = drawn.segments[names.index(name)].mean(axis=0)
            colour = _RED if name in overloaded else _AMBER
            style: dict[str, Any] = {"color": colour, "size": 9, "weight": "bold", "bbox": _LABEL_BOX}
            axes.text(x, y, percent(chances[name]), ha="center", va="center", **style)
        drawn.finish(axes)

    alt = f"A map of {len(hosts):,} hosts and {len(ends):,} links, {bad.sum():,} of them suspect."
    caption = "Squares are switches." + (" Figures are probabilities of overload." if chances else "")
    return Figure("Machines and their links", alt, draw, caption)


def percent(probability: float) -> str:
    """Never rounded up to a certainty."""
    return "> 99%" if probability > 0.99 else f"{100 * probability:.0f}%"


def _host_style(number: int) -> dict[str, Any]:
    shape = _HOST_SHAPES[number // len(_HOST_COLOURS) % len(_HOST_SHAPES)]
    return {"color": _HOST_COLOURS[number % len(_HOST_COLOURS)], "marker": shape}


class _Map:
    """Named places and the lines between them, laid out alike each time."""

    def __init__(self, names: Sequence[str], ends: Sequence[tuple[str, str]]) -> None:
        self.places = {name: number for number, name in enumerate(names)}
        pairs = np.array([(self.places[a], self.places[b]) for a, b in ends], np.int32).reshape(-1, 2)
        self.points = node_positions(len(names), pairs)
        self.segments: Floats = self.points[pairs]
        self.many = len(pairs) > _MOST_VECTOR_MARKS

    def lines(self, axes: Axes, chosen: np.ndarray, colour: str, width: float, **style: Any) -> None:
        if chosen.any():
            width *= 1.0 if len(chosen) < 200 else 0.5
            lines = LineCollection(list(self.segments[chosen]), color=colour, linewidth=width, **style)
            lines.set(rasterized=self.many)
            axes.add_collection(lines)

    def dots(self, axes: Axes, names: Sequence[str], scale: float = 1.0, **style: Any) -> None:
        if names:
            x, y = self.points[[self.places[name] for name in names]].T
            size = scale * min(50, 1500 / len(self.places))
            axes.scatter(x, y, size, zorder=3, rasterized=self.many, **{"linewidths": 0, **style})

    def finish(self, axes: Axes) -> None:
        for name, number in self.places.items() if len(self.places) <= _MOST_LABELS else ():
            x, y = self.points[number]
            style: dict[str, Any] = {"size": 8, "ha": "center", "bbox": _LABEL_BOX}
            axes.annotate(short(name), (x, y), (0, 9), textcoords="offset points", **style)
        axes.margins(0.12)
        axes.set_aspect("equal", adjustable="datalim")
        axes.set_axis_off()
