"""One prediction beside what Linux did, and the summary of many."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

import nettwin
from benchmarks.common import KernelPath
from nettwin._model.twin.model import bottleneck
from nettwin._parallel.mapping import Workers

THROUGHPUT, MEAN_DELAY, P95_DELAY, LOSS = "throughput_mbps", "mean_delay_ms", "p95_delay_ms", "loss_rate"
FAR_OFF = 0.25  # an error that would change a reader's decision


@dataclass(frozen=True)
class Score:
    """`runs` are the kernel's, and `guess` is the run that the twin was fitted on."""

    path: str
    kind: str
    cc: str
    predicted: dict[str, float]
    ranges: dict[str, tuple[float, float]]
    warned: bool
    runs: list[dict[str, float]]
    guess: dict[str, float]
    named_queue: bool

    def truth(self, key: str) -> float:
        return float(np.mean([run[key] for run in self.runs]))

    def error(self, key: str) -> float:
        return abs(self.predicted[key] / self.truth(key) - 1)

    def guess_error(self, key: str) -> float:
        return abs(self.guess[key] / self.truth(key) - 1)

    def spread(self, key: str) -> float:
        """How far one of the kernel's runs lies from their mean, on average."""
        return float(np.mean([abs(run[key] / self.truth(key) - 1) for run in self.runs]))

    def held(self, key: str) -> float:
        """The share of the kernel's runs inside the range."""
        low, high = self.ranges[key]
        return float(np.mean([low <= run[key] <= high for run in self.runs]))

    def half_width(self, key: str) -> float:
        low, high = self.ranges[key]
        return (high - low) / (high + low) if high else 0.0

    def silently_wrong(self, key: str) -> bool:
        low, high = self.ranges[key]
        return self.error(key) > FAR_OFF and not low <= self.truth(key) <= high and not self.warned


def score(path: KernelPath, twin: nettwin.Twin, cc: str, seed: int = 0, runs: int | None = None) -> Score:
    prediction = nettwin.simulate(twin, cc, seed=seed, runs=runs)
    figures = {key: getattr(prediction, key) for key in (THROUGHPUT, MEAN_DELAY, P95_DELAY, LOSS)}
    real = path.truth["runs"]
    return Score(
        path.name,
        path.truth.get("kind", "drop-tail"),
        cc,
        figures,
        prediction.ranges,
        bool(prediction.warnings),
        real[cc],
        real[path.trained_on][0],
        bottleneck(twin).queue == (path.truth.get("queue") or "fifo").split()[0],
    )


def mean_score(path: KernelPath, twin: nettwin.Twin, cc: str, runs: int) -> Score:
    each = [score(path, twin, cc, seed, 1) for seed in range(runs)]
    means = {key: float(np.mean([one.predicted[key] for one in each])) for key in each[0].predicted}
    return replace(each[0], predicted=means)


def fitted_scores(path: KernelPath) -> list[Score]:
    """Fit the path's trace, and predict each recorded protocol but the trace's own."""
    twin = nettwin.fit(path.trace_file, trained_on=path.trained_on)
    return [score(path, twin, cc) for cc in path.truth["runs"] if cc != path.trained_on]


def score_all(scores_of: Callable[[KernelPath], list[Score]], paths: Sequence[KernelPath]) -> list[Score]:
    found = dict(Workers().run(scores_of, paths))
    return [one for index in sorted(found) for one in found[index]]
