"""Where competing flows probably began and ended.

The replayed series shows when there was cross traffic at all. Within those spans the cross window
shows single flows: it jumps at a slow start, and a fall with room left in the buffer is no cut after a loss.
"""

from dataclasses import dataclass
from typing import Final

import numpy as np
from numpy.typing import NDArray

from nettwin._infer.search.cross_window import CrossWindow, Movement
from nettwin._model.twin.model import RateSeries, Twin
from nettwin._trace.packets import Floats, PacketTrace

Span = tuple[float, float]

_WINDOW_S: Final = 1.0
_PRESENT_SHARE: Final = 0.02  # of the link; below it, the estimate is noise
_FLOW_SHARE: Final = 0.08  # a span that never reaches this holds no bulk flow
_FEWEST_FLOW_STEPS: Final = 3  # a stall of the hosts looks like traffic for one step or two
_FAINT: Final = 0.3  # of a span's usual share

_SAMPLE_S: Final = 0.01
_MOST_SAMPLES: Final = 100_000
_LEAST_STEP_PACKETS: Final = 1.0
_ROOM_PACKETS: Final = 2.5
_FULL_BUFFER_DOUBT: Final = 0.3
# In round trips. A flow connects before its data shows, and a step must hold at each of these distances.
_SPAN_LAG: Final = 1.0
_RISE_LAG: Final = 1.6
_APART: Final = 4.0
_BEFORE: Final = (-0.5, -1.5, -2.5)
_AFTER_RISE: Final = (1.5, 2.5, 3.5)
_AFTER_FALL: Final = (0.7, 1.7, 2.7, 3.7)


@dataclass(frozen=True)
class ChangePoints:
    """`spans` have cross traffic, most first. `rises` and `falls` are steps inside them, largest first."""

    spans: list[Span]
    rises: list[float]
    falls: list[float]


def find_change_points(twin: Twin, trace: PacketTrace, most: int) -> ChangePoints:
    """At most `most` spans, rises and falls each, for a twin with a replayed series."""
    assert twin.cross_series is not None and twin.forward.limit_mbps is not None
    spans = find_spans(twin.cross_series, twin.forward.limit_mbps)[:most]
    if not spans:
        return ChangePoints([], [], [])
    times_s = np.linspace(0.0, twin.duration_s, int(min(twin.duration_s / _SAMPLE_S + 100, _MOST_SAMPLES)))
    cross_window = CrossWindow(twin, times_s)
    movement = cross_window.movement(trace)
    inside = np.zeros(len(times_s), bool)
    for first, last in np.interp(spans, times_s, movement.rounds):
        inside |= (movement.rounds > first + _APART) & (movement.rounds < last - _APART)
    rises, falls = (_peaks(step * inside, movement.rounds, most) for step in _steps(movement, cross_window))

    def earlier(time_s: float, rounds: float) -> float:
        return max(time_s - rounds * float(np.interp(time_s, times_s, movement.rtt_s)), 0.0)

    return ChangePoints(
        [(earlier(first_s, _SPAN_LAG), last_s) for first_s, last_s in spans],
        [earlier(float(times_s[index]), _RISE_LAG) for index in rises],
        [float(times_s[index]) for index in falls],
    )


def find_spans(series: RateSeries, link_mbps: float) -> list[Span]:
    """The times with cross traffic, most first."""
    share = np.array(series.mbps) / link_mbps
    width = max(min(round(_WINDOW_S / series.step_s), len(share) // 10), 1)
    nearby = _nearby_share(share, width)
    edges = np.flatnonzero(np.diff((nearby > _PRESENT_SHARE).astype(int), prepend=0, append=0))
    spans = []
    for first, last in zip(edges[::2], edges[1::2], strict=True):
        present = np.flatnonzero(share[first:last] > _PRESENT_SHARE)
        lasts = np.count_nonzero(share[first:last] >= _FLOW_SHARE) >= min(_FEWEST_FLOW_STEPS, width)
        if lasts and nearby[first:last].max() >= _FLOW_SHARE:
            # A flow starts small but stops at once, so a faint tail is noise of the estimate.
            faint = min(_FAINT * float(np.median(share[first + present])), _FLOW_SHARE)
            clear = present[share[first + present] >= faint]
            start, end = int(first + present[0]), int(first + clear[-1] + 1)
            spans.append((0 if start <= 1 else start, len(share) if end >= len(share) - width / 2 else end))
    spans.sort(key=lambda span: -share[span[0] : span[1]].sum())
    return [(first * series.step_s, last * series.step_s) for first, last in spans]


def _nearby_share(share: Floats, width: int) -> Floats:
    """The mean of the `width` steps from each step on, or of those before it if that is more."""
    totals = np.concatenate(([0.0], np.cumsum(share)))
    index = np.arange(len(share))
    ahead, behind = np.minimum(index + width, len(share)), np.maximum(index - width, 0)
    after = (totals[ahead] - totals[index]) / (ahead - index)
    before = (totals[index] - totals[behind]) / np.maximum(index - behind, 1)
    return np.asarray(np.maximum(after, before))


def _steps(movement: Movement, cross_window: CrossWindow) -> tuple[Floats, Floats]:
    """At each instant, by how many packets the window rose for good, and by how many it fell."""

    def around(values: Floats, shifts: tuple[float, ...]) -> NDArray[np.float64]:
        return np.interp(np.add.outer(shifts, movement.rounds), movement.rounds, values)

    before = around(movement.packets, _BEFORE)
    rise = around(movement.packets, _AFTER_RISE).min(0) - before.max(0)
    fall = before.min(0) - around(movement.packets, _AFTER_FALL).max(0)
    room = cross_window.room_packets(around(movement.rtt_s, (-2.0, -1.5, -1.0, -0.5, 0.0)).max(0))
    return rise, fall * np.where(room > _ROOM_PACKETS, 1.0, _FULL_BUFFER_DOUBT)


def _peaks(step: Floats, rounds: Floats, most: int) -> list[int]:
    peaks: list[int] = []
    while len(peaks) < most and step.max() >= _LEAST_STEP_PACKETS:
        peaks.append(int(step.argmax()))
        step = step * (np.abs(rounds - rounds[peaks[-1]]) > _APART)
    return peaks
