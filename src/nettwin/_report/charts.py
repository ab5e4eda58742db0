"""The figures that several pages share. What was measured is dark, and what was simulated has colour."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from nettwin._model.twin.model import CrossFlow, Twin, bottleneck
from nettwin._report import curves
from nettwin._report.drawing import COLOURS, GREY, INK
from nettwin._report.page import Figure
from nettwin._trace.packets import PacketTrace
from nettwin._trace.probes import ProbeSeries
from nettwin._trace.throughput import ThroughputLog

MEASURED = "measured"
THROUGHPUT_AXIS, DELAY_AXIS = "throughput (Mbit/s)", "p95 one-way delay (ms)"

_MARKERS = "osD^vP"
_MOST_MARKS = 500
_MOST_LABEL_CHARACTERS = 28
_MOST_NAMED_FLOWS = 6


class Cloud(NamedTuple):
    """Points of one kind. Clouds with the same `shade` share a colour and a shape; None is dark.

    One without a label stays out of the legend, and one without points is only there.
    """

    label: str
    points: Sequence[tuple[float, float]]
    shade: int | None
    hollow: bool = False


def short(label: str) -> str:
    """`label` as a legend can hold it. Matplotlib would hide one that starts with an underscore."""
    if len(label) > _MOST_LABEL_CHARACTERS:
        label = f"{label[:12]}…{label[13 - _MOST_LABEL_CHARACTERS :]}"
    return f" {label}" if label.startswith("_") else label


def delay_figure(traces: Mapping[str, PacketTrace | ProbeSeries]) -> Figure:
    """Delay against the time of sending, for each labelled trace."""
    bands = {label: curves.delay_band(trace.send_s, _delay_s(trace)) for label, trace in traces.items()}
    name = _delay_name(next(iter(traces.values())))

    def draw(axes: Axes) -> None:
        for label, (times_s, least, mean, most) in bands.items():
            axes.plot(times_s, mean, marker="." if len(mean) < 20 else "", **_pen(label))
            axes.fill_between(times_s, least, most, color=_pen(label)["color"], alpha=0.18, linewidth=0)
        _against_time(axes, f"{name} (ms)")

    spans = [
        f"{label} from {least.min():,.1f} to {most.max():,.1f} ms"
        for label, (_, least, _, most) in bands.items()
        if len(least)
    ]
    alt = f"The {name} over time: {'; '.join(spans) or 'nothing arrived'}."
    return Figure("Delay", alt, draw, "Lines are means; the shade runs from the least to the greatest.")


def throughput_figure(traces: Mapping[str, PacketTrace]) -> Figure:
    """Throughput against the time of arrival, for each labelled trace."""
    steps = {label: curves.throughput(trace) for label, trace in traces.items()}

    def draw(axes: Axes) -> None:
        for label, (edges_s, mbps) in steps.items():
            axes.stairs(mbps, edges_s, baseline=None, **_pen(label))
        _against_time(axes, THROUGHPUT_AXIS)

    means = "; ".join(f"{label} {mbps.mean():,.2f} Mbit/s on average" for label, (_, mbps) in steps.items())
    return Figure("Throughput", f"Throughput over time: {means}.", draw)


def log_figures(measured: ThroughputLog, runs: Sequence[ThroughputLog]) -> list[Figure]:
    """Each column that the log has, over the band that simulated runs of it cover."""
    columns: dict[str, tuple[str, Callable[[ThroughputLog], Any]]] = {
        "Goodput": ("Mbit/s", lambda log: 8e-6 * log.payload_bytes / np.diff(log.end_s, prepend=0.0)),
        "Round trip": ("ms", lambda log: None if log.rtt_s is None else 1e3 * log.rtt_s),
        "Window": ("kB", lambda log: None if log.cwnd_bytes is None else log.cwnd_bytes / 1e3),
    }

    def figure(title: str, unit: str, values: Any, others: Any) -> Figure:
        def draw(axes: Axes) -> None:
            axes.plot(measured.end_s, values, marker=".", **_pen(MEASURED))
            low, high, label = others.min(axis=0), others.max(axis=0), f"{len(runs)} simulated runs"
            axes.fill_between(measured.end_s, low, high, color=COLOURS[0], alpha=0.3, lw=0, label=label)
            _against_time(axes, f"{title.lower()} ({unit})")

        alt = (
            f"{title} over time: {values.mean():,.1f} {unit} on average, and simulated {others.mean():,.1f}."
        )
        return Figure(title, alt, draw)

    return [
        figure(title, unit, column(measured), np.array([column(run) for run in runs]))
        for title, (unit, column) in columns.items()
        if column(measured) is not None
    ]


def path_figures(twin: Twin) -> list[Figure]:
    """The twin's cross traffic and its link's varying rate, where it has them."""
    figures = []
    flows = twin.cross_flows if twin.cross_traffic == "reactive" else ()
    if flows or (twin.cross_series and twin.cross_traffic != "none"):
        figures.append(_cross_figure(twin, flows))
    if series := bottleneck(twin).rate_series:
        edges_s, mbps = curves.rate_steps(series.step_s, series.mbps)

        def draw(axes: Axes) -> None:
            axes.stairs(mbps, edges_s, fill=True, color=COLOURS[5])
            _against_time(axes, "link's rate (Mbit/s)")

        alt = f"The link's rate over time, from {mbps.min():,.2f} to {mbps.max():,.2f} Mbit/s."
        figures.append(Figure("Rate of the link", alt, draw))
    return figures


def _flow_label(flow: CrossFlow) -> str:
    """A bar shows when a flow may send, so one with a size may have ended sooner."""
    size = f", until {flow.size_bytes / 1e3:,.0f} kB" if flow.size_bytes else ""
    return flow.cc + size + ", reverse" * flow.reverse


def _cross_figure(twin: Twin, flows: Sequence[CrossFlow]) -> Figure:
    series = twin.cross_series

    def draw(axes: Axes) -> None:
        top = bottleneck(twin).limit_mbps or 1.0
        if series:
            edges_s, mbps = curves.rate_steps(series.step_s, series.mbps)
            axes.stairs(mbps, edges_s, fill=True, color="#aab3bf", label="inferred rate")
            top = max(top, mbps.max())
        lane = top * min(0.17, 1 / max(len(flows), 1))
        for place, flow in enumerate(flows):
            height, end_s = top + lane * (place + 0.4), min(flow.end_s or np.inf, twin.duration_s)
            label = "" if place else "competing flow"
            axes.hlines(height, flow.start_s, end_s, color=COLOURS[1], linewidth=3, label=label)
            if len(flows) <= _MOST_NAMED_FLOWS:
                corner = (min(flow.start_s, 0.88 * twin.duration_s), height)
                axes.annotate(_flow_label(flow), corner, (0, 4), textcoords="offset points", size=9)
        _against_time(axes, "cross traffic (Mbit/s)" if series else "")
        axes.set_yticks(
            [
                tick
                for tick in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0, top)
                if series and tick <= top
            ]
        )
        axes.set(xlim=(0, twin.duration_s), ylim=(0 if series else top, top + lane * (len(flows) + 0.3)))

    named = ", ".join(f"{flow.cc} from {flow.start_s:.1f} s" for flow in flows[:_MOST_NAMED_FLOWS])
    alt = f"Cross traffic over time. Competing flows: {named or 'none'}."
    caption = "The twin runs these flows, which react to yours." if flows else ""
    if twin.cross_traffic == "replay":
        caption = "The twin replays this rate, whatever your flow does."
    return Figure("Inferred cross traffic" if series else "Competing flows", alt, draw, caption)


def probe_figures(series: Mapping[str, ProbeSeries]) -> list[Figure]:
    """The distribution and the autocorrelation of the delays of each labelled series."""
    first = next(iter(series.values()))
    quantiles = {label: curves.distribution(one.delay_s) for label, one in series.items()}
    correlations = {
        label: curves.autocorrelation(one.delay_s, len(first) // 10) for label, one in series.items()
    }

    def distribution(axes: Axes) -> None:
        for label, (delays_ms, percent) in quantiles.items():
            axes.plot(delays_ms, percent, **_pen(label))
        axes.set(xlabel=f"{_delay_name(first)} (ms)", ylabel="probes at or below (%)", ylim=(0, 102))

    def autocorrelation(axes: Axes) -> None:
        for label, (lags, values) in correlations.items():
            axes.plot(lags * (series[label].interval_s or 1.0), values, **_pen(label))
        axes.axhline(0, color=GREY, linewidth=0.6)
        axes.set(xlabel="time between two probes (s)", ylabel="correlation of their delays", xscale="log")
        axes.set_ylim(top=1.03)
        _plain_log_ticks(axes.xaxis)

    medians = "; ".join(f"{label} {np.median(ms):,.1f} ms" for label, (ms, _) in quantiles.items() if len(ms))
    nearest = "; ".join(f"{label} {values[0]:.2f}" for label, (_, values) in correlations.items())
    return [
        Figure(
            "Distribution of delay",
            f"The cumulative distribution of delay. Medians: {medians or 'none'}.",
            distribution,
            "Up to the 99.9th percentile.",
        ),
        Figure(
            "Autocorrelation of delay",
            f"The autocorrelation of delay. From one probe to the next: {nearest}.",
            autocorrelation,
            "How long the path remembers a delay.",
        ),
    ]


def scatter(axes: Axes, clouds: Sequence[Cloud], x_label: str, y_label: str) -> None:
    """Draw the clouds. An axis whose values span more than a factor of 30 is logarithmic."""
    for label, points, shade, hollow in clouds:
        shown = np.array(points[:: len(points) // _MOST_MARKS + 1]).reshape(-1, 2)
        colour = INK if shade is None else COLOURS[shade % len(COLOURS)]
        axes.plot(
            *shown.T,
            linestyle="",
            marker="o" if shade is None else _MARKERS[shade % len(_MARKERS)],
            markersize=(7 if len(shown) < 30 else 3.5) * (1.5 if hollow else 1),
            alpha=1 if len(shown) == 1 else 0.65,
            color=colour,
            markerfacecolor="none" if hollow else colour,
            markeredgewidth=1.0 if hollow else 0,
            label=short(label),
            clip_on=False,
            in_layout=False,  # an empty line would stretch the layout to the corner of the sheet
        )
    axes.set(xlabel=x_label, ylabel=y_label)
    values = np.array([point for cloud in clouds for point in cloud.points]).reshape(-1, 2)
    for name, axis, column in (("x", axes.xaxis, values[:, 0]), ("y", axes.yaxis, values[:, 1])):
        if len(column) and 0 < 30 * column.min() < column.max():
            axes.set(**{f"{name}scale": "log"})
            _plain_log_ticks(axis)
        elif len(column) and column.min() >= 0 and column.max() > 0:
            axes.set(**{f"{name}lim": (0, 1.1 * column.max())})


def parity(axes: Axes, clouds: Sequence[Cloud], x_label: str, y_label: str) -> None:
    """A scatter of like against like, with the line on which the two are equal."""
    scatter(axes, clouds, x_label, y_label)
    if axes.get_xscale() != axes.get_yscale():
        axes.set(xscale="linear", yscale="linear")
    ends = (*axes.get_xlim(), *axes.get_ylim())
    span = (min(ends), max(ends))
    axes.plot(span, span, color=GREY, linewidth=0.8, linestyle="--", zorder=1)
    axes.set(xlim=span, ylim=span)


def tradeoff_figure(clouds: Sequence[Cloud], caption: str) -> Figure:
    """Points of (p95 delay, throughput)."""
    centres = "; ".join(
        "{} {:,.0f} ms and {:,.2f} Mbit/s".format(cloud.label, *np.median(cloud.points, axis=0))
        for cloud in clouds
        if cloud.points and cloud.label
    )
    return Figure(
        "Throughput against delay",
        f"Throughput against p95 delay. Medians: {centres or 'none'}.",
        lambda axes: scatter(axes, clouds, DELAY_AXIS, THROUGHPUT_AXIS),
        f"{caption} Up and to the left is better.",
    )


def _plain_log_ticks(axis: Axis) -> None:
    """Matplotlib's own labels for powers of ten need mathtext, which is off."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 3) if high < 300 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    axis.set_minor_formatter(NullFormatter())


def _pen(label: str) -> dict[str, Any]:
    if label == MEASURED:
        return {"label": label, "color": INK, "linewidth": 1.0, "zorder": 3}
    return {"label": short(label), "color": "#2f97d6", "linewidth": 1.8}


def _against_time(axes: Axes, y_label: str) -> None:
    axes.set(xlabel="time (s)", ylabel=y_label)
    axes.margins(x=0)
    axes.set_xlim(left=0)
    low, high = axes.dataLim.intervaly if np.isfinite(axes.dataLim.intervaly).all() else (0.0, 0.0)
    axes.set_ylim(min(0.0, low), 1.06 * high if high > 0 else 1.0)


def _delay_s(trace: PacketTrace | ProbeSeries) -> Any:
    return trace.delay_s if isinstance(trace, ProbeSeries) else trace.recv_s - trace.send_s


def _delay_name(trace: PacketTrace | ProbeSeries) -> str:
    return "round-trip time" if isinstance(trace, ProbeSeries) and trace.round_trip else "one-way delay"
