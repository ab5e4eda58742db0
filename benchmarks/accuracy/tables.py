"""Groups of scores as Markdown tables."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from benchmarks.accuracy.scores import LOSS, MEAN_DELAY, P95_DELAY, THROUGHPUT, Score
from benchmarks.common import median_p90, print_table

LABELS = {THROUGHPUT: "throughput", MEAN_DELAY: "mean delay", P95_DELAY: "p95 delay"}
Groups = Mapping[tuple[str, str], Sequence[Score]]


def by_protocol(name: str, scores: Sequence[Score], each: bool = True) -> dict[tuple[str, str], list[Score]]:
    protocols = dict.fromkeys(one.cc for one in scores) if each else ()
    return {(name, cc): [one for one in scores if one.cc == cc] for cc in protocols} | {
        (name, "**all**"): list(scores)
    }


def by_kind(scores: Sequence[Score], each: bool = True) -> dict[tuple[str, str], list[Score]]:
    kinds = sorted({one.kind for one in scores})
    tables = (by_protocol(kind, [one for one in scores if one.kind == kind], each) for kind in kinds)
    return {key: group for table in tables for key, group in table.items()}


def cell(scores: Sequence[Score], error: Callable[[Score, str], float], key: str) -> str:
    """The median and the 90th percentile in per cent, if the recording has that figure."""
    if key not in scores[0].guess:
        return ""
    median, p90 = median_p90(error(one, key) for one in scores)
    return f"{100 * median:.1f} ({100 * p90:.0f})"


def print_errors(first: str, groups: Groups, beside: Mapping[str, Callable[[Score, str], float]]) -> None:
    """Each figure's error, followed by what it is to be held against."""
    header = [first, "protocol", *(name for label in LABELS.values() for name in (label, *beside))]
    errors = (Score.error, *beside.values())
    rows = (
        [*names, *(cell(scores, error, key) for key in LABELS for error in errors)]
        for names, scores in groups.items()
    )
    print_table(header, rows)


def print_trust(first: str, groups: Groups) -> None:
    def cells(scores: Sequence[Score]) -> Iterable[str]:
        yield str(len(scores))
        for key in (THROUGHPUT, MEAN_DELAY, P95_DELAY, LOSS):
            if key not in scores[0].guess:
                yield ""
                continue
            held = np.mean([one.held(key) for one in scores])
            yield f"{100 * held:.0f} (±{100 * np.median([one.half_width(key) for one in scores]):.0f})"
        yield f"{100 * np.mean([one.named_queue for one in scores]):.0f}"
        yield str(sum(one.warned for one in scores))
        for key in (THROUGHPUT, P95_DELAY):
            yield str(sum(one.silently_wrong(key) for one in scores))

    held = (f"{name} held" for name in (*LABELS.values(), "loss"))
    header = [
        first,
        "protocol",
        "results",
        *held,
        "queue named",
        "warned",
        "silent: throughput",
        "silent: p95 delay",
    ]
    print_table(header, ([*names, *cells(scores)] for names, scores in groups.items()))
