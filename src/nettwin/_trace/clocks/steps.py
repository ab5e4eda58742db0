"""Jumps in delay that may be steps of the far clock."""

from dataclasses import dataclass, replace

import numpy as np

from nettwin._trace.clocks.echo import WINDOW_S
from nettwin._trace.clocks.echo_shift import EchoSides
from nettwin._trace.clocks.series import Delays
from nettwin._trace.packets import Floats

MIN_STEP_S = 0.008  # smaller jumps are everyday: one packet takes this long at 1.5 Mbit/s
_SUSPECTS = 12  # with the next, bounds the work
_MAX_STEPS = 20
_NEIGHBOURS = 8  # more packets than one late wake-up of a host holds back
_NEARBY = 200  # packets; a path that reorders at all does so again within these
_OUTAGE_S = 0.15  # a little under Linux's least retransmission timeout, which silences a sender


@dataclass(frozen=True)
class Step:
    """The far clock moved ahead by `size_s` just before the forward packet `index` arrived.

    `echo` is the strength of the echo that shows it, in standard deviations.
    """

    index: int
    size_s: float
    echo: float = 0.0


def step_error_s(steps: list[Step], count: int) -> Floats:
    """What `steps` add to each of `count` delays."""
    error_s = np.zeros(count)
    for step in steps:
        error_s[step.index :] += step.size_s
    return error_s


def find_steps(forward: Delays, sends_s: Floats | None, reverse: Delays | None) -> list[Step]:
    """The lasting jumps in delay that other evidence suggests are the clock's."""
    steps: list[Step] = []
    while len(steps) < _MAX_STEPS:
        confirmed = []
        sides = None if sends_s is None else EchoSides(forward, sends_s)
        for suspect in _suspects(forward):
            if any(step.index == suspect.index for step in steps) or _sender_paused(forward, suspect):
                continue
            found = _measure(forward, suspect, sides, None if _near(forward, suspect, steps) else reverse)
            if found is None or abs(found.size_s) < MIN_STEP_S:
                continue
            mismatch = abs(suspect.size_s / found.size_s - 1)
            if mismatch < 0.6:
                confirmed.append((abs(found.size_s) * (1 - mismatch), found))
        if not confirmed:
            break
        # Jumps near a step see its evidence too, so take the one that explains most and look again.
        steps.append(max(confirmed, key=lambda each: each[0])[1])
        forward = forward.less(step_error_s(steps[-1:], len(forward)))
    return sorted(steps, key=lambda step: step.index)


def remeasure(step: Step, repaired: Delays, sends_s: Floats) -> Step:
    """`step` with the remainder that the echo still shows once steps and skew are removed."""
    left = EchoSides(repaired, sends_s).step(step.index, 0)
    return step if left is None else replace(step, size_s=step.size_s + left[0], echo=max(step.echo, left[1]))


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


def _measure(forward: Delays, suspect: Step, sides: EchoSides | None, reverse: Delays | None) -> Step | None:
    """How far the clock moved at `suspect`, by the best evidence that there is."""
    if sides and (echoed := sides.step(suspect.index, suspect.size_s)):
        return Step(suspect.index, *echoed)
    if reverse is not None and (size_s := _mirrored(forward, suspect, reverse)) is not None:
        return Step(suspect.index, size_s)
    return suspect if runs_backwards(forward, suspect.index) else None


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


def overtakes_alone(forward: Delays, index: int, by_s: float) -> bool:
    """Whether packet `index`, and none nearby, arrives more than `by_s` ahead of the one sent before it."""
    near = slice(max(0, index - _NEARBY), index + _NEARBY)
    back = np.flatnonzero(np.diff(forward.at_s[near] + forward.delay_s[near]) < -by_s) + near.start + 1
    return back.tolist() == [index]


def runs_backwards(forward: Delays, index: int) -> bool:
    """Whether arrivals jump back in time at `index` and at no packet nearby, as reordering would."""
    if not _NEIGHBOURS <= index <= len(forward) - _NEIGHBOURS:
        return False
    if not overtakes_alone(forward, index, MIN_STEP_S):
        return False
    # Packets that were held up and overtaken begin with a jump as large, the other way.
    jumps_s = np.diff(forward.delay_s[max(0, index - _NEARBY) : index + 1])
    return bool(jumps_s[:-1].max() < -0.7 * jumps_s[-1])
