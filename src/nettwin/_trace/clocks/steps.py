"""Steps of the far clock, told from the jumps in delay that a network makes itself."""

from dataclasses import dataclass

import numpy as np

from nettwin._trace.clocks.echo import WINDOW_S
from nettwin._trace.clocks.echo_shift import EchoSides
from nettwin._trace.clocks.series import Delays
from nettwin._trace.packets import Floats

MIN_STEP_S = 0.008
_SUSPECTS = 12
_MAX_STEPS = 20
_NEIGHBOURS = 8
_OUTAGE_S = 0.15


@dataclass(frozen=True)
class Step:
    """The far clock moved ahead by `size_s` just before the forward packet `index` arrived."""

    index: int
    size_s: float


def step_error_s(steps: list[Step], count: int) -> Floats:
    """What `steps` add to each of `count` delays."""
    error_s = np.zeros(count)
    for step in steps:
        error_s[step.index :] += step.size_s
    return error_s


def find_steps(forward: Delays, sends_s: Floats | None, reverse: Delays | None) -> list[Step]:
    """The lasting jumps in delay that other evidence shows to be the clock's."""
    steps: list[Step] = []
    while len(steps) < _MAX_STEPS:
        confirmed = []
        sides = None if sends_s is None else EchoSides(forward, sends_s)
        for suspect in _suspects(forward):
            if any(step.index == suspect.index for step in steps) or _sender_paused(forward, suspect):
                continue
            size_s = _measure(forward, suspect, sides, None if _near(forward, suspect, steps) else reverse)
            if size_s is None or abs(size_s) < MIN_STEP_S:
                continue
            mismatch = abs(suspect.size_s / size_s - 1)
            if mismatch < 0.6:
                confirmed.append((abs(size_s) * (1 - mismatch), Step(suspect.index, size_s)))
        if not confirmed:
            break
        # Jumps near a step see its evidence too, so take the one that explains most and look again.
        steps.append(max(confirmed, key=lambda each: each[0])[1])
        forward = forward.less(step_error_s(steps[-1:], len(forward)))
    return sorted(steps, key=lambda step: step.index)


def remeasure(step: Step, repaired: Delays, sends_s: Floats) -> Step:
    """`step` with the remainder that the echo still shows once steps and skew are removed."""
    left_s = EchoSides(repaired, sends_s).step_s(step.index, 0)
    return Step(step.index, step.size_s + (left_s or 0))


def _near(forward: Delays, suspect: Step, steps: list[Step]) -> bool:
    return any(abs(forward.at_s[step.index] - forward.at_s[suspect.index]) < 2 * WINDOW_S for step in steps)


def _suspects(forward: Delays) -> list[Step]:
    """The largest jumps between neighbouring packets that the next few packets keep up."""
    delay_s = forward.delay_s
    jumps_s = np.diff(delay_s)
    at = np.flatnonzero(np.abs(jumps_s) > MIN_STEP_S)
    around = delay_s[(at[:, None] + np.arange(1 - _NEIGHBOURS, 1 + _NEIGHBOURS)).clip(0, len(delay_s) - 1)]
    lasting_s = around[:, _NEIGHBOURS:].min(axis=1) - around[:, :_NEIGHBOURS].min(axis=1)
    # A queue drains while the sender pauses, so falls across a pause are common and rank lower.
    pause_s = np.where(jumps_s[at] < 0, forward.at_s[at + 1] - forward.at_s[at], 0)
    score = np.minimum(np.abs(jumps_s[at]), 2 * lasting_s * np.sign(jumps_s[at]))
    order = np.argsort(-np.maximum(score - pause_s, score / 2))[:_SUSPECTS]
    return [Step(int(at[k]) + 1, float(jumps_s[at[k]])) for k in order if score[k] > MIN_STEP_S]


def _measure(forward: Delays, suspect: Step, sides: EchoSides | None, reverse: Delays | None) -> float | None:
    """How far the clock moved at `suspect`, by the best evidence that there is."""
    size_s = sides.step_s(suspect.index, suspect.size_s) if sides else None
    if size_s is None and reverse is not None:
        size_s = _mirrored(forward, suspect, reverse)
    if size_s is None and _runs_backwards(forward, suspect.index):
        return suspect.size_s
    return size_s


def _sender_paused(forward: Delays, suspect: Step) -> bool:
    """Whether a pause of the sender explains the jump, where the echo is too weak a witness to overrule it.

    That is so for long jumps, as outages make; for a fall as long as the pause, which is a queue draining;
    and for any shorter fall near either end of the trace.
    """
    size_s, at_s = abs(suspect.size_s), forward.at_s
    at_end = min(at_s[suspect.index] - at_s[0], at_s[-1] - at_s[suspect.index]) < 0.75 * WINDOW_S
    if size_s < _OUTAGE_S:
        pause_s = at_s[suspect.index] - at_s[suspect.index - 1]
        return bool((0 if at_end else 0.85 * pause_s) < -suspect.size_s < pause_s + 0.001)
    last = suspect.index
    if suspect.size_s > 0:
        last = int(np.searchsorted(at_s, at_s[last] + size_s + WINDOW_S))
    return bool(np.diff(at_s[suspect.index - 1 : last + 1]).max() > 0.4 * size_s)


def _mirrored(forward: Delays, suspect: Step, reverse: Delays) -> float | None:
    """How far the least reverse delay fell at `suspect`, if the least forward delay rose with it."""
    at_s = float(forward.at_s[suspect.index])
    rise_s, fall_s = _floor_change(forward, at_s), _floor_change(reverse, at_s)
    if rise_s is None or fall_s is None or rise_s * fall_s >= 0:
        return None
    return -fall_s


def _floor_change(delays: Delays, at_s: float) -> float | None:
    """The change of least delay across `at_s`, leaving out the packets that may have been under way."""
    since_s = delays.at_s - at_s
    before = delays.delay_s[(since_s > -WINDOW_S) & (since_s < 0)]
    after = delays.delay_s[(since_s > WINDOW_S / 2) & (since_s < 1.5 * WINDOW_S)]
    return float(after.min() - before.min()) if len(before) and len(after) else None


def _runs_backwards(forward: Delays, index: int) -> bool:
    """Whether arrivals jump back in time at `index` and at no packet nearby, as reordering would."""
    if not _NEIGHBOURS <= index <= len(forward) - _NEIGHBOURS:
        return False
    first = max(0, index - 25 * _NEIGHBOURS)
    near = slice(first, index + 25 * _NEIGHBOURS)
    arrivals_s = forward.at_s[near] + forward.delay_s[near]
    back = np.flatnonzero(np.diff(arrivals_s) < -MIN_STEP_S) + first + 1
    if back.tolist() != [index]:
        return False
    # Packets that were held up and overtaken begin with a jump as large, the other way.
    jumps_s = np.diff(forward.delay_s[near])
    return bool(jumps_s[: index - first - 1].max() < -0.7 * jumps_s[index - first - 1])
