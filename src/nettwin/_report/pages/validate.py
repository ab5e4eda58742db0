"""The report of `validate`: predictions beside what real traces measured."""

from collections.abc import Mapping, Sequence
from typing import Final

from nettwin._evaluate.validate.result import Point, Summary, Validation
from nettwin._infer.self_check import DELAY_TOLERANCE, THROUGHPUT_TOLERANCE
from nettwin._report import charts, tables
from nettwin._report.charts import Cloud
from nettwin._report.page import Figure, Page, Section, Table, Tone

_TOLERANCES: Final = (THROUGHPUT_TOLERANCE, DELAY_TOLERANCE)


def validate_page(validation: Validation) -> Page:
    """The page for a validation. Of many pairs, it lists those with the largest errors."""
    warnings = tables.about_result(validation.warnings)
    paired = [_parity_figure(validation, key) for key in validation.metrics[:2] if validation.pairs]
    sections = [
        Section("Predicted and measured", [*paired, _plane_figure(validation)]),
        *(_summary_section(validation, summary) for summary in validation.protocols),
        _pair_section(validation),
    ]
    verdict = "\n".join(validation.verdict)
    return Page("Twins against real traces", verdict, _tone(validation, warnings), warnings, sections)


def _tone(validation: Validation, warnings: Sequence[str]) -> Tone:
    """Median errors are held to the limits of a twin's self-check, and twice those are bad."""
    excess = [
        summary.median_errors[key] / tolerance
        for summary in validation.protocols
        for key, tolerance in zip(validation.metrics, _TOLERANCES, strict=False)
        if key in summary.median_errors
    ]
    if max(excess, default=0.0) > 2:
        return "bad"
    unseen = any(not pair.training_trace for pair in validation.pairs)
    return "good" if unseen and not warnings and max(excess, default=2.0) <= 1 else "doubtful"


def _parity_figure(validation: Validation, key: str) -> Figure:
    clouds = [
        Cloud(
            summary.cc,
            [
                (pair.measured[key], pair.predicted[key])
                for pair in validation.pairs
                if pair.cc == summary.cc and key in pair.measured and key in pair.predicted
            ],
            shade,
        )
        for shade, summary in enumerate(validation.protocols)
        if summary.pairs
    ]
    return Figure(
        f"Path by path: {tables.heading(key)}",
        f"Predicted against measured {tables.name(key)}, for {len(validation.pairs):,} pairs.",
        lambda axes: charts.parity(axes, clouds, "measured", "predicted"),
        "A perfect prediction lies on the line.",
    )


def _plane_figure(validation: Validation) -> Figure:
    y, x = validation.metrics[:2]

    def points(side: Sequence[Point], cc: str) -> list[tuple[float, float]]:
        return [(p.figures[x], p.figures[y]) for p in side if p.cc == cc and {x, y} <= p.figures.keys()]

    clouds = [
        Cloud("" if real else summary.cc, points(side, summary.cc), shade, hollow=real)
        for shade, summary in enumerate(validation.protocols)
        for real, side in ((False, validation.predicted), (True, validation.measured))
    ]
    clouds.append(Cloud(charts.MEASURED, [], None, hollow=True))
    caption = "Filled marks are predicted by twins; hollow ones are real traces."
    if validation.kind == "packets":
        return charts.tradeoff_figure(clouds, caption)
    return Figure(
        "Mean delay against its variation",
        f"Mean delay against its variation, for {len(validation.measured):,} series and their twins.",
        lambda axes: charts.scatter(axes, clouds, tables.heading(x), tables.heading(y)),
        caption,
    )


def _errors(errors: Mapping[str, float], keys: Sequence[str], sign: str = "") -> list[str]:
    def cell(key: str) -> str:
        return f"{100 * errors[key]:{sign}z.2f} points" if key == "loss_rate" else f"{errors[key]:{sign}z.1%}"

    return [cell(key) if key in errors else "n/a" for key in keys]


def _summary_section(validation: Validation, summary: Summary) -> Section:
    keys = validation.metrics
    rows = []
    if summary.pairs:
        rows.append(["median error", *_errors(summary.median_errors, keys)])
        rows.append(["90th percentile", *_errors(summary.p90_errors, keys)])
    for label, values, form in (
        ("inside the predicted range", summary.inside_share, ".0%"),
        ("Wasserstein distance", summary.distances, ".3f"),
    ):
        if values:
            rows.append([label, *(format(values[key], form) if key in values else "n/a" for key in keys)])
    text = f"Twins: {summary.twins:,}. Traces: {summary.traces:,}. Pairs of the same path: {summary.pairs:,}."
    if "joint" in summary.distances:
        text += (
            f" Distances run from 0 (alike) to 1; in two dimensions it is {summary.distances['joint']:.3f}."
        )
    return Section(summary.cc, [text, Table(rows, ["", *map(tables.name, keys)])] if rows else [text])


def _pair_section(validation: Validation) -> Section:
    keys = validation.metrics
    pairs = sorted(validation.pairs, key=lambda pair: -max(abs(pair.errors.get(key, 0)) for key in keys))
    rows = [
        [
            pair.trace + (" (trained on)" if pair.training_trace else ""),
            pair.cc,
            *_errors(pair.errors, keys, "+"),
        ]
        for pair in pairs[: tables.MOST_ROWS]
    ]
    text = "Each prediction against its trace, the largest errors first."
    if len(pairs) > len(rows):
        text += f" These are {len(rows)} of {len(pairs):,}; --json has all."
    table = Table(rows, ["trace", "protocol", *map(tables.name, keys)])
    return Section("Errors by path", [text, table] if rows else [])
