"""Sum up a validation, in figures and in words."""

from collections import Counter
from collections.abc import Sequence
from typing import Final

import numpy as np

from nettwin._evaluate.validate.pairing import ONLY_TWIN, TRAINING_TRACE
from nettwin._evaluate.validate.result import Pair, Summary
from nettwin._units import counted

_LABELS: Final = {
    "throughput_mbps": "throughput",
    "p95_delay_ms": "p95 delay",
    "mean_delay_ms": "mean delay",
    "delay_cv": "the delay's variation",
    "loss_rate": "loss",
}
_PROTOCOL_FROM: Final = {
    "given": "as given",
    "file name": "by the file names",
    "training": "assumed, as the training protocol",
    "default": "assumed, as nothing names a protocol",
}
_PAIRED_BY: Final = {
    TRAINING_TRACE: "as the twin's own training trace",
    "name": "by name",
    "folder": "by folder",
    ONLY_TWIN: "on the assumption that the only twin is of the same path",
}


def errors_of(predicted: dict[str, float], measured: dict[str, float]) -> dict[str, float]:
    """Relative, but for loss, where the truth is often zero."""
    return {
        key: predicted[key] - truth if key == "loss_rate" else predicted[key] / truth - 1
        for key, truth in measured.items()
        if key == "loss_rate" or truth > 0
    }


def error_percentile(pairs: Sequence[Pair], keys: Sequence[str], percentile: float) -> dict[str, float]:
    sizes = {key: [abs(pair.errors[key]) for pair in pairs if key in pair.errors] for key in keys}
    return {key: float(np.percentile(values, percentile)) for key, values in sizes.items() if values}


def inside_share(pairs: Sequence[Pair], keys: Sequence[str]) -> dict[str, float]:
    held = {key: [pair.inside[key] for pair in pairs if key in pair.inside] for key in keys}
    return {key: sum(values) / len(values) for key, values in held.items() if values}


def verdict(summaries: Sequence[Summary], pairs: Sequence[Pair]) -> tuple[str, ...]:
    """What was found for each protocol, then how the traces were paired."""
    sentences = [
        _finding(summary, [pair for pair in pairs if pair.cc == summary.cc]) for summary in summaries
    ]
    ways = Counter({pair.trace: pair.paired_by for pair in pairs}.values())
    if ways:
        told = (f"{counted(count, 'trace')} {_PAIRED_BY[way]}" for way, count in ways.items())
        sentences.append(f"Paired {'; '.join(told)}.")
    if unpaired := sum(summary.traces for summary in summaries) - ways.total():
        sentences.append(f"No twin pairs with {counted(unpaired, 'trace')}, so only distances can use them.")
    return tuple(sentences)


def _finding(summary: Summary, pairs: Sequence[Pair]) -> str:
    known_from = "".join(f", {_PROTOCOL_FROM[way]}" for way in summary.cc_from)
    parts = []
    if pairs:
        errors = (
            f"{100 * error:.2f} points in loss" if key == "loss_rate" else f"{error:.1%} in {_LABELS[key]}"
            for key, error in summary.median_errors.items()
        )
        parts.append(f"the {'median ' if len(pairs) > 1 else ''}error is {', '.join(errors)}")
    if held := [inside for pair in pairs for inside in pair.inside.values()]:
        parts.append(f"{sum(held):,} of {len(held):,} measured figures fell inside the predicted range")
    if "joint" in summary.distances:
        parts.append(f"the 2-D Wasserstein distance is {summary.distances['joint']:.3f} on a scale of 0 to 1")
    found = "; ".join(parts) or "too few results for a distance, and no pair for an error"
    return f"For {summary.cc} ({counted(summary.traces, 'trace')}{known_from}): {found}."
