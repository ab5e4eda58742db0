"""Mahimahi's link trace: on each line, a millisecond in which the link can carry one full packet."""

from itertools import pairwise

import numpy as np

from nettwin._errors import InputError
from nettwin._io.content import Content
from nettwin._trace.packets import Capacity, Floats

MAX_PERIOD_MS = 10**9
# Steps last 1 ms up to this many, and beyond it grow, so that a long trace stays quick to simulate.
_MOST_STEPS = 200_000
_OPPORTUNITY_KBIT = 12.0  # 1,500 IP bytes; the other 4 of Mahimahi's 1,504 are the TUN header
_SNIFFED_LINES = 3
_MOST_FALLS = 2  # a trace with a slip or two is still one, and its reader names the line


def sniff(content: Content) -> bool:
    """Whether the first lines each hold one whole number, and those do not go up and down, as delays do."""
    lines = [line for line in map(str.strip, content.head) if line and not line.startswith("#")]
    if not (lines and all(line.isascii() and line.isdigit() for line in lines[:_SNIFFED_LINES])):
        return False
    times = [float(line) for line in lines if line.isascii() and line.isdigit()]
    return sum(later < earlier for earlier, later in pairwise(times)) <= _MOST_FALLS


def read(content: Content) -> Capacity:
    """One period of the link's rate. The trace loops at its last time."""
    times_ms = _plain_times_ms(content.text)
    if times_ms is None:
        times_ms = _checked_times_ms(content)
    if not times_ms.any():
        raise InputError(f"{content.source}: a link trace loops at its last time, which must be above 0")
    return capacity_of(times_ms, float(times_ms[-1]))


def _plain_times_ms(text: bytes) -> Floats | None:
    """The quick way; None unless the file is sound and holds only numbers."""
    if text.translate(None, b"0123456789\n"):
        return None
    times_ms = np.fromstring(text, sep="\n")
    return times_ms if times_ms[-1] <= MAX_PERIOD_MS and (times_ms[1:] >= times_ms[:-1]).all() else None


def _checked_times_ms(content: Content) -> Floats:
    times_ms = [0]
    for number, line in enumerate(content.text.split(b"\n"), 1):
        word = line.strip()
        if not word or word.startswith(b"#"):
            continue
        if not (word.isdigit() and len(word) < 20 and times_ms[-1] <= int(word) <= MAX_PERIOD_MS):
            raise InputError(
                f"{content.source}, line {number}: {word[:40].decode(errors='replace')!r} does not belong in "
                f"a Mahimahi link trace; expected a whole millisecond from {times_ms[-1]:,} (times never "
                f"fall) to {MAX_PERIOD_MS:,}"
            )
        times_ms.append(int(word))
    return np.array(times_ms[1:], dtype=np.float64)


def capacity_of(opportunities_ms: Floats, period_ms: float) -> Capacity:
    """The rate in equal steps that fill the period exactly. An opportunity ends the step that it is in."""
    steps = max(1, min(round(period_ms), _MOST_STEPS))
    index = (np.ceil(opportunities_ms * steps / period_ms).astype(np.int64) - 1) % steps
    step_ms = period_ms / steps
    counts = np.bincount(index, minlength=steps).astype(np.float64)
    return Capacity(step_ms / 1e3, counts * (_OPPORTUNITY_KBIT / step_ms))
