"""Suspected steps against the simpler story, that the network made the jump.

The echo that proposes a step is searched at many packets and lags, so now and then it agrees by chance.
A step must therefore predict something that it was not fitted to: that the bounds of the delay moved with it.
"""

from typing import NamedTuple

import numpy as np

from nettwin._trace.clocks.echo import CHANCE, WINDOW_S
from nettwin._trace.clocks.echo_shift import SIDE_S
from nettwin._trace.clocks.series import Delays
from nettwin._trace.clocks.steps import Step, overtakes_alone, runs_backwards
from nettwin._trace.packets import Floats

# The first three are shares of the step.
_MATCH = 0.1  # jitter and the echo's error put the bounds of true steps up to this far off
_UNMOVED = 0.25  # under false steps, jitter and slots moved the floor by up to this much
_FULL_AGAIN = 0.01  # a greatest delay that returns so exactly is that of one full buffer, on one clock
_SURE = 2 * CHANCE  # false steps that moved the floor reached 7.2 in sound traces
_BRIEF_S = WINDOW_S / 2  # in less time a queue may neither fill nor drain


class _Moves(NamedTuple):
    """How far the least and the greatest delay moved at a step, as shares of it."""

    floor: float
    ceiling: float


def upheld(steps: list[Step], forward: Delays, reverse: Delays | None) -> list[Step]:
    """Those of `steps` that the delays bear out. The delays hold the steps, but no drift."""
    steps = list(steps)
    while True:
        edges = [0, *(step.index for step in steps), len(forward)]
        failed = [
            step
            for step, first, last in zip(steps, edges, edges[2:], strict=False)
            if not _holds(step, first, last, forward, reverse)
        ]
        if not failed:
            return steps
        # A false step cuts its neighbours' evidence short, so they are heard again without it.
        steps.remove(min(failed, key=lambda step: step.echo))


def _holds(step: Step, first: int, last: int, forward: Delays, reverse: Delays | None) -> bool:
    """Judged by the packets from `first` to `last`, between which there is no other step."""
    at_s, delay_s = forward.at_s, forward.delay_s
    if runs_backwards(forward, step.index) or (step.echo > _SURE and overtakes_alone(forward, step.index, 0)):
        return True
    start_s, step_s, end_s = at_s[first], at_s[step.index], at_s[last - 1]
    # Two steps within one window of the echo would vouch for each other.
    if (first > 0 and step_s - start_s < WINDOW_S) or (last < len(forward) and end_s - step_s < WINDOW_S):
        return False
    if reverse is not None and _mirrors(step, reverse, start_s, step_s, end_s):
        return True
    whole = _moves(delay_s[first : step.index], delay_s[step.index : last], step.size_s)
    # In a long trace the route may change or the drift may wander, which the packets nearby do not see.
    since, until = np.searchsorted(at_s, [step_s - SIDE_S, step_s + SIDE_S]).clip(first, last)
    near = _moves(delay_s[min(since, step.index - 1) : step.index], delay_s[step.index : until], step.size_s)
    if abs(whole.floor) < _UNMOVED or abs(whole.ceiling) < _FULL_AGAIN:
        return False
    if (side_s := min(step_s - start_s, end_s - step_s)) < _BRIEF_S:
        # A partly empty window overstates one of the two echoes by the root of its shortfall.
        sure = step.echo * (side_s / WINDOW_S) ** 0.25 > _SURE
        # A side shorter than the step may be all that the trace saw of an outage.
        return bool(sure and side_s > abs(step.size_s) and _matches(whole.floor))
    if _matches(whole.floor):
        return True
    # A queue that stands on one side hides the floor. Then a full buffer, or a sure echo, must do.
    return _matches(near.floor) or _matches(whole.ceiling) or (step.echo > _SURE and whole.floor > 1 - _MATCH)


def _mirrors(step: Step, reverse: Delays, start_s: float, step_s: float, end_s: float) -> bool:
    """Whether the least delay of the way back moved as far the other way. Packets under way are left out."""
    before = reverse.delay_s[(reverse.at_s > start_s + WINDOW_S / 2) & (reverse.at_s < step_s)]
    after = reverse.delay_s[(reverse.at_s > step_s + WINDOW_S / 2) & (reverse.at_s < end_s)]
    return bool(len(before) and len(after) and _matches(_moves(before, after, -step.size_s).floor))


def _moves(before_s: Floats, after_s: Floats, size_s: float) -> _Moves:
    return _Moves(
        float(after_s.min() - before_s.min()) / size_s, float(after_s.max() - before_s.max()) / size_s
    )


def _matches(move: float) -> bool:
    return abs(move - 1) < _MATCH
