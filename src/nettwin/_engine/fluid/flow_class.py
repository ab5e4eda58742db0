"""A class of like flows, stepped while any of them is active."""

from collections.abc import Sequence
from typing import Final, final

from librt.vecs import append, pop, vec
from mypy_extensions import i64

from nettwin._engine.core.events import NEVER, Event, Scheduler
from nettwin._engine.core.tally import Tally
from nettwin._engine.fluid.cohort import Cohort, FlowParameters
from nettwin._engine.fluid.path import PACKET_BYTES, Path
from nettwin._engine.fluid.steps import SHORTEST_STEP_S, Steps

_SHORTEST_STREAM_STEP_S: Final = 0.005


@final
class ActiveFlows:
    """How many flows run at each time: `each` for every span. `starts` and `ends` are each sorted."""

    def __init__(self, starts: Sequence[float], ends: Sequence[float], each: float) -> None:
        self._starts = vec[float](starts)
        self._ends = vec[float](ends)
        self._each = each
        self._started: i64 = 0
        self._ended: i64 = 0

    def count(self, now: float) -> float:
        while self._started < len(self._starts) and self._starts[self._started] <= now:
            self._started += 1
        while self._ended < len(self._ends) and self._ends[self._ended] <= now:
            self._ended += 1
        return float(self._started - self._ended) * self._each


@final
class FluidClass(Event):
    """Cohorts run from `starts`, which is sorted, to `ends`. Those running share the flows of `active`."""

    def __init__(
        self,
        scheduler: Scheduler,
        path: Path,
        parameters: FlowParameters,
        starts: Sequence[float],
        ends: Sequence[float],
        active: ActiveFlows,
    ) -> None:
        super().__init__()
        self._random = scheduler.random
        self._path = path
        self._parameters = parameters
        self._starts = vec[float](starts)
        self._ends = vec[float](ends)
        self._active = active
        self._next: i64 = 0
        self._cohorts = vec[Cohort]()
        # The ends of completed cohorts, whose flows `active` still counts: it knows no sizes.
        self._done_until = vec[float]()
        self._completed: i64 = 0
        self._completed_at = 0.0
        self._tally = Tally()
        self._steps = Steps(path, self._tally)
        if len(starts) > 0:
            scheduler.wake(self, starts[0])

    def tally(self, now: float) -> Tally:
        """The totals of all its flows. It is complete when the last of them is."""
        self._steps.settle(self._cohorts, now)
        if self._completed > 0 and self._completed == len(self._starts):
            self._tally.completed_at = self._completed_at if self._completed_at <= now else NEVER
        return self._tally

    def fire(self, now: float) -> float:
        self._steps.settle(self._cohorts, now)
        self._enrol(now)
        path = self._path
        next_start = self._starts[self._next] if self._next < len(self._starts) else NEVER
        if len(self._cohorts) == 0:
            path.rest(now)
            return next_start
        shortest_s = SHORTEST_STEP_S if self._parameters.controlled else _SHORTEST_STREAM_STEP_S
        step_s = self._steps.length_s(shortest_s)
        packets = 0.0
        for cohort in self._cohorts:
            packets += cohort.send(now, step_s, path)
        flows_each = self._active.count(now) / float(len(self._cohorts) + len(self._done_until))
        self._steps.begin(packets * flows_each * PACKET_BYTES, now, step_s)
        return now + step_s

    def _enrol(self, now: float) -> None:
        """Begin the cohorts that are due, and drop those that are over."""
        while self._next < len(self._starts) and self._starts[self._next] <= now:
            start_s, end_s = self._starts[self._next], self._ends[self._next]
            self._cohorts = append(
                self._cohorts, Cohort(self._parameters, start_s, end_s, self._path, self._random)
            )
            self._next += 1
        place: i64 = len(self._cohorts) - 1
        while place >= 0:
            cohort = self._cohorts[place]
            if cohort.completed_at < NEVER:
                self._completed += 1
                self._completed_at = max(self._completed_at, cohort.completed_at)
                self._done_until = append(self._done_until, cohort.end_s)
            if cohort.completed_at < NEVER or cohort.end_s <= now:
                self._cohorts[place] = self._cohorts[-1]
                self._cohorts, _ = pop(self._cohorts)
            place -= 1
        place = len(self._done_until) - 1
        while place >= 0:
            if self._done_until[place] <= now:
                self._done_until[place] = self._done_until[-1]
                self._done_until, _end = pop(self._done_until)
            place -= 1
