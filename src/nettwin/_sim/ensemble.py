"""Several runs of one experiment on a twin: which to report, and how far they spread."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Final, Generic, TypeVar

import numpy as np

from nettwin._errors import InputError
from nettwin._model.twin.members import variants
from nettwin._model.twin.model import Link, Twin, all_links

MOST_RUNS: Final = 1000

_USUAL_RUNS: Final = 15
_FEWEST_RUNS: Final = 3
_PACKET_BUDGET: Final = 1_500_000  # for all the runs of one prediction

_Run = TypeVar("_Run")

Figures = dict[str, float | None]


@dataclass(frozen=True)
class Ensemble(Generic[_Run]):
    """The most typical run and, if there were several `runs`, each figure's values in them."""

    typical: _Run
    runs: int
    values: dict[str, list[float]]

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        return {name: (min(values), max(values)) for name, values in self.values.items()}


def run_seed(seed: int, index: int) -> int:
    """The engine's seed for run `index`; no two pairs of usual size share one."""
    return (operator.index(seed) * 1_000_003 + index) % (1 << 62)


def members_by_run(twin: Twin, runs: int) -> list[Twin]:
    """The member that each run takes: the best fit, then always the one furthest behind its share.

    So more runs only add to the list, and any first part of it is in proportion to the weights.
    """
    members = variants(twin)
    weights = np.array([1.0, *(other.weight for other in twin.alternatives)])
    counts = np.zeros(len(members))
    chosen = []
    for index in range(runs):
        place = int(((index + 1) * weights - counts * weights.sum()).argmax()) if index else 0
        counts[place] += 1
        chosen.append(members[place])
    return chosen


def run_ensemble(
    twin: Twin,
    run: Callable[[Twin, int], tuple[_Run, int, Figures]],
    weights: dict[str, float],
    seed: int,
    runs: int | None,
    progress: Callable[[int, int], None] | None = None,
) -> Ensemble[_Run]:
    """Run the twin's members in proportion to their weights, each time with another seed.

    `run(twin, seed)` gives a result, its number of packets, and its figures. `weights` says how much each
    figure counts towards being typical. Only one result is held at a time, so the typical one is run twice.
    """
    if runs is not None and not 1 <= runs <= MOST_RUNS:
        raise InputError(f"the number of runs must be from 1 to {MOST_RUNS}, not {runs}")
    kept, packets, first = run(twin, run_seed(seed, 0))
    runs = runs or _default_runs(twin, packets)
    members = members_by_run(twin, runs)

    def numbered(index: int) -> tuple[_Run, int, Figures]:
        return run(members[index], run_seed(seed, index))

    figures = [first]
    for index in range(1, runs):
        if progress:
            progress(index, runs)
        figures.append(numbered(index)[2])
    typical = _most_typical(figures, weights)
    if typical > 0:
        kept, _, figures[typical] = numbered(typical)  # a user's controller may not repeat itself
    if progress:
        progress(runs, runs)
    return Ensemble(kept, runs, _by_name(figures) if runs > 1 else {})


def _default_runs(twin: Twin, packets: int) -> int:
    chance = twin.cross_traffic != "none" or twin.short_flows or any(map(_has_chance, all_links(twin)))
    if not (chance or twin.alternatives or twin.check):
        return 1
    return max(min(_PACKET_BUDGET // max(packets, 1), _USUAL_RUNS), _FEWEST_RUNS)


def _has_chance(link: Link) -> bool:
    random_outages = link.outages and link.outages.mean_gap_s
    parts = link.loss_rate, link.delay_model, link.rate_process, link.slots, link.loss_spells, link.jitter_ms
    return any(parts) or bool(random_outages) or link.queue in ("pie", "red")


def _most_typical(figures: Sequence[Figures], weights: dict[str, float]) -> int:
    """The run nearest to the middle of each figure, in relative terms."""
    distance = np.zeros(len(figures))
    for name, weight in weights.items():
        values = np.array([run[name] or 0.0 for run in figures])
        trim = len(values) // 5
        centre = np.sort(values)[trim : len(values) - trim].mean()
        if centre > 0:
            distance += (weight * (values / centre - 1)) ** 2
    return int(distance.argmin())


def _by_name(figures: Sequence[Figures]) -> dict[str, list[float]]:
    known = {name: [value for run in figures if (value := run[name]) is not None] for name in figures[0]}
    return {name: values for name, values in known.items() if values}
