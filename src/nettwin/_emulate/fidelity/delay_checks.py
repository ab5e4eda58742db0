"""Hold measured against expected delays: over the whole run, and in a sliding window."""

import numpy as np
from numpy.typing import NDArray

from nettwin._emulate.fidelity.samples import Samples
from nettwin._emulate.fidelity.thresholds import Thresholds
from nettwin._emulate.fidelity.verdict import DelayFigures
from nettwin._trace.packets import Floats

MIN_SAMPLES = 8
_SPELL_WINDOWS = 10
_HICCUP_S = 0.01


def check_delays(samples: Samples, start_s: float, thresholds: Thresholds) -> tuple[DelayFigures, list[str]]:
    """The figures, and each way in which they fail. With few samples, only the window can fail."""
    if not len(samples):
        return DelayFigures(), []
    excess_ms, percent, at_s = samples.excess_ms, samples.error_percent, samples.at_s - start_s
    error_ms = np.abs(excess_ms)
    overshoot = error_ms / bounds_ms(samples, thresholds)
    sums, counts = window_sums(at_s, error_ms, thresholds.window_s)
    worst = int(np.argmax(sums / counts))
    window_ms = float(sums[worst] / counts[worst])
    figures = DelayFigures(
        mean_excess_ms=float(excess_ms.mean()),
        p90_lateness_ms=float(np.percentile(excess_ms, 90)),
        mean_delay_error_ms=float(error_ms.mean()),
        p90_delay_error_ms=float(np.percentile(error_ms, 90)),
        mean_delay_error_percent=float(percent.mean()),
        p90_delay_error_percent=float(np.percentile(percent, 90)),
        within_bounds_percent=float(100 * np.mean(overshoot <= 1)),
        worst_window_error_ms=window_ms,
        worst_window_at_s=float(at_s[worst]),
    )
    reasons = []
    if samples.independent >= MIN_SAMPLES:
        kept = ~_hiccup(samples, (overshoot > 1) & (thresholds.quantile < 1))
        reason = _whole_run(overshoot[kept], excess_ms[kept], thresholds)
        reasons += reason or _spell(at_s, overshoot > 1, thresholds)
    if window_ms > thresholds.window_error_ms:
        reasons.insert(
            0,
            f"at {at_s[worst]:,.2f} s, delays were off by {window_ms:,.1f} ms on average over a window of "
            f"{thresholds.window_s * 1e3:g} ms (limit {thresholds.window_error_ms:g} ms)",
        )
    return figures, reasons


def bounds_ms(samples: Samples, thresholds: Thresholds) -> Floats:
    """The error allowed to each sample: the larger of the absolute and the percentage bound."""
    return np.maximum(max(thresholds.error_ms, 1e-9), samples.expected_s * 10 * thresholds.error_percent)


def window_sums(at_s: Floats, values: Floats, window_s: float) -> tuple[Floats, NDArray[np.intp]]:
    """The sum and the count of the values in the window that starts at each of the ordered times."""
    ends = np.searchsorted(at_s, at_s + window_s, side="right")
    running = np.concatenate(([0.0], np.cumsum(values)))
    return running[ends] - running[:-1], ends - np.arange(len(at_s))


def _bounds_in_words(thresholds: Thresholds) -> str:
    return f"{thresholds.error_ms:g} ms and {thresholds.error_percent:g}%"


def _whole_run(overshoot: Floats, excess_ms: Floats, thresholds: Thresholds) -> list[str]:
    beyond = overshoot > 1
    if beyond.mean() > 1 - thresholds.quantile + 1e-9:
        typical_ms = np.median(excess_ms[beyond])
        return [
            f"{100 * beyond.mean():.1f}% of delays were off by more than {_bounds_in_words(thresholds)} "
            f"(limit {100 - 100 * thresholds.quantile:g}%), typically {abs(typical_ms):,.2f} ms too "
            + ("long" if typical_ms > 0 else "short")
        ]
    if overshoot.mean() > 1:
        return [
            f"the mean delay error was {np.abs(excess_ms).mean():,.2f} ms, "
            f"more than {_bounds_in_words(thresholds)}"
        ]
    return []


def _hiccup(samples: Samples, beyond: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The packets that the one worst short pause held up, if they are a minority.

    A short run can have a whole burst in flight, so one pause would otherwise decide its quantile.
    """
    held = np.zeros(len(samples), dtype=np.bool_)
    excess_s = samples.measured_s - samples.expected_s
    rows = np.flatnonzero(beyond & (excess_s > 0) & (excess_s <= _HICCUP_S))
    if len(rows):
        due_s = (samples.at_s + samples.expected_s)[rows]
        order = np.argsort(due_s)
        _, counts = window_sums(due_s[order], due_s * 0, _HICCUP_S)
        first = int(np.argmax(counts))
        held[rows[order[first : first + counts[first]]]] = 2 * counts[first] < len(samples)
    return held


def _spell(at_s: Floats, beyond: NDArray[np.bool_], thresholds: Thresholds) -> list[str]:
    """A small error that lasts: many windows in a row with most packets out of bounds."""
    slots = np.floor(at_s / thresholds.window_s)
    starts = np.flatnonzero(np.diff(slots, prepend=-np.inf))
    bad = 2 * np.add.reduceat(beyond.astype(np.int64), starts) > np.diff(starts, append=len(at_s))
    edges = np.flatnonzero(np.diff(np.concatenate(([0], bad, [0])))).reshape(-1, 2)
    if not len(edges):
        return []
    first, end = edges[np.argmax(edges[:, 1] - edges[:, 0])]
    if end - first < _SPELL_WINDOWS:
        return []
    return [
        f"from {at_s[starts[first]]:,.2f} to {at_s[starts[end - 1]] + thresholds.window_s:,.2f} s, "
        f"most delays were off by more than {_bounds_in_words(thresholds)}"
    ]
