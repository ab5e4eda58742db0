"""The contest itself: draw candidates, mutate the best, make each part pay for itself, and weigh the rest.

One run's misfit is partly luck. So a leader is run again until it holds its place, and the last decisions are
taken on fresh runs, which played no part in choosing the candidates.
"""

import math
import random
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Final, NamedTuple

import numpy as np

from nettwin._infer.contest.build import Ground, build
from nettwin._infer.contest.mutation import Mutator
from nettwin._infer.contest.objective import Objective
from nettwin._infer.contest.proposal import DOUBTED, Proposal
from nettwin._infer.contest.rules import Progress
from nettwin._infer.contest.structure import Structure
from nettwin._sim.ensemble import run_seed
from nettwin._trace.packets import Floats

# The search simulates about this many packets, which takes three seconds, within these numbers of runs.
_PACKET_BUDGET: Final = 9_000_000
_FEWEST_TRIALS: Final = 110
_MOST_TRIALS: Final = 300
_MOST_PACKETS: Final = 60_000_000  # at gigabits, even the fewest would take minutes
_BASE_TRIALS: Final = 12  # and this many more for each value that no estimator gave
_TRIALS_PER_UNKNOWN: Final = 30
# Values of several parts must come right together, which takes longer. This many more still fit in 5 s.
_CROWDED_PARTS: Final = 2
_CROWDED_TRIALS: Final = 1.6
_DRAWN_SHARE: Final = 0.3  # of the trials
_PARENTS: Final = 8  # more than one, since their order is partly luck
_LEADER_RUNS: Final = 3  # the fewest that give a spread worth having
_FINALISTS: Final = 10  # about as many as a prediction has runs for
_FINAL_RUNS: Final = 3  # five, with twice the trials, gained nothing on the recorded drop-tail paths
# Each claim must gain this many nats. One that the proposer doubts must also gain this share of what the
# leaders leave unexplained: on a path that nothing matches, almost any part can hide a little of the misfit.
_LEAST_CHARGE: Final = 1.5
_CHARGED_SHARE: Final = 0.2
_LEAST_DOUBT: Final = 0.4  # such a path is unlike the proposer's examples too, so it may be sure and wrong
_HOPELESS: Final = 12.0  # nats behind the leader: four times the noise of one run
# A weight falls by e for this many nats. It is above one since scores are noisy.
TEMPERATURE: Final = 3.0


class Placed(NamedTuple):
    """`behind` is in nats; the winner's is 0."""

    structure: Structure
    behind: float


@dataclass(eq=False)
class _Entry:
    structure: Structure
    surprise: float
    claims: list[float]
    unexplained: float
    grossness: float = 0.0  # of its closest run; a claim that leaves a gross error has bought little
    runs: list[Floats] = field(default_factory=list)
    misfits: list[float] = field(default_factory=list)
    fresh: list[Floats] = field(default_factory=list)

    @property
    def cost(self) -> float:
        most = _CHARGED_SHARE * self.unexplained * (1 + self.grossness)
        charges = (
            max(_LEAST_CHARGE, most * max(1 - chance / DOUBTED, _LEAST_DOUBT)) for chance in self.claims
        )
        return self.surprise + sum(charges)

    @property
    def score(self) -> float:
        return self.cost + sum(self.misfits) / len(self.misfits)


