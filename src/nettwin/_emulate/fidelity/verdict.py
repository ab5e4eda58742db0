"""The outcome of a fidelity check, for each link and for the run."""

from dataclasses import asdict, dataclass, field, fields
from typing import Any

from nettwin._emulate.fidelity.samples import Samples
from nettwin._emulate.fidelity.thresholds import Thresholds

WORDS = {True: "faithful", False: "not faithful", None: "unknown"}


@dataclass(frozen=True)
class DelayFigures:
    """Errors are absolute values; excess and lateness keep their sign. All are None without samples."""

    mean_excess_ms: float | None = None
    p90_lateness_ms: float | None = None
    mean_delay_error_ms: float | None = None
    p90_delay_error_ms: float | None = None
    mean_delay_error_percent: float | None = None
    p90_delay_error_percent: float | None = None
    within_bounds_percent: float | None = None
    worst_window_error_ms: float | None = None
    worst_window_at_s: float | None = None


@dataclass(frozen=True)
class LinkVerdict(DelayFigures):
    """One direction of one link. With `round_trip`, the delay figures are those of both directions.

    Counts are of sampled packets. Times run from `start_s`, the link's first packet on the sender's clock.
    """

    name: str = ""
    source: str = ""
    target: str = ""
    faithful: bool | None = None
    reasons: tuple[str, ...] = ()
    packets: int = 0
    samples: int = 0
    round_trip: bool = False
    model_drops: int = 0
    host_drops: int = 0
    missed_drops: int = 0
    reordered: int = 0
    expected_marks: int = 0
    missed_marks: int = 0
    extra_marks: int = 0
    rate_mbps: float | None = None
    measured_rate_mbps: float | None = None
    start_s: float = field(default=0.0, repr=False)
    delays: Samples | None = field(default=None, repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        shown = {one.name: getattr(self, one.name) for one in fields(self) if one.repr}
        return {"name": self.name, "verdict": WORDS[self.faithful], **shown, "reasons": list(self.reasons)}


@dataclass(frozen=True)
class Verdict:
    """`faithful` is None where there were too few samples to tell. Each p90 is that of the worst link."""

    faithful: bool | None
    reasons: tuple[str, ...]
    links: tuple[LinkVerdict, ...]
    warnings: tuple[str, ...]
    thresholds: Thresholds

    def __bool__(self) -> bool:
        """So that `assert verdict` holds only for a faithful run."""
        return self.faithful is True

    @property
    def verdict(self) -> str:
        return WORDS[self.faithful]

    @property
    def p90_delay_error_percent(self) -> float | None:
        return self._worst("p90_delay_error_percent")

    @property
    def p90_lateness_ms(self) -> float | None:
        return self._worst("p90_lateness_ms")

    @property
    def worst_first(self) -> list[LinkVerdict]:
        """The links: failed, then passed, then unknown, each by their worst window."""
        rank = {False: 0, True: 1, None: 2}
        return sorted(self.links, key=lambda one: (rank[one.faithful], -(one.worst_window_error_ms or 0)))

    def total(self, count: str) -> int:
        """One of the links' counts, such as "host_drops", over all links."""
        return sum(getattr(link, count) for link in self.links)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "faithful": self.faithful,
            "verdict": self.verdict,
            "reasons": list(self.reasons),
            "p90_delay_error_percent": self.p90_delay_error_percent,
            "p90_lateness_ms": self.p90_lateness_ms,
            **{count: self.total(count) for count in ("samples", "model_drops", "host_drops")},
            "thresholds": asdict(self.thresholds),
            "links": [link.to_dict() for link in self.links],
            "warnings": list(self.warnings),
        }

    def _worst(self, figure: str) -> float | None:
        links = [link for link in self.links if link.faithful is not None] or self.links
        values: list[float] = [getattr(link, figure) for link in links if link.samples]
        return max(values, default=None)
