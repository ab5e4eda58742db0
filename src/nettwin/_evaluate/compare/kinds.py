"""The kinds of path on which each protocol wins.

Among many groups of twins, some stand out by chance. So a group is reported only if it differs from the
other twins by more than any group does when results are shuffled, and if one protocol wins on more of its
twins than chance allows.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import NormalDist
from typing import Final

import numpy as np
from numpy.typing import NDArray

from nettwin._evaluate.compare.result import METRICS, PathKind
from nettwin._evaluate.compare.statistics import (
    SAME_RATIO,
    Values,
    as_relative,
    column,
    interval_of_mean,
    log_ratios,
)
from nettwin._model.twin.figures import figures_of
from nettwin._model.twin.model import Twin, bottleneck, forward_links, least_rtt_ms, one_way_ms
from nettwin._sim.ensemble import Figures

SMALLEST_GROUP: Final = 8

_METRICS: Final = ("throughput_mbps", "p95_delay_ms")
_FALSE_ALARMS: Final = 0.05  # the chance that a whole comparison reports a kind where there is none
_SHUFFLES: Final = 2000
_MOST_TAG_GROUPS: Final = 200
_MOST_PER_WINNER: Final = 3

Groups = dict[str, NDArray[np.bool_]]


def find_kinds(
    twins: Sequence[Twin], rows: Sequence[dict[str, Figures]], protocols: Sequence[str], seed: int
) -> tuple[PathKind, ...]:
    """For each protocol after the first and each metric, the groups that stand out most."""
    groups = _groups(twins)
    level = _FALSE_ALARMS / (len(_METRICS) * (len(protocols) - 1))
    kinds = []
    for cc in protocols[1:]:
        for metric in _METRICS:
            logs = log_ratios(column(rows, cc, metric), column(rows, protocols[0], metric))
            for kind, values in _decided_groups(groups, logs, level, seed):
                ends, mean = interval_of_mean(values, seed), float(values.mean())
                winner = cc if (mean > 0) == METRICS[metric].higher_is_better else protocols[0]
                if not ends[0] <= 0 <= ends[1]:
                    kinds.append(
                        PathKind(cc, metric, kind, len(values), winner, math.expm1(mean), as_relative(ends))
                    )
    return tuple(kinds)


def _decided_groups(groups: Groups, logs: Values, level: float, seed: int) -> Iterator[tuple[str, Values]]:
    """Groups that lean further to one protocol than the other twins do, and on which it wins."""
    known = ~np.isnan(logs)
    logs = np.where(np.abs(logs[known]) > SAME_RATIO, logs[known], 0.0)
    sizes = range(SMALLEST_GROUP, len(logs) - SMALLEST_GROUP + 1)
    groups = {kind: mask[known] for kind, mask in groups.items() if int(mask[known].sum()) in sizes}
    if not groups:
        return
    needed = NormalDist().inv_cdf(1 - level / (2 * len(groups)))
    found: Counter[float] = Counter()
    for kind, side in _standing_out(groups, logs, level, seed):
        values = logs[groups[kind]]
        lead = side * np.sign(values).sum() / math.sqrt(int(np.count_nonzero(values)) or 1)  # a sign test
        if lead > needed and side * values.mean() > 0 and found[side] < _MOST_PER_WINNER:
            found[side] += 1
            yield kind, values


def _standing_out(groups: Groups, logs: Values, level: float, seed: int) -> list[tuple[str, float]]:
    """A rank-sum test of each group against the rest, judged by the largest score under shuffling."""
    ordered = np.sort(logs)
    ranks = np.searchsorted(ordered, logs, "left") + np.searchsorted(ordered, logs, "right") - len(logs)
    members = np.array(list(groups.values()), dtype=np.float64)
    sizes = members.sum(axis=1)
    scale = np.sqrt(sizes * (len(logs) - sizes))
    random = np.random.default_rng(seed)
    by_chance = [np.abs(members @ random.permutation(ranks) / scale).max() for _ in range(_SHUFFLES)]
    threshold = np.quantile(by_chance, 1 - level)
    scores = sorted(zip(groups, members @ ranks / scale, strict=True), key=lambda pair: -abs(pair[1]))
    return [(kind, float(np.sign(score))) for kind, score in scores if abs(score) > threshold]


def _groups(twins: Sequence[Twin]) -> Groups:
    groups: Groups = {}
    for label, unit, values in (
        ("rate", " Mbit/s", [bottleneck(twin).limit_mbps or math.nan for twin in twins]),
        ("delay", " ms", [one_way_ms(twin) for twin in twins]),
        ("buffer", " BDP", [_buffer_over_bdp(twin) for twin in twins]),
        ("cross traffic", " % of the rate", [_cross_percent(twin) for twin in twins]),
    ):
        groups |= _thirds(label, unit, np.array(values, dtype=np.float64))
    for kind in ("none", "replay", "reactive"):
        groups[f"cross traffic: {kind}"] = np.array([twin.cross_traffic == kind for twin in twins])
    queues = [bottleneck(twin).queue for twin in twins]
    if len(set(queues)) > 1:
        groups |= {f"queue: {kind}": np.array(queues) == kind for kind in sorted(set(queues))}
    tags = Counter(tag for twin in twins for tag in sorted(twin.tags.items()))
    for (key, value), _ in tags.most_common(_MOST_TAG_GROUPS):
        groups[f"{key}={value}"] = np.array([twin.tags.get(key) == value for twin in twins])
    names = {mask.tobytes(): kind for kind, mask in reversed(groups.items())}  # one for the same twins
    return {kind: mask for kind, mask in groups.items() if names[mask.tobytes()] == kind}


def _thirds(label: str, unit: str, values: Values) -> Groups:
    """The lowest, middle and highest third, cut at round numbers."""
    finite = values[np.isfinite(values)]
    if len(finite) == 0:
        return {}
    low, high = (float(f"{cut:.2g}") for cut in np.quantile(finite, [1 / 3, 2 / 3]))
    return {
        f"{label} up to {low:g}{unit}": values <= low,
        f"{label} from {low:g} to {high:g}{unit}": (values > low) & (values <= high),
        f"{label} above {high:g}{unit}": values > high,
    }


def _buffer_over_bdp(twin: Twin) -> float:
    path, rtt_ms = figures_of(forward_links(twin), twin.packet_bytes), least_rtt_ms(twin)
    buffer_bytes = path.buffer_bytes or math.inf
    return buffer_bytes / (path.rate_mbps * 125 * rtt_ms) if path.rate_mbps and rtt_ms else math.nan


def _cross_percent(twin: Twin) -> float:
    if twin.cross_traffic == "none":
        return 0.0
    series, rate_mbps = twin.cross_series, bottleneck(twin).limit_mbps
    return 100 * float(np.mean(series.mbps)) / rate_mbps if series and rate_mbps else math.nan
