"""Delay and loss that follow a continuous-time Markov chain."""

import math
from collections.abc import Sequence
from typing import Final, final

from librt.random import Random
from librt.vecs import append, vec
from mypy_extensions import i64

from nettwin._engine.core.events import NEVER

LOST: Final = -1.0


def _running_totals(weights: Sequence[float]) -> vec[float]:
    totals = vec[float]()
    total = 0.0
    for weight in weights:
        total += max(weight, 0.0)
        totals = append(totals, total)
    return totals


@final
class DelayProcess:
    """Each state has a loss rate, and shares its equally likely `delays_s` with the others of its symbol.

    A delay is drawn when the symbol changes and every `interval_s`, not for each packet. Packets keep
    their order, so with a draw for each, a dense flow would see little but the largest delays.
    """

    def __init__(
        self,
        random: Random,
        generator: Sequence[Sequence[float]],
        start: Sequence[float],
        loss_rates: Sequence[float],
        delays_s: Sequence[Sequence[float]],
        interval_s: float,
    ) -> None:
        self._random = random
        self._jumps = vec[vec[float]]([_running_totals(row) for row in generator])
        self._loss_rates = vec[float](loss_rates)
        self._delays_s = vec[vec[float]]([vec[float](delays) for delays in delays_s])
        self._hidden_states: i64 = len(generator) // len(delays_s)
        self._interval_s = interval_s
        self._symbol: i64 = -1
        self._delay_s = 0.0
        self._redraw_at = interval_s * random.random()
        self._state: i64 = 0
        self._leaves_at = 0.0
        self._enter(_running_totals(start))

    def advance(self, now: float) -> None:
        """Make the jumps that are due by `now`."""
        while self._leaves_at <= now:
            self._enter(self._jumps[self._state])

    def sample(self, now: float) -> float:
        """The delay of a packet sent at `now`, or LOST. Time must not go back."""
        self.advance(now)
        if self._random.random() < self._loss_rates[self._state]:
            return LOST
        symbol = self._state // self._hidden_states
        if symbol != self._symbol or now >= self._redraw_at:
            self._symbol = symbol
            delays_s = self._delays_s[symbol]
            self._delay_s = delays_s[self._random.randrange(len(delays_s))]
            if now >= self._redraw_at:
                self._redraw_at += self._interval_s * float(
                    i64((now - self._redraw_at) / self._interval_s) + 1
                )
        return self._delay_s

    def _enter(self, totals: vec[float]) -> None:
        """Pick the next state by its weight, and how long it lasts."""
        last = len(totals) - 1
        mark = self._random.random() * totals[last]
        state: i64 = 0
        while state < last and totals[state] <= mark:
            state += 1
        self._state = state
        rate = self._jumps[state][last]
        self._leaves_at = (
            self._leaves_at - math.log(1.0 - self._random.random()) / rate if rate > 0.0 else NEVER
        )
