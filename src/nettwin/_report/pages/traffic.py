"""The report of `traffic generate`."""

from collections.abc import Iterator
from typing import Final

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import EngFormatter, NullFormatter

from nettwin._model.network.model import Topology
from nettwin._report.charts import short
from nettwin._report.drawing import GREY
from nettwin._report.network_map import map_figure
from nettwin._report.page import Figure, Page, Section, Table
from nettwin._report.words import traffic as words
from nettwin._traffic.generate.quality import Agreement, Quality
from nettwin._traffic.generate.run import CLOSE, MOST_RECLUSTERED, GeneratedTraffic, Generation
from nettwin._traffic.model import TrafficModel

_MOST_ROWS: Final = 40
_PUBLISHED_RAND: Final = 0.75


def traffic_page(run: Generation, name: str) -> Page:
    result, model = run.result(), run.placement.model
    header, *rows = words.link_rows(result, _MOST_ROWS)
    used = np.array([link.utilisation or 0.0 for link in result.links]).reshape(-1, 2).max(axis=1)
    figures = [map_figure(run.topology, used.tolist()), _loads(result)]
    sections = [Section("Link utilisation", [*figures, Table(rows, header)])]
    if quality := run.quality():
        sample = f"These come from the first {quality.flows:,} flows."
        sections.append(Section("Against the source", [sample, *_likeness(model, quality)]))
        if quality.agreements:
            sections.append(_hosts(run.topology, quality.agreements))
    tone_is_good = result.load_error <= CLOSE and used.max() <= 1
    return Page(
        f"Traffic from {name}",
        words.summary(result, run.placement),
        "good" if tone_is_good else "doubtful",
        result.warnings,
        sections,
    )


def _against_diagonal(axes: Axes, x: np.ndarray, y: np.ndarray, labels: tuple[str, str]) -> None:
    ends = [min(x.min(), y.min()), max(x.max(), y.max())]
    axes.plot(ends, ends, color=GREY, linewidth=0.8, linestyle="--")
    axes.scatter(x, y, s=12, linewidths=0, zorder=3)
    axes.set(xlabel=labels[0], ylabel=labels[1])


def _plain_ticks(axis: Axis, unit: str) -> None:
    """A logarithmic axis would label itself in mathematical text, which reports switch off."""
    axis.set_major_formatter(EngFormatter(unit))
    axis.set_minor_formatter(NullFormatter())


def _loads(result: GeneratedTraffic) -> Figure:
    wanted, made = np.array([(link.matrix_mbps, link.generated_mbps) for link in result.links]).T
    return Figure(
        "Load on each link",
        f"Generated load against the matrix's, at most {100 * result.load_error:.1f}% apart.",
        lambda axes: _against_diagonal(axes, wanted, made, ("matrix (Mbit/s)", "generated (Mbit/s)")),
        "A point for each direction of a link. On the dashed line the two are equal.",
    )


def _likeness(model: TrafficModel, quality: Quality) -> Iterator[Figure]:
    def sizes(axes: Axes) -> None:
        source, made = np.stack([np.array(model.size_quantiles_bytes), quality.size_quantiles_bytes]).clip(1)
        axes.set(xscale="log", yscale="log")
        _plain_ticks(axes.xaxis, "B")
        _plain_ticks(axes.yaxis, "B")
        _against_diagonal(axes, source, made, ("source", "generated"))

    def energy(axes: Axes) -> None:
        for label, points in (("source", model.wavelet_energy), ("generated", quality.wavelet_energy)):
            axes.plot(*zip(*points, strict=True), marker="o", markersize=3, label=label)
        axes.set(xscale="log", xlabel="time scale", ylabel="log2 of the energy")
        _plain_ticks(axes.xaxis, "s")
        low, high = axes.get_ylim()
        axes.set_ylim(low - 2, high + 2)

    if quality.size_distance is not None:
        distance = f"The Kolmogorov-Smirnov distance is {quality.size_distance:.3f}."
        yield Figure(
            "Flow sizes (Q-Q)", "Quantiles of generated sizes against the source's.", sizes, distance
        )
    if model.wavelet_energy and quality.wavelet_energy:
        yield Figure(
            "Wavelet energy",
            "The energy of the generated traffic and of the source, by time scale.",
            energy,
            "A flow's bytes count at its start, and the generated energy is scaled to the source's rate of "
            "flows. Poisson starts give a level line; where the source rises above it, it was burstier.",
        )


def _hosts(topology: Topology, agreements: tuple[Agreement, ...]) -> Section:
    edges = [topology.edges[one.edge] for one in agreements]
    lowest = min(one.rand_index for one in agreements)

    def draw(axes: Axes) -> None:
        places = range(len(agreements))
        axes.plot([one.rand_index for one in agreements], places, "o", markersize=4, label="Rand index")
        axes.plot(
            [one.adjusted_rand_index for one in agreements], places, "s", markersize=4, label="adjusted"
        )
        axes.axvline(_PUBLISHED_RAND, color=GREY, linewidth=0.8, linestyle="--")
        axes.set_yticks(places, [f"{short(edge.a)} - {short(edge.b)}" for edge in edges], size=7)
        axes.set_xlim(min(0.0, *(one.adjusted_rand_index for one in agreements)) - 0.02, 1.02)
        axes.invert_yaxis()

    rows = [
        [f"{edge.a} - {edge.b}", f"{one.hosts:,}", f"{one.rand_index:.2f}", f"{one.adjusted_rand_index:.2f}"]
        for edge, one in zip(edges, agreements, strict=True)
    ]
    caption = f"The dashed line is {_PUBLISHED_RAND}, the lowest that the method's author found."
    return Section(
        "Kinds of host",
        [
            f"On each link (the {MOST_RECLUSTERED} busiest at most), the hosts are clustered again from its "
            "traffic alone and compared with the clusters that they were given. Full agreement is 1. Chance "
            "gives an adjusted index of 0, but a plain one well above that. A run shorter than the source "
            "shows less of each host, and scores lower.",
            Figure("Rand index", f"The Rand index of each link; the lowest is {lowest:.2f}.", draw, caption),
            Table(rows, ["link", "hosts", "Rand index", "adjusted"]),
        ],
    )
