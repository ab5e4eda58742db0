"""A map of a network, with its links coloured by their load."""

from collections import Counter
from collections.abc import Sequence
from typing import Final

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from nettwin._model.network.model import Node, Topology
from nettwin._report.charts import short
from nettwin._report.drawing import GREY, INK
from nettwin._report.page import Figure
from nettwin._trace.packets import Floats

_MOST_UNFOLDED: Final = 80
_MOST_LABELS: Final = 30
_MOST_RELAXED: Final = 600
_MOST_VECTOR_LINES: Final = 1500
_PIVOTS: Final = 30
_LOAD_COLOURS: Final = LinearSegmentedColormap.from_list("load", ["#c5ccd4", "#56b4e9", "#e69f00", "#ab2318"])


def map_figure(topology: Topology, loads: Sequence[float]) -> Figure:
    """`loads` holds the utilisation of each link's busier direction, in the order of the edges."""
    nodes = _drawn_nodes(topology)
    places = {node.name: place for place, node in enumerate(nodes)}
    edges = sorted(
        (loads[number], places[edge.a], places[edge.b])
        for number, edge in enumerate(topology.edges)
        if edge.a in places and edge.b in places
    )
    pairs = np.array([edge[1:] for edge in edges], np.int32).reshape(-1, 2)
    shares = np.array([edge[0] for edge in edges])
    points = _given_positions(nodes, pairs)
    caption = "Each link has the colour of its busier direction."
    if points is None:
        points, caption = node_positions(len(nodes), pairs), f"{caption} Positions are not geographic."
    if folded := len(topology.nodes) - len(nodes):
        caption += f" {folded:,} hosts are folded into their routers."

    def draw(axes: Axes) -> None:
        many, scale = len(pairs) > _MOST_VECTOR_LINES, 1.0 if len(pairs) < 200 else 0.5
        lines = LineCollection(
            list(points[pairs]), cmap=_LOAD_COLOURS, norm=Normalize(0, 100), rasterized=many
        )
        lines.set(array=100 * shares, linewidth=scale * (1 + 2 * shares), zorder=2)
        axes.add_collection(lines)
        colours = [GREY if node.host else INK for node in nodes]
        size = min(16, 600 / len(nodes))
        axes.scatter(points[:, 0], points[:, 1], s=size, c=colours, linewidths=0, zorder=3, rasterized=many)
        for node, (x, y) in zip(nodes, points, strict=True) if len(nodes) <= _MOST_LABELS else ():
            axes.annotate(short(node.name), (x, y), (3, 3), textcoords="offset points", size=7)
        axes.margins(0.08)
        axes.set_aspect("equal", adjustable="datalim")
        axes.set_axis_off()
        axes.figure.colorbar(lines, ax=axes, label="utilisation (%)", shrink=0.8)

    full = int((shares > 0.9).sum())
    alt = f"A map of {len(nodes):,} nodes and {len(pairs):,} links; {full:,} are over 90% used."
    return Figure("Map", alt, draw, caption)


def _drawn_nodes(topology: Topology) -> list[Node]:
    if len(topology.nodes) <= _MOST_UNFOLDED:
        return list(topology.nodes)
    degree = Counter(name for edge in topology.edges for name in (edge.a, edge.b))
    routers = [node for node in topology.nodes if not node.host or degree[node.name] > 1]
    return routers if len(routers) > 1 else list(topology.nodes)


def _given_positions(nodes: list[Node], pairs: np.ndarray) -> Floats | None:
    """Coordinates, if a fair part of the nodes has them. The rest go beside their neighbours."""
    points = np.array([(node.longitude, node.latitude) for node in nodes], np.float64)
    missing = np.isnan(points.sum(axis=1))
    if missing.mean() > 0.7 or not (extent := np.ptp(points[~missing], axis=0).max()):
        return None
    rng = np.random.default_rng(0)
    both = np.concatenate([pairs, pairs[:, ::-1]])
    while len(reached := both[missing[both[:, 0]] & ~missing[both[:, 1]]]):
        points[reached[:, 0]] = points[reached[:, 1]] + rng.normal(0, 0.04 * extent, (len(reached), 2))
        missing[reached[:, 0]] = False
    points[missing] = points[~missing].min(axis=0)
    return points


def node_positions(count: int, pairs: np.ndarray) -> Floats:
    """Distances on the page follow hops: scaling from pivots (Brandes and Pich, 2006), then stress steps."""
    graph = csr_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), shape=(count, count))
    rng = np.random.default_rng(0)
    pivots = np.arange(count) if count <= _MOST_RELAXED else rng.choice(count, _PIVOTS, replace=False)
    hops = shortest_path(graph, directed=False, unweighted=True, indices=pivots).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    squares = hops**2 - (hops**2).mean(axis=0)
    vectors, sizes, _ = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    points: Floats = rng.normal(0, 0.15, (count, 2))
    main = vectors[:, :2] * np.sqrt(sizes[:2])
    points += main * hops.max() / (np.ptp(main) or 1.0)
    if count > _MOST_RELAXED or count < 2:
        return points
    weights = np.divide(1.0, hops**2, out=np.zeros_like(hops), where=hops > 0)
    for _ in range(60):
        apart = np.hypot(*(axis[:, None] - axis for axis in points.T))
        push = weights * hops / np.maximum(apart, 1e-9)
        pulled = (weights - push) @ points + push.sum(axis=1)[:, None] * points
        points = 0.2 * points + 0.8 * pulled / weights.sum(axis=1)[:, None]
    return points
