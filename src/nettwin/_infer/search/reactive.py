"""Reactive cross traffic: the competing flows under which the training protocol repeats its trace.

The search has four stages. Guesses from the change points of the replayed series grow one flow at a
time. TPE goes on from them, over flows, rate and buffer. The remaining trials mutate the best so far.
One trace cannot single out its flows, so all the near-best are kept, and the steadiest of them leads.
"""

import heapq
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Final

from msgspec.structs import replace

from nettwin._infer.search.change_points import ChangePoints, find_change_points
from nettwin._infer.search.flow_space import Candidate, FlowSpace
from nettwin._infer.search.mutation import Mutator
from nettwin._infer.search.objective import Objective
from nettwin._model.twin.model import Alternative, CrossFlow, Twin
from nettwin._sim.ensemble import run_seed
from nettwin._sim.run import Workload, run_once
from nettwin._trace.packets import Floats, PacketTrace
from nettwin._units import BYTES_PER_MBIT

Progress = Callable[[int, int], None]

# By default a search simulates about this many packets.
_PACKET_BUDGET: Final = 12_000_000
_FEWEST_TRIALS: Final = 40
_MOST_TRIALS: Final = 96
_GUESSED_SHARE: Final = 0.6
_MOST_GUESSES: Final = 24
_LEAST_TPE_TRIALS: Final = 16
_TPE_SHARE: Final = 0.1
_LIKELY_PROTOCOLS: Final = 2  # guesses are few, and go to the protocols that did best alone
_TRIALS_PER_PARENT: Final = 8
_TRIALS_PER_KEPT: Final = 6
_MOST_KEPT: Final = 12
_NEAR_BEST: Final = 1.4
_FINALISTS: Final = 4
_FINAL_RUNS: Final = 2
# Rate and buffer are measured, not guessed: other values must cut the misfit by this factor to stand.
_MOVED_LINK_HANDICAP: Final = 2.0
# BBR's probing resembles the noise of a real trace, and a wrong BBR flow starves Reno and Cubic.
_BBR_HANDICAP: Final = 1.15
_GOOD_ENOUGH_MISFIT: Final = 0.1


@dataclass(frozen=True)
class SearchOptions:
    """Without `seeded`, TPE starts from random points and ignores the replayed series."""

    max_flows: int
    basis: Sequence[str]
    trials: int | None = None
    seed: int = 0
    seeded: bool = True


def find_flows(
    twin: Twin, trace: PacketTrace, workload: Workload, options: SearchOptions, progress: Progress | None
) -> Twin:
    """`twin`, which has a link and a replayed series, with competing flows and alternatives."""
    assert twin.forward.limit_mbps is not None and twin.cross_series is not None
    changes = ChangePoints([], [], [])
    if options.seeded:
        changes = find_change_points(twin, trace, options.max_flows)
    packets = twin.forward.limit_mbps * BYTES_PER_MBIT * twin.duration_s / twin.packet_bytes
    trials = options.trials or round(min(max(_PACKET_BUDGET / packets, _FEWEST_TRIALS), _MOST_TRIALS))
    # Where the queue shows no cross traffic, flows could only cover up a misfit that has another cause.
    slots = options.max_flows if changes.spans or not options.seeded else 0
    space = FlowSpace(twin, options.basis, slots, changes.spans)
    search = _Search(space, Objective(trace, twin), workload, options.seed, trials, progress)

    alone = search.score(Candidate())
    if slots or alone > _GOOD_ENOUGH_MISFIT:
        search.guess(changes)
        search.explore()
    if slots:
        search.mutate(Mutator(space, changes, options.seed))
    best, *others = (space.twin_of(candidate) for candidate in search.near_best())
    return replace(best, alternatives=tuple(Alternative(t.forward, t.cross_flows) for t in others))


def _leaders(ranked: Sequence[tuple[CrossFlow, ...]]) -> list[tuple[CrossFlow, ...]]:
    """The best guess, and the best without BBR: one BBR flow can win early by standing in for several."""
    plain = [flows for flows in ranked if all(flow.cc != "bbr" for flow in flows)]
    return list(dict.fromkeys([ranked[0], *plain[:1]]))


