"""When other flows ran, drawn from what the proposer says of each step."""

import math
import random
from collections.abc import Sequence
from itertools import accumulate
from typing import Final

import numpy as np

from nettwin._infer.contest.proposer import COUNTS, Reading
from nettwin._model.twin.model import CrossFlow
from nettwin._trace.packets import Floats

_DOUBT: Final = 0.01  # the proposer may be wrong about any step
_SHORTEST_SHARE: Final = 0.1  # of the trace; signs of a flow for less long may be a stall
_CHANGES: Final = 2.0  # starts and ends expected in a trace
_INDEPENDENT_STEPS: Final = 5  # neighbours are read from the same packets, so a trace has few verdicts
_STEP_WEIGHT: Final = 0.5  # in draws, for the same reason


class Schedule:
    """The number of flows is a Markov chain over the steps, and is drawn by backward sampling."""

    def __init__(self, reading: Reading, duration_s: float, basis: Sequence[str], most: int) -> None:
        self.duration_s = duration_s
        self._basis, self._most = basis, most
        self._counts = reading.counts + _DOUBT
        self._flags = {name: reading.flag(name) for name in ("bbr", "reno", "upload")}
        steps = len(self._counts)
        self.chance_of_any = float(np.quantile(1 - reading.counts[:, 0], 1 - _SHORTEST_SHARE))
        self._step_s = duration_s / steps
        self._middles_s = (np.arange(steps) + 0.5) * self._step_s
        states = np.arange(min(COUNTS, most + 1))
        self._moves = (_CHANGES / steps / 2) ** np.abs(np.subtract.outer(states, states))
        self._filtered = []
        belief = np.ones(len(states))
        for evidence in self._counts[:, states] ** _STEP_WEIGHT:
            belief = (belief @ self._moves) * evidence
            belief /= belief.sum()
            self._filtered.append(belief)

    def draw(self, chance: random.Random, likeliest: bool = False) -> tuple[CrossFlow, ...]:
        counts: list[int] = []
        for belief in reversed(self._filtered):
            odds = (belief * self._moves[counts[-1]] if counts else belief).tolist()
            counts.append(odds.index(max(odds)) if likeliest else chance.choices(range(len(odds)), odds)[0])
        spans = []
        running: list[int] = []
        for step, count in enumerate([*reversed(counts), 0]):
            running += [step] * (count - len(running))
            while len(running) > count:
                spans.append((running.pop(chance.randrange(len(running))), step))
        longest = sorted(spans, key=lambda span: span[0] - span[1])[: self._most]
        return tuple(self.flow(self._step_s * first, self._step_s * last, chance) for first, last in longest)

    def flow(self, start_s: float, end_s: float, chance: random.Random) -> CrossFlow:
        """A flow over that span, of a protocol drawn by the signs of each there."""
        start_s, end_s = self.span(start_s, end_s)
        odds = self._protocol_chances(start_s, end_s)
        return CrossFlow(chance.choices(self._basis, odds)[0], start_s, end_s, hop=chance.randrange(2))

    def span(self, start_s: float, end_s: float) -> tuple[float, float]:
        """Within the trace, and at least a step long."""
        start_s = round(min(max(start_s, 0.0), self.duration_s - self._step_s), 3)
        return start_s, min(round(max(end_s, start_s + self._step_s) + 5e-4, 3), self.duration_s)

    def is_brief(self, flow: CrossFlow) -> bool:
        return (flow.end_s or self.duration_s) - flow.start_s < _SHORTEST_SHARE * self.duration_s

    def upload(self) -> tuple[float, float]:
        """The one span that holds the most signs of an upload."""
        signs = self._flags["upload"]
        totals = [0.0, *accumulate((signs - signs.max() / 2).tolist())]
        last = int(np.argmax(totals - np.minimum.accumulate(totals)))
        return self.span(int(np.argmin(totals[: last + 1])) * self._step_s, last * self._step_s)

    def cost(self, flows: Sequence[CrossFlow]) -> float:
        """In nats."""
        running = sum((self._during(flow.start_s, flow.end_s) for flow in flows), np.zeros(len(self._counts)))
        chances = self._counts[np.arange(len(running)), np.minimum(running, COUNTS - 1).astype(np.intp)]
        protocols = (
            self._protocol_chances(flow.start_s, flow.end_s)[self._basis.index(flow.cc)] for flow in flows
        )
        return -_INDEPENDENT_STEPS * float(np.log(chances).mean()) - math.fsum(map(math.log, protocols))

    def _during(self, start_s: float, end_s: float | None) -> Floats:
        return ((start_s <= self._middles_s) & (self._middles_s < (end_s or math.inf))).astype(float)

    def _protocol_chances(self, start_s: float, end_s: float | None) -> list[float]:
        during = self._during(start_s, end_s)
        flows = max(float(during @ self._counts @ np.arange(COUNTS)), _DOUBT)
        shares = {name: float(during @ self._flags[name]) / flows for name in ("bbr", "reno")}
        odds = [max(shares.get(cc, 1 - sum(shares.values())), _DOUBT) for cc in self._basis]
        return [one / sum(odds) for one in odds]
