"""What the stages of one direction of a hop come to: the script's lines, and the player's jobs."""

import math
from dataclasses import dataclass, field
from typing import Final

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nettwin._export.long_run import Floats, mean_rates_mbps, period_s
from nettwin._export.netem.layout import Layout
from nettwin._export.path import Way
from nettwin._model.twin.model import RateSeries, Spells

SHORTEST_STEP_S: Final = 0.05

_SHORTEST_SPELL_S: Final = 0.005  # a change through tc takes about a millisecond


@dataclass
class Stages:
    """The lines for `way`, with its tables, omissions, and jobs. Each job names its namespace."""

    way: Way
    layout: Layout
    mtu_bytes: int
    dropped: list[str]
    lines: list[str] = field(default_factory=list)
    tables: dict[str, str] = field(default_factory=dict)
    jobs: dict[str, dict[str, object]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.way.name

    def add(self, stage: str, qdisc: str, parent: str = "root handle 1:") -> None:
        space, device = self.layout.place(self.way, stage)
        self.lines.append(f"qdisc {space} {device} {parent} {qdisc}")

    def vary(self, stage: str, qdisc: str, span_s: float, at_s: ArrayLike, **columns: list[int]) -> None:
        """At each of `at_s`, over and over, the stage becomes `qdisc` filled in from the `columns`."""
        timing = {"period_s": span_s, "at_s": np.asarray(at_s).round(6).tolist()}
        self.job(stage).update(timing, command=self._change(stage, qdisc), columns=[*columns], **columns)

    def interrupt(self, stage: str, usual: str, qdisc: str, spells: Spells, what: str) -> None:
        """The stage becomes `qdisc` in the listed spells. Between them it is `usual`, unless it varies."""
        job = self.job(stage)
        if "command" not in job:
            self.vary(stage, usual, 0.0, [0.0])
        timing = {"spans_s": spells.spans_s, "period_s": spells.period_s or 0.0}
        job["spells"] = {"command": self._change(stage, qdisc), **timing}
        if np.diff(spells.spans_s).mean() < _SHORTEST_SPELL_S:
            self.dropped.append(f"The {self.name} {what} are shorter than the player can time: about 5 ms.")

    def job(self, stage: str) -> dict[str, object]:
        key = self.way.key if stage == "rate" else f"{self.way.key}.{stage}"
        space = self.layout.place(self.way, stage).space
        return self.jobs.setdefault(key, {"kind": "change", "space": space})

    def steps(self, what: str, series: RateSeries, scale: float) -> tuple[Floats, NDArray[np.intp], float]:
        """The series times `scale`, in steps that the player can follow; where it changes; and a step."""
        span_s = period_s(series)
        count = min(len(series.mbps), max(1, math.floor(span_s / SHORTEST_STEP_S + 1e-9)))
        if count < len(series.mbps):
            self.dropped.append(f"The {self.name} {what} is averaged over steps of about 50 ms.")
        values = np.round(mean_rates_mbps(series, span_s, count) * scale)
        return values, np.flatnonzero(np.diff(values, prepend=-1.0)), span_s / count

    def _change(self, stage: str, qdisc: str) -> str:
        return f"qdisc change dev {self.layout.place(self.way, stage).device} root handle 1: {qdisc}"


def percent(probability: float) -> str:
    return f"{100 * min(probability, 1.0):.8f}%"