class _Search:
    def __init__(
        self,
        space: FlowSpace,
        objective: Objective,
        workload: Workload,
        seed: int,
        trials: int,
        progress: Progress | None,
    ) -> None:
        self._space = space
        self._objective = objective
        self._workload = workload
        self._seed = seed
        self._trials = trials
        self._progress = progress or (lambda done, total: None)
        self._total_runs = trials + _FINALISTS * _FINAL_RUNS
        self._runs = 0
        self._scores: dict[Candidate, float] = {}

    def score(self, candidate: Candidate) -> float:
        if candidate not in self._scores:
            self._scores[candidate] = self._handicapped(candidate, [self._run(candidate)])
        return self._scores[candidate]

    def guess(self, changes: ChangePoints) -> None:
        """One flow for each span of cross traffic, then one more at a time between its steps."""
        if not changes.spans:
            return
        layer = [
            tuple(flow for span in changes.spans for flow in self._space.flow(cc, *span))
            for cc in self._space.basis
        ]
        scores = {
            cc: self.score(Candidate(flows)) for cc, flows in zip(self._space.basis, layer, strict=True)
        }
        likely = [cc for cc in scores if cc in sorted(scores, key=scores.__getitem__)[:_LIKELY_PROTOCOLS]]
        rounds = self._space.slots - len(changes.spans)
        guesses = int(min(self._trials * _GUESSED_SHARE, _MOST_GUESSES))
        while layer:
            leaders = _leaders(sorted(layer, key=lambda flows: self.score(Candidate(flows))))
            allowance = (guesses - len(self._scores)) // rounds if rounds > 0 else 0
            further = product(self._further_flows(changes, likely), leaders)
            layer = [(*leader, flow) for flow, leader in further][: max(allowance, 0)]
            rounds -= 1

    def _further_flows(self, changes: ChangePoints, protocols: Sequence[str]) -> Iterator[CrossFlow]:
        """Flows from a rise to a fall, those of the largest steps first."""
        starts = [changes.spans[0][0], *changes.rises]
        ends = [changes.spans[0][1], *changes.falls]
        choices = product(enumerate(starts), enumerate(ends), enumerate(protocols))
        for (_, start_s), (_, end_s), (_, cc) in sorted(choices, key=lambda c: sum(rank for rank, _ in c)):
            yield from self._space.flow(cc, start_s, end_s)

    def explore(self) -> None:
        import optuna

        verbosity = optuna.logging.get_verbosity()
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        try:
            with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
                sampler = optuna.samplers.TPESampler(seed=self._seed % 2**32, multivariate=True)
            study = optuna.create_study(sampler=sampler)
            space = self._space.distributions()
            for candidate, score in self._scores.items():
                point = self._space.point_of(candidate.flows)
                study.add_trial(optuna.trial.create_trial(params=point, distributions=space, value=score))
            share = max(int(self._trials * _TPE_SHARE), _LEAST_TPE_TRIALS)
            for _ in range(min(share, self._trials - len(self._scores))):
                trial = study.ask(space)
                study.tell(trial, self.score(self._space.candidate_at(trial.params)))
        finally:
            optuna.logging.set_verbosity(verbosity)

    def mutate(self, mutator: Mutator) -> None:
        """Spend the remaining trials. A child that was seen before costs none, within reason."""
        for _ in range(3 * self._trials):
            if len(self._scores) < self._trials:
                self.score(mutator.child(self._best(self._trials // _TRIALS_PER_PARENT)))

    def near_best(self) -> list[Candidate]:
        """Those that came close to the best. One run's score is partly luck, so new runs choose the first."""
        kept = self._best(min(self._trials // _TRIALS_PER_KEPT, _MOST_KEPT))
        kept = [c for c in kept if self._scores[c] <= _NEAR_BEST * self._scores[kept[0]]]
        if len(kept) > 1:
            final = {
                c: self._scores[c] + 2 * self._handicapped(c, [self._run(c) for _ in range(_FINAL_RUNS)])
                for c in kept[:_FINALISTS]
            }
            kept[:_FINALISTS] = sorted(final, key=final.__getitem__)
        self._progress(self._total_runs, self._total_runs)
        return kept

    def _best(self, count: int) -> list[Candidate]:
        return heapq.nsmallest(max(count, 1), self._scores, key=self._scores.__getitem__)

    def _handicapped(self, candidate: Candidate, runs: Sequence[Floats]) -> float:
        misfit = max(self._objective.misfit(runs), 0.0)
        if any(flow.cc == "bbr" for flow in candidate.flows):
            misfit *= _BBR_HANDICAP
        return misfit * _MOVED_LINK_HANDICAP if candidate.moves_link else misfit

    def _run(self, candidate: Candidate) -> Floats:
        self._progress(min(self._runs, self._total_runs), self._total_runs)
        self._runs += 1
        run = run_once(self._space.twin_of(candidate), self._workload, run_seed(self._seed, self._runs))
        return self._objective.features(run.trace)
