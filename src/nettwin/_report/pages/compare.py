"""The report of `compare`: which protocol wins, by how much, and on which paths."""

from collections import Counter

from matplotlib.axes import Axes

from nettwin._evaluate.compare.result import METRICS, Comparison, Difference, Interval
from nettwin._report import charts, tables
from nettwin._report.charts import Cloud
from nettwin._report.drawing import COLOURS, GREY
from nettwin._report.page import Figure, Page, Section, Table, Tone

_PLANE = ("p95_delay_ms", "throughput_mbps")
_OUTCOMES = {"same": "the same", "too_few": "too few pairs"}
_MOST_TAGS = 12


def compare_page(comparison: Comparison) -> Page:
    """The page for a comparison. Its size hardly grows with the number of twins."""
    baseline, *others = comparison.protocols
    count = len(comparison.twins)
    warnings = tables.about_result(comparison.warnings)
    unsure = any(
        one.metric in _PLANE and (one.within_twin_error or one.outcome in ("unclear", "too_few"))
        for one in comparison.differences
    )
    where = comparison.twins[0].name if count == 1 else f"{count:,} twins"
    sections = [
        Section("Results", [*_figures(comparison), _means(comparison)]),
        *(_differences(comparison, cc) for cc in others),
        _kinds(comparison),
        _twins(comparison),
    ]
    title = f"{', '.join(others)} against {baseline} on {where}" if others else f"{baseline} on {where}"
    tone: Tone = "doubtful" if warnings or unsure else "good"
    return Page(title, "\n".join(comparison.verdict), tone, warnings, sections)


def _points(comparison: Comparison, x: tuple[str, str], y: tuple[str, str]) -> list[tuple[float, float]]:
    """For each twin that has both, the figures that `x` and `y` name by protocol and metric."""
    pairs = ((twin.figures[x[0]].get(x[1]), twin.figures[y[0]].get(y[1])) for twin in comparison.twins)
    return [(left, right) for left, right in pairs if left is not None and right is not None]


def _figures(comparison: Comparison) -> list[Figure]:
    clouds = [
        Cloud(cc, _points(comparison, (cc, _PLANE[0]), (cc, _PLANE[1])), shade)
        for shade, cc in enumerate(comparison.protocols)
    ]
    figures = [charts.tradeoff_figure(clouds, "A point for each protocol on each twin.")]
    if any(one.relative is not None for one in comparison.differences):
        figures.append(_interval_figure(comparison))
    if len(comparison.twins) > 1 and len(comparison.protocols) > 1:
        figures += [_paired_figure(comparison, metric) for metric in reversed(_PLANE)]
    return figures


def _interval_figure(comparison: Comparison) -> Figure:
    baseline, *others = comparison.protocols
    shown = [one for one in comparison.differences if one.relative is not None]
    metrics = list(dict.fromkeys(one.metric for one in shown))

    def draw(axes: Axes) -> None:
        for shade, cc in enumerate(others, 1):
            offset = 0.6 * ((shade - 0.5) / len(others) - 0.5)
            own = [one for one in shown if one.cc == cc]
            rows = [metrics.index(one.metric) + offset for one in own]
            colour = COLOURS[shade % len(COLOURS)]
            percents = [100 * (one.relative or 0.0) for one in own]
            axes.plot(percents, rows, "o", color=colour, markersize=5, label=charts.short(cc))
            for row, one in zip(rows, own, strict=True):
                if ends := one.relative_interval:
                    axes.hlines(row, 100 * ends[0], 100 * ends[1], color=colour)
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.set_yticks(range(len(metrics)), [tables.name(key).replace(" one-way", "") for key in metrics])
        axes.set(xlabel=f"change from {charts.short(baseline)} (%)", ylim=(len(metrics) - 0.5, -0.5))
        axes.grid(axis="y", visible=False)

    alt = "; ".join(f"{one.cc}'s {METRICS[one.metric].label} {one.relative:+.1%}" for one in shown)
    caption = f"Lines are 95% intervals over the {comparison.paired_over}."
    return Figure("Differences", f"Changes from {baseline}: {alt}.", draw, caption)


def _paired_figure(comparison: Comparison, metric: str) -> Figure:
    baseline, *others = comparison.protocols
    label = METRICS[metric].label
    clouds = [
        Cloud(cc, _points(comparison, (baseline, metric), (cc, metric)), shade)
        for shade, cc in enumerate(others, 1)
    ]
    axis = tables.heading(metric)
    return Figure(
        f"Twin by twin: {label}",
        f"The {label} of {', '.join(others)} against that of {baseline}, with a point for each twin.",
        lambda axes: charts.parity(axes, clouds, f"{charts.short(baseline)}: {axis}", axis),
        f"{'Above' if METRICS[metric].higher_is_better else 'Below'} the line is better than {baseline}.",
    )


def _means(comparison: Comparison) -> Table:
    keys = [key for key in METRICS if any(one.get(key) is not None for one in comparison.means.values())]
    table = tables.metrics_table(keys, comparison.means.items())
    return Table(table.rows, ["mean", *table.header[1:]])


def _differences(comparison: Comparison, cc: str) -> Section:
    rows = [_difference_row(one) for one in comparison.differences if one.cc == cc]
    header = ["", "change", "95% interval", f"{comparison.paired_over} better / worse", "outcome"]
    return Section(f"{cc} against {comparison.protocols[0]}", [Table(rows, header)])


def _difference_row(one: Difference) -> list[str]:
    if one.relative is not None:
        change, interval = f"{one.relative:+.1%}", _percents(one.relative_interval)
    else:
        factor, unit = (100, "points") if one.metric == "loss_rate" else (1, "")
        unit = unit or ("ms" if one.metric.endswith("_ms") else "Mbit/s")
        change = f"{factor * one.mean:+.2f} {unit}"
        interval = " to ".join(f"{factor * end:+.2f}" for end in one.interval or ()) or "n/a"
    outcome = _OUTCOMES.get(one.outcome, one.outcome)
    if one.within_twin_error:
        outcome += ", within the twins' error"
    return [METRICS[one.metric].label, change, interval, f"{one.better_pairs} / {one.worse_pairs}", outcome]


def _percents(interval: Interval | None) -> str:
    return " to ".join(f"{end:+.1%}" for end in interval or ()) or "n/a"


def _kinds(comparison: Comparison) -> Section:
    rows = [
        [
            one.kind,
            f"{one.twins:,}",
            METRICS[one.metric].label,
            one.winner,
            f"{one.cc} {one.relative:+.1%}",
            _percents(one.relative_interval),
        ]
        for one in comparison.kinds
    ]
    header = ["kind of path", "twins", "in", "winner", f"against {comparison.protocols[0]}", "95% interval"]
    return Section("Where each wins", [Table(rows, header)] if rows else [])


def _twins(comparison: Comparison) -> Section:
    tags = Counter(f"{key} = {value}" for twin in comparison.twins for key, value in twin.tags.items())
    rows = [[tag, f"{count:,}"] for tag, count in tags.most_common(_MOST_TAGS)]
    header = ["tag" if len(tags) <= _MOST_TAGS else "commonest tags", "twins"]
    return Section("The twins", [Table(rows, header)] if rows else [])
