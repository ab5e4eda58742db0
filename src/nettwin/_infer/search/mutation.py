"""New candidates from good ones. A draw costs microseconds, where one of TPE's costs more than a run."""

import random
from collections.abc import Sequence
from typing import Final

from msgspec.structs import replace

from nettwin._infer.search.change_points import ChangePoints
from nettwin._infer.search.flow_space import Candidate, FlowSpace
from nettwin._model.twin.model import CrossFlow

_FRESH_SHARE: Final = 0.4  # of children, which owe nothing to a parent
_AT_STEP_SHARE: Final = 0.7
_NUDGE: Final = 0.05  # of the duration


class Mutator:
    """Flows start and end at the steps in `changes` most of the time, and else anywhere."""

    def __init__(self, space: FlowSpace, changes: ChangePoints, seed: int) -> None:
        self._space = space
        self._changes = changes
        self._duration_s = space.twin.duration_s
        self._random = random.Random(seed)

    def child(self, parents: Sequence[Candidate]) -> Candidate:
        # A protocol that serves the parents is tried more often, and none is left out.
        protocols = [*self._space.basis, *(flow.cc for parent in parents for flow in parent.flows)]
        parent = self._random.choice(parents)
        flows = list(parent.flows)
        if not flows or self._random.random() < _FRESH_SHARE:
            flows = [self._flow(protocols) for _ in range(self._random.randint(1, self._space.slots))]
        else:
            for _ in range(self._random.choice((1, 1, 2))):
                self._change(flows, protocols)
        within = self._space.candidate_at(self._space.point_of(flows))
        return Candidate(within.flows, parent.rate_shift, parent.buffer_shift)

    def _change(self, flows: list[CrossFlow], protocols: Sequence[str]) -> None:
        place = self._random.randrange(len(flows))
        flow, other = flows[place], self._flow(protocols)
        nudge_s = self._random.gauss(0.0, _NUDGE * self._duration_s)
        nudged = (
            replace(flow, start_s=flow.start_s + nudge_s),
            replace(flow, end_s=(flow.end_s or self._duration_s) + nudge_s),
        )
        choices = (
            [flow, other] if len(flows) < self._space.slots else [other],
            [] if len(flows) > 1 else [other],
            [replace(flow, cc=other.cc)],
            [replace(flow, start_s=other.start_s)],
            [replace(flow, end_s=other.end_s)],
            [self._random.choice(nudged)],
        )
        flows[place : place + 1] = self._random.choice(choices)

    def _flow(self, protocols: Sequence[str]) -> CrossFlow:
        start_s = self._time_s(self._changes.rises, -0.1, 0.85)
        return CrossFlow(self._random.choice(protocols), start_s, self._time_s(self._changes.falls, 0.3, 1.2))

    def _time_s(self, steps_s: Sequence[float], low: float, high: float) -> float:
        """`low` and `high` are shares of the duration. Past its ends, they make "throughout" likely."""
        if steps_s and self._random.random() < _AT_STEP_SHARE:
            return self._random.choice(steps_s)
        return self._random.uniform(low, high) * self._duration_s