class Contest:
    def __init__(
        self, ground: Ground, objective: Objective, proposal: Proposal, progress: Progress | None
    ) -> None:
        self.ground, self._objective, self.proposal = ground, objective, proposal
        self._chance = random.Random(run_seed(proposal.rules.seed, 0))
        affordable = round(min(max(_PACKET_BUDGET / objective.packets, _FEWEST_TRIALS), _MOST_TRIALS))
        self._trials = proposal.rules.trials or min(
            affordable, _BASE_TRIALS + int(_MOST_PACKETS / objective.packets)
        )
        self._total = self._trials + _FINALISTS * _FINAL_RUNS
        self._progress = progress or (lambda done, total: None)
        self._runs = 0
        self._unexplained = 0.0
        self._entries: dict[tuple[object, ...], _Entry] = {}

    def hold(self) -> list[Placed]:
        """The winner, then the other finalists, best first."""
        self._choose_rate()
        self._open()
        self._refine()
        return self._final()

    def hold_undoubted(self, winner: Structure) -> list[Placed] | None:
        """Another final, without the claims that the proposer doubts; None if `winner` makes none."""
        kept = {key: one for key, one in self._entries.items() if min(one.claims, default=1) >= DOUBTED}
        if winner.key() in kept or not kept:
            return None
        self._entries = kept
        return self._final()

    def finish(self) -> None:
        self._progress(self._total, self._total)

    def misfit(self, structure: Structure) -> float:
        """On fresh runs, and whatever the proposer thinks of it."""
        entry = self._enter(structure)
        return self._fresh_score(entry) - entry.cost

    def _choose_rate(self) -> None:
        """Where readings of the rate disagree, the likeliest structure is run at each."""
        readings = self.proposal.rate_readings()
        if len(readings) > 1:
            likeliest = self.proposal.likeliest(self._chance)
            readings.sort(key=lambda mbps: self.misfit(likeliest.with_value("rate_mbps", mbps)))
            self._entries.clear()
        if readings:
            self.proposal.take_rate(readings[0])

    def _open(self) -> None:
        for structure in self.proposal.simplest():
            self._enter(structure)
        self._enter(self.proposal.likeliest(self._chance))
        for _ in range(self._trials):
            if self._runs < _DRAWN_SHARE * self._needed():
                self._enter(self.proposal.draw(self._chance))
        self._learn_spread()

    def _refine(self) -> None:
        mutator = Mutator(self.proposal, self._chance)
        self._total = max(self._total, self._needed() + _FINALISTS * _FINAL_RUNS)
        for _ in range(5 * self._trials):  # a child that was seen before costs no run
            if self._runs >= self._needed():
                break
            best = self._best(_PARENTS)
            if len(best[0].runs) < _LEADER_RUNS:
                self._run(best[0])
            else:
                self._enter(mutator.child(best[int(len(best) * self._chance.random() ** 2)].structure))
        self._learn_spread()

    def _final(self) -> list[Placed]:
        near = self._best(min(_FINALISTS, 1 + self._trials // _FINAL_RUNS**2))
        scores = {one: self._fresh_score(one) for one in near if one.score < near[0].score + _HOPELESS}
        winner = min(scores, key=scores.__getitem__)
        tried = {winner}
        while True:
            simpler = [one for one in map(self._enter, self._simpler(winner.structure)) if one not in tried]
            tried.update(simpler)
            hopeful = [one for one in simpler if one.score < winner.score + _HOPELESS]
            scores |= {one: self._fresh_score(one) for one in hopeful}
            better = min(hopeful, key=scores.__getitem__, default=None)
            if better is None or scores[better] > scores[winner]:
                break
            winner = better
        ranked = sorted(scores, key=lambda one: (one is not winner, scores[one]))
        return [Placed(one.structure, max(scores[one] - scores[winner], 0.0)) for one in ranked]

    def _simpler(self, structure: Structure) -> Iterator[Structure]:
        """Each without its AQM, one part or one flow, or with an estimator's value back in its place."""
        proposal = self.proposal
        for part in sorted(structure.parts.intersection(proposal.open)):
            yield structure.toggled(part).tidied()
        yield replace(structure, queue="fifo").tidied()
        for place in range(len(structure.flows)):
            yield replace(structure, flows=structure.flows[:place] + structure.flows[place + 1 :]).tidied()
        for name in filter(proposal.trusts, structure.in_use()):
            yield structure.with_value(name, proposal.usual(name))

    def _needed(self) -> int:
        """The runs that the search deserves, given how much of the leader is guessed."""
        if self.proposal.rules.trials:
            return self._trials
        leader = self._best(1)[0].structure
        guessed = (
            name for name in leader.in_use() if leader.values[name] != self.proposal.measured.values.get(name)
        )
        unknowns = len(list(guessed)) + 3 * len(leader.flows) + 2 * ("upload" in leader.parts)
        doubts = sum(min(share, 1 - share) for share in self.proposal.open.values())
        doubts += 1 - max(self.proposal.queues.values())
        deserved = min(_BASE_TRIALS + _TRIALS_PER_UNKNOWN * (unknowns + max(doubts, 0.0)), self._trials)
        parts = len(leader.parts - {"ack slots"}) + (leader.queue != "fifo") + bool(leader.flows)
        return round(deserved * (_CROWDED_TRIALS if parts >= _CROWDED_PARTS else 1))

    def _best(self, count: int) -> list[_Entry]:
        return sorted(self._entries.values(), key=lambda one: one.score)[:count]

    def _enter(self, structure: Structure) -> _Entry:
        if (key := structure.key()) not in self._entries:
            # Flows for a given link stand in for traffic that is known to be there, and so claim nothing.
            claims = [] if self.ground.links_given else self.proposal.claims(structure)
            entry = _Entry(structure, self.proposal.cost(structure), claims, self._unexplained)
            self._run(entry)
            self._entries[key] = entry
        return self._entries[key]

    def _run(self, entry: _Entry) -> Floats:
        self._progress(min(self._runs, self._total - 1), self._total)
        self._runs += 1
        twin = build(entry.structure, self.ground)
        entry.runs.append(self._objective.run(twin, run_seed(self.proposal.rules.seed, self._runs)))
        entry.misfits.append(self._objective.misfit(entry.runs[-1]))
        entry.grossness = min(map(self._objective.grossness, entry.runs))
        return entry.runs[-1]

    def _fresh_score(self, entry: _Entry) -> float:
        """By the mean of its runs, so that a candidate is not punished for varying as the path does."""
        while len(entry.fresh) < _FINAL_RUNS:
            entry.fresh.append(self._run(entry))
        return entry.cost + self._objective.misfit(np.mean(entry.fresh, axis=0))

    def _learn_spread(self) -> None:
        leaders = self._best(2)
        for entry in leaders:
            while len(entry.runs) < _LEADER_RUNS:
                self._run(entry)
        repeated = [one for one in self._best(2 * _PARENTS) if len(one.runs) > 1 and one not in leaders]
        self._objective.learn_spread([one.runs for one in (*leaders, *repeated)])
        for entry in self._entries.values():
            entry.misfits = [self._objective.misfit(run) for run in entry.runs]
        self._unexplained = min(self._objective.excess(one.runs) for one in leaders)
        for entry in self._entries.values():
            entry.unexplained = self._unexplained
            entry.grossness = min(map(self._objective.grossness, entry.runs))


def weights(placed: Iterable[Placed]) -> list[float]:
    return [math.exp(-one.behind / TEMPERATURE) for one in placed]
