"""What `validate` finds: predicted beside measured results."""

import json
from dataclasses import asdict, dataclass
from typing import Any, Final

# The figures that are compared, for each kind of trace. The first two span the plane of the 2-D distance.
METRICS: Final = {
    "packets": ("throughput_mbps", "p95_delay_ms", "loss_rate"),
    "probes": ("mean_delay_ms", "delay_cv", "loss_rate"),
}


@dataclass(frozen=True)
class Point:
    """The `figures` of one trace or of one twin's prediction, by metric. `cc` is "probes" for probes."""

    name: str
    cc: str
    figures: dict[str, float]


@dataclass(frozen=True)
class Pair:
    """A trace beside the prediction of its own path's twin. Each dictionary is keyed by metric.

    `errors` are predicted / measured - 1 (absent if that is 0), but predicted - measured for `loss_rate`.
    `ranges` and `inside` are empty if the twin gives one result only.
    """

    twin: str
    trace: str
    cc: str
    paired_by: str
    training_trace: bool
    duration_s: float
    predicted: dict[str, float]
    measured: dict[str, float]
    errors: dict[str, float]
    ranges: dict[str, tuple[float, float]]
    inside: dict[str, bool]


@dataclass(frozen=True)
class Summary:
    """One protocol's results. `cc_from` says how its traces were known to be of that protocol.

    The errors are sizes, over the pairs; `inside_share` is the share of pairs whose range held the truth.
    `distances` are normalised Wasserstein distances from 0 to 1: one for each metric, and "joint" in 2-D.
    They are empty if either side has a single point.
    """

    cc: str
    cc_from: tuple[str, ...]
    twins: int
    traces: int
    pairs: int
    median_errors: dict[str, float]
    p90_errors: dict[str, float]
    inside_share: dict[str, float]
    distances: dict[str, float]


@dataclass(frozen=True)
class Validation:
    """Predictions held against real traces. `kind` is "packets" or "probes"; `verdict` is whole sentences."""

    kind: str
    verdict: tuple[str, ...]
    protocols: tuple[Summary, ...]
    pairs: tuple[Pair, ...]
    predicted: tuple[Point, ...]
    measured: tuple[Point, ...]
    warnings: tuple[str, ...]

    @property
    def metrics(self) -> tuple[str, str, str]:
        """The keys of the figures, errors and distances."""
        return METRICS[self.kind]

    def to_dict(self) -> dict[str, Any]:
        """Everything, as `--json` prints it."""
        return dict(json.loads(json.dumps(asdict(self))))
