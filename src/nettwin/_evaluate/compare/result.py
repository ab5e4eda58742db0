"""What `compare` returns. Field names are the keys of its JSON."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any, Final, Literal, NamedTuple

from nettwin._sim.ensemble import Figures

Interval = tuple[float, float]
Outcome = Literal["better", "worse", "same", "unclear", "too_few"]


class Metric(NamedTuple):
    """How a figure is named and judged. A `relative` one is compared by ratio, any other by subtraction."""

    label: str
    higher_is_better: bool
    relative: bool


METRICS: Final = {
    "throughput_mbps": Metric("throughput", higher_is_better=True, relative=True),
    "p95_delay_ms": Metric("p95 delay", higher_is_better=False, relative=True),
    "loss_rate": Metric("loss", higher_is_better=False, relative=False),
    "cross_throughput_mbps": Metric("cross traffic's throughput", higher_is_better=True, relative=True),
}


@dataclass(frozen=True)
class TwinResult:
    """`figures[protocol][metric]` is the mean over `runs` runs on one twin.

    The delay is None if nothing arrived, and the cross traffic's throughput if there is none.
    `limited_by[protocol]` is what limited it in most runs.
    """

    name: str
    tags: dict[str, str]
    runs: int
    figures: dict[str, Figures]
    limited_by: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Difference:
    """Protocol `cc` less the baseline, in one metric, over `pairs` twins or seeds.

    `mean` has the metric's unit. `relative` is the geometric mean of the ratios, less 1; loss has none.
    Intervals are at 95 %, and None with too few pairs. `twin_error` is the twins' mean relative error
    on their own traces, where that is known.
    """

    cc: str
    metric: str
    pairs: int
    mean: float
    interval: Interval | None
    relative: float | None
    relative_interval: Interval | None
    better_pairs: int
    worse_pairs: int
    outcome: Outcome
    twin_error: float | None
    within_twin_error: bool


@dataclass(frozen=True)
class PathKind:
    """A kind of path, such as "rate up to 5 Mbit/s", on which `winner` beats the other in `metric`.

    `relative` and its interval are those of `cc` against the baseline, on these `twins` twins alone.
    """

    cc: str
    metric: str
    kind: str
    twins: int
    winner: str
    relative: float
    relative_interval: Interval


@dataclass(frozen=True)
class Comparison:
    """Protocols side by side. The first of `protocols` is the baseline.

    `verdict` is sentences, `means[protocol][metric]` the mean over the twins, and `paired_over` says
    whether the pairs behind `differences` are twins or, for a single twin, its seeds.
    """

    verdict: tuple[str, ...]
    protocols: tuple[str, ...]
    paired_over: Literal["twins", "seeds"]
    means: dict[str, Figures]
    differences: tuple[Difference, ...]
    kinds: tuple[PathKind, ...]
    twins: tuple[TwinResult, ...] = field(repr=False)
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `--json` prints it."""
        fields: dict[str, Any] = json.loads(json.dumps(asdict(self)))
        return fields
