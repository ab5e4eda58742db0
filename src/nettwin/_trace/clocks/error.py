"""The far clock's error, from plain series of delays. Packet traces and probes share this."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nettwin._trace.clocks.contest import upheld
from nettwin._trace.clocks.echo import BIN_S, CHANCE, EchoLine, echo_line, keeps_own_time
from nettwin._trace.clocks.envelope import envelope_skew, levels_floor
from nettwin._trace.clocks.series import Delays
from nettwin._trace.clocks.steps import Step, find_steps, remeasure, step_error_s
from nettwin._trace.packets import Floats

MAX_SKEW = 600e-6  # NTP slews by up to 500 ppm (RFC 5905, MAXFREQ), and a crystal adds up to 100
_MIN_SKEW = 2e-6  # a crystal's rate wanders by about this much with temperature, so no line fits closer
_MIN_DRIFT_S = 2 * BIN_S  # the least that the echo resolves
_MAX_DELAY_S = 2.0  # several hops by geostationary satellite take less
_SLACK_S = 0.001  # the coarsest stamps in common logs
_ECHO_SLACK_S = 0.4  # a paced sender or a slotted link can echo at a false lag


@dataclass(frozen=True, eq=False)
class ClockError:
    """`error_s` is how far ahead the far clock was for each forward packet; `notes` tell the user of it."""

    error_s: Floats
    notes: tuple[str, ...]


class _Tilt(NamedTuple):
    """`skew` is 0 unless it is clear; `guess` need not be. `lag_s` is the echo's at the first packet."""

    skew: float
    guess: float
    lag_s: float | None


def clock_error(
    forward: Delays,
    *,
    sends_s: Floats | None = None,
    reverse: Delays | None = None,
    least_rtt_s: float | None = None,
    base_delay_s: float | None = None,
    one_clock: bool = False,
) -> ClockError:
    """Find steps, skew and offset. `sends_s` is every send, lost or not, if ACKs may clock the sender.

    With `one_clock` nothing is looked for, and only a base delay moves the delays.
    """
    if one_clock:
        if base_delay_s is None:
            return ClockError(np.zeros(len(forward)), ())
        offset_s, note = _offset(float(forward.delay_s.min()), None, 0.0, base_delay_s)
        return ClockError(np.full(len(forward), offset_s), (note,))
    if sends_s is not None and keeps_own_time(sends_s):
        sends_s = None
    steps, (skew, _, lag_s) = steps_and_skew(forward, sends_s, reverse)
    notes = [
        f"the receiver's clock stepped {'forward' if step.size_s > 0 else 'back'} by "
        f"{_in_words(step.size_s)} at {forward.at_s[step.index]:.1f} s; the step was removed"
        for step in steps
    ]
    if skew:
        notes.append(
            f"the receiver's clock ran {abs(skew) * 1e6:.0f} ppm {'fast' if skew > 0 else 'slow'}; "
            "the drift was removed"
        )
    error_s = step_error_s(steps, len(forward)) + _drift_s(forward, skew)
    least_s = float((forward.delay_s - error_s).min())
    if least_rtt_s is None and reverse is not None:
        least_rtt_s = least_s + float(_corrected(reverse, forward, error_s).delay_s.min())
    slack_s = _SLACK_S
    if least_rtt_s is None and lag_s is not None:
        least_rtt_s, slack_s = least_s + lag_s, _ECHO_SLACK_S
    offset_s, note = _offset(least_s, least_rtt_s, slack_s, base_delay_s)
    return ClockError(error_s + offset_s, (*notes, note) if note else tuple(notes))


def reverse_error_s(reverse: Delays, forward: Delays, error_s: Floats) -> Floats:
    """The far clock's error when each reverse packet left, given its error for each forward packet."""
    delay_s = forward.delay_s - error_s
    arrivals_s = np.maximum.accumulate(forward.at_s + delay_s - delay_s.min())
    before, after = (
        error_s[(np.searchsorted(arrivals_s, reverse.at_s + shift_s) - 1).clip(0)] for shift_s in (-1.0, 1.0)
    )
    smooth_s = np.interp(reverse.at_s, arrivals_s, error_s)
    near_step = np.abs(after - before) > 4 * MAX_SKEW
    if near_step.all() or not near_step.any():
        return np.asarray(smooth_s)
    # Near a step, a packet left on the side of it that gives the more usual delay.
    usual_s = np.median((reverse.delay_s + smooth_s)[~near_step])
    earlier = np.abs(reverse.delay_s + before - usual_s) < np.abs(reverse.delay_s + after - usual_s)
    return np.where(near_step, np.where(earlier, before, after), smooth_s)


