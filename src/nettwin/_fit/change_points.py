"""Where the replayed cross traffic suggests that competing flows began and ended."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from nettwin._trace.packets import Floats
from nettwin._twin.model import RateSeries

Span = tuple[float, float]

_WINDOW_S: Final = 1.0
_PRESENT_SHARE: Final = 0.02  # of the link; below it, the estimate is noise
_FLOW_SHARE: Final = 0.08  # a span that never reaches this holds no bulk flow
_FEWEST_FLOW_STEPS: Final = 3  # a stall of the hosts looks like traffic for one step or two
_FAINT: Final = 0.3  # of a span's usual share
_LEAST_STEP_SHARE: Final = 0.04


@dataclass(frozen=True)
class ChangePoints:
    """`spans` have cross traffic, most first. `rises` and `falls` are steps inside them, largest first."""

    spans: list[Span]
    rises: list[float]
    falls: list[float]


def find_change_points(series: RateSeries, link_mbps: float, most: int) -> ChangePoints:
    """At most `most` spans, rises and falls each."""
    share = np.array(series.mbps) / link_mbps
    width = max(min(round(_WINDOW_S / series.step_s), len(share) // 10), 1)
    after, before = _window_means(share, width)
    spans = _spans(share, after, before, width)[:most]
    inside = np.zeros(len(share), bool)
    for first, last in spans:
        inside[first + width : max(last - width, 0)] = True
    step = (after - before) * inside
    return ChangePoints(
        [(first * series.step_s, last * series.step_s) for first, last in spans],
        [index * series.step_s for index in _peaks(step, width, most)],
        [index * series.step_s for index in _peaks(-step, width, most)],
    )


def _window_means(share: Floats, width: int) -> tuple[Floats, Floats]:
    """The mean of the `width` steps from each step on, and of those before it."""
    totals = np.concatenate(([0.0], np.cumsum(share)))
    index = np.arange(len(share))
    ahead, behind = np.minimum(index + width, len(share)), np.maximum(index - width, 0)
    after = (totals[ahead] - totals[index]) / (ahead - index)
    before = (totals[index] - totals[behind]) / np.maximum(index - behind, 1)
    return after, before


def _spans(share: Floats, after: Floats, before: Floats, width: int) -> list[tuple[int, int]]:
    near_traffic = (np.maximum(after, before) > _PRESENT_SHARE).astype(int)
    edges = np.flatnonzero(np.diff(near_traffic, prepend=0, append=0))
    spans = []
    for first, last in zip(edges[::2], edges[1::2], strict=True):
        present = np.flatnonzero(share[first:last] > _PRESENT_SHARE)
        lasts = np.count_nonzero(share[first:last] >= _FLOW_SHARE) >= min(_FEWEST_FLOW_STEPS, width)
        if lasts and np.maximum(after, before)[first:last].max() >= _FLOW_SHARE:
            # A flow starts small but stops at once, so a faint tail is noise of the estimate.
            faint = min(_FAINT * float(np.median(share[first + present])), _FLOW_SHARE)
            clear = present[share[first + present] >= faint]
            start, end = int(first + present[0]), int(first + clear[-1] + 1)
            spans.append((0 if start <= 1 else start, len(share) if end >= len(share) - width / 2 else end))
    return sorted(spans, key=lambda span: -share[span[0] : span[1]].sum())


def _peaks(step: Floats, width: int, most: int) -> list[int]:
    step = step.copy()
    peaks: list[int] = []
    while len(peaks) < most and step.max() >= _LEAST_STEP_SHARE:
        peaks.append(int(step.argmax()))
        step[max(peaks[-1] - 2 * width, 0) : peaks[-1] + 2 * width] = 0.0
    return peaks
