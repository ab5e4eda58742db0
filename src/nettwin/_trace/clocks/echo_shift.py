"""Whether the echo's lag differs between the two sides of a jump in delay."""

from itertools import pairwise

import numpy as np

from nettwin._trace.clocks.echo import BIN_S, CHANCE, WINDOW_S, echo, peak
from nettwin._trace.clocks.series import Delays
from nettwin._trace.packets import Floats

_WINDOWS_A_SIDE = 6  # more would gather a weak echo, but smear it where the drift is not yet removed
SIDE_S = _WINDOWS_A_SIDE * WINDOW_S
_CLEAR = CHANCE + 0.5  # only just above chance, as a step that the echo proposes must still be upheld
_OVER_NO_STEP = 1.3  # peaks of one echo differ by up to this much from side to side
_CANDIDATES = 8  # delayed ACKs and bursts split an echo into several peaks, each a bin or two wide
_OWN_ECHO_S = 0.002  # how far a steady delay strays
_OF_STRONGEST = 0.6  # lesser peaks are a round trip away from the echo, and follow the queue
_QUEUE_CHANGES_S = (0.013, 0.03)  # how much of a jump may be the queue's: usually, and at most


class EchoSides:
    """Compares the echo before and after a packet. It keeps each window's echo for the next question."""

    def __init__(self, forward: Delays, sends_s: Floats) -> None:
        self._forward, self._sends_s = forward, sends_s
        self._windows: dict[tuple[int, int], tuple[int, Floats]] = {}

    def step(self, index: int, jump_s: float) -> tuple[float, float] | None:
        """The clock's step, near `jump_s`, before packet `index`, and the strength of the echo that shows it.

        The step is 0 if there is none. With no echo the answer is None.
        """
        (first_a, before), (first_b, after) = self._side(index, -1), self._side(index, 1)

        def best_match(shift_s: float, reach_s: float) -> tuple[float, float]:
            shift, reach = round(shift_s / BIN_S) + first_b - first_a, int(reach_s / BIN_S) + 1
            strength, lag_a, lag_b = _best_pair(before, after, shift, reach)
            return strength, (first_a - first_b) * BIN_S + lag_a - lag_b

        unmoved, _ = best_match(0, BIN_S)
        for change_s in _QUEUE_CHANGES_S:
            moved, size_s = best_match(jump_s, min(max(0.5 * abs(jump_s), 0.002), change_s))
            if moved and (jump_s == 0 or moved > _OVER_NO_STEP * unmoved):
                return size_s, moved**0.5
        return (0.0, unmoved**0.5) if unmoved else None

    def _side(self, index: int, way: int) -> tuple[int, Floats]:
        """The summed echo of the windows on one side of `index`, and the lag of its first bin, in bins."""
        at_s = self._forward.at_s
        nearest = round(at_s[index] / WINDOW_S + way / 2 * 1.5)
        edges_s = (nearest + way * np.arange(_WINDOWS_A_SIDE)) * WINDOW_S
        edges = [index, *np.searchsorted(at_s, edges_s).tolist()]
        spans = [(min(pair), max(pair)) for pair in pairwise(edges) if pair[0] != pair[1]]
        windows = [self._window(*span) for span in spans or [(index - 1, index)]]
        first, total = windows[0][0], np.zeros_like(windows[0][1])
        for start, strength in windows:
            shift = start - first
            if 0 <= shift < len(total):
                total[shift:] += strength[: len(total) - shift]
            elif 0 < -shift < len(total):
                total[:shift] += strength[-shift:]
        # Where the delay is steady, arrivals echo their own sends. That echo follows every jump in delay.
        own_delay_s = self._forward.delay_s[index if way > 0 else index - 1]
        total[np.abs((first + np.arange(len(total))) * BIN_S + own_delay_s) < _OWN_ECHO_S] = 0
        return first, total / len(windows) ** 0.5

    def _window(self, first: int, last: int) -> tuple[int, Floats]:
        if (first, last) not in self._windows:
            delay_s = self._forward.delay_s[first:last]
            least = int(delay_s.min() // BIN_S)
            arrivals_s = self._forward.at_s[first:last] + delay_s - least * BIN_S
            self._windows[first, last] = -least, echo(self._sends_s, arrivals_s)
        return self._windows[first, last]


def _best_pair(before: Floats, after: Floats, shift: int, reach: int) -> tuple[float, float, float]:
    """The strongest two clear peaks that lie `shift` bins apart, within `reach`: product and both lags."""
    best = (0.0, 0.0, 0.0)
    leading = _OF_STRONGEST * max(before.max(), after.max())
    for lag in np.argpartition(before, -_CANDIDATES)[-_CANDIDATES:].tolist():
        first, last = max(lag - shift - reach - 1, 0), min(lag - shift + reach + 2, len(after))
        if last - first < 3 or not 2 <= lag < len(before) - 2:
            continue
        lag_a, strength_a = peak(before[lag - 2 : lag + 3])
        if strength_a <= _CLEAR:
            continue
        lag_b, strength_b = peak(after[first:last])
        if max(strength_a, strength_b) > leading and strength_b > _CLEAR:
            best = max(best, (strength_a * strength_b, (lag - 2) * BIN_S + lag_a, first * BIN_S + lag_b))
    return best
