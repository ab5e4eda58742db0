"""Measured beside expected delays: one-way on one clock, round trips where the clocks differ."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nettwin._emulate.fidelity.link_log import LinkLog
from nettwin._trace.packets import Floats

# Clocks that run 100 ppm apart add 0.1 ms to a pair with this gap.
MAX_PAIR_GAP_S = 1.0
_LEAST_DELAY_S = 1e-6


@dataclass(frozen=True, eq=False)
class Samples:
    """Delays in order of `at_s`, the time of sending. `independent` counts a reused partner once."""

    at_s: Floats
    measured_s: Floats
    expected_s: Floats
    independent: int
    round_trip: bool = False

    def __len__(self) -> int:
        return len(self.at_s)

    @property
    def excess_ms(self) -> Floats:
        """Measured less expected: negative for a packet that came early."""
        return (self.measured_s - self.expected_s) * 1e3

    @property
    def error_percent(self) -> Floats:
        percent: Floats = 0.1 * np.abs(self.excess_ms) / np.maximum(self.expected_s, _LEAST_DELAY_S)
        return percent


def samples_of(log: LinkLog, reverse: LinkLog | None) -> Samples:
    """The delays by which `log` can be judged. `reverse` is the other direction of the same link."""
    sent_s, received_s, expected_s = _delivered(log)
    if log.one_clock:
        return Samples(sent_s, received_s - sent_s, expected_s, len(sent_s))
    back_sent_s, back_received_s, back_expected_s = _delivered(log if reverse is None else reverse)
    if reverse is None or not len(back_sent_s):
        return Samples(sent_s[:0], sent_s[:0], sent_s[:0], 0, round_trip=True)
    # Both of these times are on the far machine's clock.
    partner = _nearest(back_sent_s, received_s)
    close = np.abs(back_sent_s[partner] - received_s) <= MAX_PAIR_GAP_S
    partner = partner[close]
    measured_s = (back_received_s[partner] - sent_s[close]) - (back_sent_s[partner] - received_s[close])
    expected_s = expected_s[close] + back_expected_s[partner]
    return Samples(sent_s[close], measured_s, expected_s, int(np.count_nonzero(np.bincount(partner))), True)


def _delivered(log: LinkLog) -> tuple[Floats, Floats, Floats]:
    rows = np.flatnonzero(~np.isnan(log.received_s + log.expected_s))
    rows = rows[np.argsort(log.sent_s[rows], kind="stable")]
    return log.sent_s[rows], log.received_s[rows], log.expected_s[rows]


def _nearest(ordered: Floats, values: Floats) -> NDArray[np.intp]:
    after = np.minimum(np.searchsorted(ordered, values), len(ordered) - 1)
    before = np.maximum(after - 1, 0)
    return np.where(values - ordered[before] < ordered[after] - values, before, after)