def steps_and_skew(
    forward: Delays, sends_s: Floats | None, reverse: Delays | None
) -> tuple[list[Step], _Tilt]:
    """Each hides the other, so they are measured in turn, and judged only when both are known."""
    stepless = _tilt(forward, [], sends_s, reverse)
    steps = find_steps(forward.less(_drift_s(forward, stepless.guess)), sends_s, reverse)
    if not steps:
        return [], stepless
    tilt = _tilt(forward, steps, sends_s, reverse)
    if sends_s is not None:
        repaired = forward.less(step_error_s(steps, len(forward)) + _drift_s(forward, tilt.guess))
        steps = [remeasure(step, repaired, sends_s) for step in steps]
        tilt = _tilt(forward, steps, sends_s, reverse)
    back = None if reverse is None else reverse.less(-_drift_s(reverse, tilt.skew))
    kept = upheld(steps, forward.less(_drift_s(forward, tilt.skew)), back)
    if kept != steps:
        tilt = _tilt(forward, kept, sends_s, reverse) if kept else stepless
    return kept, tilt


def _corrected(reverse: Delays, forward: Delays, error_s: Floats) -> Delays:
    return reverse.less(-reverse_error_s(reverse, forward, error_s))


def _drift_s(delays: Delays, skew: float) -> Floats:
    return np.asarray(skew * (delays.at_s - delays.at_s[0])) if skew else np.zeros(len(delays))


def _tilt(forward: Delays, steps: list[Step], sends_s: Floats | None, reverse: Delays | None) -> _Tilt:
    error_s = step_error_s(steps, len(forward))
    unstepped = forward.less(error_s) if steps else forward
    line = None if sends_s is None else echo_line(sends_s, unstepped, MAX_SKEW)
    skew = _echoed_skew(line, unstepped) if line else envelope_skew(unstepped)
    if line is None and reverse is not None:
        back = envelope_skew(_corrected(reverse, forward, error_s))
        if back is not None:
            # Skew tilts the two directions opposite ways. What tilts both alike is the path.
            skew = -back if skew is None else (skew - back) / 2
    lag_s = line.lag_s - line.skew * float(forward.at_s[0]) if line else None
    return _Tilt(_plausible(skew, forward), _plausible(line.skew if line else skew, forward), lag_s)


def _plausible(skew: float | None, delays: Delays) -> float:
    if skew is None or abs(skew) * np.ptp(delays.at_s) < _MIN_DRIFT_S:
        return 0.0
    return skew if _MIN_SKEW < abs(skew) < MAX_SKEW else 0.0


def _echoed_skew(line: EchoLine, delays: Delays) -> float | None:
    """The echo's tilt, if it beats a constant lag by more than chance, or the least delays tilt with it.

    Jitter and slots widen the echo, and some tilted line through a wide echo always gathers a little more.
    """
    if line.gain > CHANCE:
        # A busy way back tilts the echo too, but leaves a level floor level.
        tilted = delays.less(_drift_s(delays, line.skew))
        return None if levels_floor(tilted, -line.skew) else line.skew
    floor = envelope_skew(delays)
    if floor is not None and abs(floor - line.skew) < abs(floor) / 2:
        return floor
    return line.skew if levels_floor(delays, line.skew) else None


def _offset(
    least_s: float, least_rtt_s: float | None, slack_s: float, base_delay_s: float | None
) -> tuple[float, str]:
    """What to take off every delay, and the note that says so. A possible least delay is believed."""
    if base_delay_s is not None:
        return least_s - base_delay_s, _base_delay_note(least_s, base_delay_s)
    if least_rtt_s is not None and least_rtt_s <= 0:
        least_rtt_s = None
    if 0 <= least_s <= (_MAX_DELAY_S if least_rtt_s is None else least_rtt_s + slack_s):
        return 0.0, ""
    seen = f"the quickest packet arrived {_in_words(least_s)} {'before' if least_s < 0 else 'after'} it left"
    if least_rtt_s is None:
        return least_s, (
            f"the clocks disagree ({seen}) and the trace shows no round trip, so the delay is unknown and "
            "was set to 0; give the one-way delay with --base-delay"
        )
    return least_s - least_rtt_s / 2, (
        f"the clocks disagree ({seen}), so the delay was set to half the least round trip of "
        f"{_in_words(least_rtt_s)}; if the two directions differ, give the one-way delay with --base-delay"
    )


def _base_delay_note(least_s: float, base_delay_s: float) -> str:
    return (
        f"the least delay was set to the given base delay of {_in_words(base_delay_s)}; "
        f"the trace's own was {'-' if least_s < 0 else ''}{_in_words(least_s)}"
    )


def _in_words(time_s: float) -> str:
    return f"{abs(time_s) * 1e3:.1f} ms" if abs(time_s) < 1 else f"{abs(time_s):,.2f} s"
