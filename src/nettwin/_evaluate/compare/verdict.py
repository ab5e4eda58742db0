"""A comparison's verdict and warnings, as sentences."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Final

from nettwin._evaluate.compare.result import METRICS, Difference, Interval
from nettwin._evaluate.compare.statistics import FEWEST_PAIRS
from nettwin._model.twin.model import Twin
from nettwin._units import with_unit

_MOST_WARNINGS: Final = 8


def change(value: float, ends: Interval | None, unit: str = "%") -> str:
    """Such as "+12% (+8.1 to +16)"."""

    def signed(share: float) -> str:
        size = abs(100 * share)
        return f"{100 * share:+,.{0 if size >= 10 else 1 if size >= 1 else 2}f}"

    return with_unit(signed(value), unit) + (f" ({signed(ends[0])} to {signed(ends[1])})" if ends else "")


def amount(found: Difference) -> str:
    """A ratio in per cent, or a difference of loss in percentage points."""
    if found.relative is None:
        return change(found.mean, found.interval, "points")
    return change(found.relative, found.relative_interval)


def verdict(
    differences: Sequence[Difference], protocols: Sequence[str], twins: Sequence[Twin], runs: int
) -> tuple[str, ...]:
    """A sentence for each protocol after the first, then the reasons for doubt."""
    sentences = []
    for cc in protocols[1:]:
        own = [found for found in differences if found.cc == cc]
        sentences.append(_headline(cc, protocols[0], own))
        sentences += [
            f"Its difference in {METRICS[found.metric].label}, {abs(found.relative or 0):.1%}, is smaller "
            f"than the twins' own error of {found.twin_error:.1%}: it may not hold on the real network."
            for found in own
            if found.within_twin_error and found.outcome in ("better", "worse", "too_few")
        ]
    if len(twins) == 1 and runs < FEWEST_PAIRS:
        sentences.append(f"An interval needs at least {FEWEST_PAIRS} runs; raise --runs.")
    elif len(twins) == 1:
        sentences.append(f"Intervals are over {runs} seeds on one twin, and say nothing of other paths.")
    elif len(twins) < FEWEST_PAIRS:
        sentences.append(
            f"{len(twins)} twins are too few for intervals; give at least {FEWEST_PAIRS}, or one at a time."
        )
    if unchecked := sum(twin.check is None for twin in twins):
        which = "The twin carries" if len(twins) == 1 else f"{unchecked:,} of {len(twins):,} twins carry"
        sentences.append(f"{which} no check against a measured flow, so that error is unknown.")
    return tuple(sentences)


def _headline(cc: str, baseline: str, differences: Sequence[Difference]) -> str:
    def listed(outcome: str) -> str:
        parts = [
            f"{METRICS[found.metric].label} {amount(found).partition(' (')[0]}"
            for found in differences
            if found.outcome == outcome
        ]
        return ", ".join(parts)

    better, worse, too_few = listed("better"), listed("worse"), listed("too_few")
    if better and worse:
        return f"{cc} is better than {baseline} in {better}; but worse in {worse}."
    if better or worse:
        side, other = ("better", "worse") if better else ("worse", "better")
        return f"{cc} is {side} than {baseline} in {better or worse}; and not clearly {other} in anything."
    if all(found.outcome == "too_few" for found in differences):
        return f"{cc} against {baseline}, which may be chance: {too_few}."
    return f"{cc} and {baseline} show no clear difference."


def summarised(notes: Iterable[tuple[str, str]], twins: int) -> list[str]:
    """(twin's name, warning) pairs, with those that differ only in their numbers said once."""
    alike: defaultdict[str, dict[str, str]] = defaultdict(dict)
    for name, note in notes:
        alike[re.sub(r"\d[\d.,e+-]*", "0", note)].setdefault(name, note)
    lines = []
    for group in sorted(alike.values(), key=len, reverse=True):
        name, note = next(iter(group.items()))
        who = name if len(group) == 1 else f"{len(group):,} of {twins:,} twins, such as {name}"
        lines.append(f"{who}: {note}")
    if len(lines) > _MOST_WARNINGS + 1:
        rest = (
            f"{len(lines) - _MOST_WARNINGS:,} rarer warnings are left out; `nettwin inspect` shows a twin's"
        )
        lines[_MOST_WARNINGS:] = [rest]
    return lines
