"""The echo of arrivals in the sends of an ACK-clocked sender.

Each arrival releases a send one reverse delay later. That lag holds no forward queueing, so it moves only
when a clock does.
"""

from dataclasses import dataclass

import numpy as np

from nettwin._trace.clocks.series import Delays
from nettwin._trace.packets import Floats

BIN_S = 0.00025  # about the jitter of a host's answer to an ACK; finer bins would only spread the echo
WINDOW_S = 2.0  # a drift of 100 ppm stays within one bin
_BINS = 1 << 14  # two windows: the arrivals, and lags up to as long again
_LAGS = _BINS // 2
_MAX_WINDOWS = 24  # bounds the work on a long trace
_MIN_PACKETS = 8  # fewer match any sends at some lag
_FADE_S = 0.03  # long against a bin, short against a window
CHANCE = 4.0  # standard deviations: the best of n lags reaches about sqrt(2 ln n) by chance
_CLEAR = 7.0  # lines are far more than lags, and each is laid through a window's own peak
_TAPER = np.linspace(1, 0, _BINS // 2 + 1)  # fades out the highest frequencies, which hold only jitter


@dataclass(frozen=True)
class EchoLine:
    """The lag over the whole trace: a send follows `send + delay + lag_s - skew * send`.

    `gain` is how much more echo the line gathers than any constant lag does, in standard deviations.
    """

    lag_s: float
    skew: float
    gain: float


def keeps_own_time(sends_s: Floats) -> bool:
    """Whether sends follow a timer, as probes do. Their period would echo, though no ACK clocks them."""
    off_s = np.abs(sends_s - np.linspace(sends_s[0], sends_s[-1], len(sends_s)))
    limit_s = 2 * float(sends_s[-1] - sends_s[0]) / len(sends_s) + 0.002
    # Counting settles most cases, and is far quicker than the quantile.
    return bool(2 * np.count_nonzero(off_s <= limit_s) >= len(off_s) and np.quantile(off_s, 0.9) <= limit_s)


def echo(sends_s: Floats, arrivals_s: Floats) -> Floats:
    """How strongly sends follow the first `WINDOW_S` of arrivals at each lag, in standard deviations."""
    if len(arrivals_s) < _MIN_PACKETS:
        return np.zeros(_LAGS)
    start_s = float(arrivals_s.min())
    first, last = np.searchsorted(sends_s, [start_s, start_s + (_BINS - 2) * BIN_S])
    arrivals_s = arrivals_s[arrivals_s < start_s + WINDOW_S]
    sent, arrived = np.fft.rfft([_counts(sends_s[first:last] - start_s), _counts(arrivals_s - start_s)])
    cross = sent * arrived.conj()
    # Keeping only the phase erases the false echoes at multiples of the transmission time.
    cross *= 1 / (np.abs(cross) + 1e-9)
    cross *= _TAPER
    strength = np.fft.irfft(cross)[:_LAGS]
    return strength / (float(strength.std()) + 1e-12)


def peak(strength: Floats) -> tuple[float, float]:
    """The strongest lag in seconds, placed between bins, and its strength."""
    best = int(strength[1:-1].argmax()) + 1
    before, top, after = strength[best - 1 : best + 2].tolist()
    shift = 0.5 * (after - before) / max(2 * top - before - after, abs(after - before), 1e-9)
    return (best + shift) * BIN_S, top


def echo_line(sends_s: Floats, forward: Delays, max_skew: float) -> EchoLine | None:
    """The straight line that the lag follows through the trace; None if sends do not echo arrivals."""
    least_s = float(forward.delay_s.min())
    arrivals_s = np.sort(forward.at_s + forward.delay_s - least_s, kind="stable")  # nearly in order
    span_s = float(arrivals_s[-1] - arrivals_s[0])
    count = int(np.clip(span_s // WINDOW_S, 1, _MAX_WINDOWS))
    starts_s = arrivals_s[0] + np.arange(count) * span_s / count
    edges = np.searchsorted(arrivals_s, [starts_s, starts_s + WINDOW_S]).T
    echoes = np.array([echo(sends_s, arrivals_s[first:last]) for first, last in edges])
    # A stall of a host that is both sender and receiver echoes at no lag at all.
    lags_s = np.arange(_LAGS) * BIN_S - least_s
    echoes[:, np.abs(lags_s) < 8 * BIN_S] = 0
    middles_s = starts_s + WINDOW_S / 2
    line_s, strength = _strongest_line(echoes, middles_s, max_skew)
    if strength < _CLEAR:
        return None
    found_s, weights = np.array([_peak_near(*each) for each in zip(echoes, line_s, strict=True)]).T
    seen = weights > 3
    if seen.sum() < 0.4 * count:
        return None
    if seen.sum() < 3:
        return EchoLine(float(np.median(found_s[seen])) - least_s, 0.0, 0.0)
    slope, lag_s = np.polyfit(middles_s[seen], found_s[seen], 1, w=weights[seen])
    level = float(echoes.sum(axis=0).max()) / count**0.5
    return EchoLine(float(lag_s) - least_s, -float(slope), strength - level)


def _strongest_line(echoes: Floats, at_s: Floats, max_skew: float) -> tuple[Floats, float]:
    """Each window's lag on the line that gathers most echo. Lines go through a window's own peak."""
    span_s = max(float(at_s[-1] - at_s[0]), WINDOW_S)
    reach = min(int(max_skew * span_s / BIN_S), _LAGS // 4)
    slopes = np.arange(-reach, reach + 1) / span_s
    rows = np.arange(len(at_s))
    best, best_sum = np.zeros(len(at_s)), 0.0
    for row, lag in enumerate(echoes.argmax(axis=1)):
        lines = np.rint(lag + np.outer(slopes, at_s - at_s[row])).astype(np.intp).clip(0, _LAGS - 1)
        sums = echoes[rows, lines].sum(axis=1)
        if sums.max() > best_sum:
            best, best_sum = lines[sums.argmax()] * BIN_S, float(sums.max())
    return best, best_sum / len(at_s) ** 0.5


def _peak_near(strength: Floats, lag_s: float) -> tuple[float, float]:
    first = min(max(round(lag_s / BIN_S) - 2, 0), _LAGS - 5)
    found_s, top = peak(strength[first : first + 5])
    return first * BIN_S + found_s, top


def _counts(times_s: Floats) -> Floats:
    """The packets in each bin, each packet shared between its two nearest bins. Times are 0 or more."""
    late = times_s / BIN_S
    bins = late.astype(np.intp)
    late -= bins
    early = 1 - late
    # The window's own edges would echo each other, so they are faded.
    end_s = times_s.max(initial=0)
    edge = np.flatnonzero((times_s < _FADE_S) | (times_s > end_s - _FADE_S - BIN_S))
    fade = np.minimum(np.minimum(times_s[edge], end_s - times_s[edge]) / _FADE_S, 1)
    early[edge] *= fade
    late[edge] *= fade
    counts = np.bincount(bins, early, _BINS).astype(np.float64, copy=False)
    counts[1:] += np.bincount(bins, late, _BINS - 1)
    return counts
