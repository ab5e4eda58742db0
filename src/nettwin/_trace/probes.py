"""A series of probes, as ping, irtt or a simulation gives it, and its metrics."""

from dataclasses import dataclass

import msgspec
import numpy as np
from numpy.typing import NDArray

from nettwin._trace.packets import Floats

MAX_PROBES = 50_000_000


@dataclass(frozen=True, eq=False)
class ProbeSeries:
    """One row for each probe sent, in order of sending. Times are seconds from the first.

    `delay_s` is NaN where the probe was `lost`, and also where it arrived at a time that is not known.
    A round-trip series has `directions`, the one-way series out and back, if its file tells them apart.
    """

    send_s: Floats
    delay_s: Floats
    lost: NDArray[np.bool_]
    round_trip: bool
    packet_bytes: int | None = None
    source: str = "probes"
    warnings: tuple[str, ...] = ()
    directions: "tuple[ProbeSeries, ProbeSeries] | None" = None
    one_clock: bool = False  # one-way delays hold no error of a clock, so there is none to repair

    def __len__(self) -> int:
        return len(self.send_s)

    @property
    def interval_s(self) -> float:
        """The usual time from one probe to the next."""
        return float(np.median(np.diff(self.send_s))) if len(self) > 1 else 0.0

    @property
    def duration_s(self) -> float:
        """From the first probe to when the one after the last was due."""
        return float(self.send_s[-1] - self.send_s[0]) + self.interval_s if len(self) else 0.0


class ProbeMetrics(msgspec.Struct, frozen=True):
    """The delay's mean and coefficient of variation are None when no probe has one."""

    probes: int
    mean_delay_ms: float | None
    delay_cv: float | None
    loss_rate: float
    mean_loss_burst: float


def measure_probes(series: ProbeSeries) -> ProbeMetrics:
    delay_s = series.delay_s[~np.isnan(series.delay_s)]
    lost = int(series.lost.sum())
    bursts = int(np.count_nonzero(np.diff(series.lost.astype(np.int8), prepend=0) == 1))
    mean_s = float(delay_s.mean()) if len(delay_s) else None
    return ProbeMetrics(
        probes=len(series),
        mean_delay_ms=None if mean_s is None else mean_s * 1e3,
        delay_cv=None if mean_s is None else float(delay_s.std()) / abs(mean_s) if mean_s else 0.0,
        loss_rate=lost / len(series) if len(series) else 0.0,
        mean_loss_burst=lost / bursts if bursts else 0.0,
    )
