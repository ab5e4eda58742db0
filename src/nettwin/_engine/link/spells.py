"""Spans of time in which a link is out, or loses packets."""

import math
from collections.abc import Sequence
from typing import final

from librt.random import Random
from librt.vecs import vec
from mypy_extensions import i64

from nettwin._engine.core.events import NEVER


class Spells:
    """The spell under way or next to come. Time must not go back."""

    def __init__(self) -> None:
        self.start = 0.0
        self.end = 0.0

    def covers(self, now: float) -> bool:
        while self.end <= now:
            self.step()
        return self.start <= now

    def step(self) -> None:
        raise NotImplementedError


@final
class RandomSpells(Spells):
    """Gaps and lengths are exponential, and time 0 is a moment like any other."""

    def __init__(self, mean_gap_s: float, mean_length_s: float, random: Random) -> None:
        super().__init__()
        self._mean_gap_s = mean_gap_s
        self._mean_length_s = mean_length_s
        self._random = random
        if random.random() * (mean_gap_s + mean_length_s) < mean_length_s:
            self.end = self._draw(mean_length_s)

    def step(self) -> None:
        self.start = self.end + self._draw(self._mean_gap_s)
        self.end = self.start + self._draw(self._mean_length_s)

    def _draw(self, mean_s: float) -> float:
        return -mean_s * math.log(1.0 - self._random.random())


@final
class ListedSpells(Spells):
    """`edges` are starts and ends in turn. They come again every `period_s`, unless that is zero."""

    def __init__(self, edges: Sequence[float], period_s: float) -> None:
        super().__init__()
        self._edges = vec[float](edges)
        self._period_s = period_s
        self._next: i64 = 0
        self._offset_s = 0.0

    def step(self) -> None:
        if self._next == len(self._edges):
            if self._period_s == 0.0:
                self.start = self.end = NEVER
                return
            self._next = 0
            self._offset_s += self._period_s
        self.start = self._offset_s + self._edges[self._next]
        self.end = self._offset_s + self._edges[self._next + 1]
        self._next += 2
