"""A rate that changes in steps, seen as the bytes that it has carried by each instant."""

from collections.abc import Iterable
from typing import final

from librt.vecs import append, vec
from mypy_extensions import i64

from nettwin._engine.core.events import NEVER


@final
class RateCurve:
    """Holds each rate (bytes a second) for `step_s`, from time 0, and starts again after the last."""

    def __init__(self, rates: Iterable[float], step_s: float) -> None:
        totals = vec[float]([0.0])
        total = 0.0
        for rate in rates:
            total += rate * step_s
            totals = append(totals, total)
        self._totals = totals
        self._step_s = step_s
        self._steps: i64 = len(totals) - 1
        self._cycle_bytes = total
        self._cursor: i64 = 0

    def bytes_by(self, now: float) -> float:
        """Bytes carried from time 0 to `now`."""
        position = now / self._step_s
        whole = i64(position)
        step = whole % self._steps
        before = self._totals[step]
        within = (self._totals[step + 1] - before) * (position - float(whole))
        return float(whole // self._steps) * self._cycle_bytes + before + within

    def time_of(self, total: float) -> float:
        """The first instant by which `total` bytes are carried. Fastest when calls move forward."""
        if total <= 0.0:
            return 0.0
        if self._cycle_bytes <= 0.0:
            return NEVER
        cycles = float(i64(total / self._cycle_bytes))
        rest = total - cycles * self._cycle_bytes
        if rest <= 0.0:
            cycles -= 1.0
            rest = self._cycle_bytes
        rest = min(rest, self._cycle_bytes)
        step = self._cursor if self._totals[self._cursor] < rest else i64(0)
        while self._totals[step + 1] < rest:
            step += 1
        self._cursor = step
        before = self._totals[step]
        part = (rest - before) / (self._totals[step + 1] - before)
        return (cycles * float(self._steps) + float(step) + part) * self._step_s
