"""`simulate_probes`: what ping would show on a twin."""

import os
import time
from dataclasses import dataclass, field
from typing import Any, Final

import numpy as np
from msgspec.structs import asdict

from nettwin._compiled import slow_warning
from nettwin._engine.apps.stream import Stream
from nettwin._engine.core.events import NEVER
from nettwin._engine.core.log import FlowLog
from nettwin._errors import InputError
from nettwin._model.twin.model import Twin
from nettwin._model.twin.validate import MAX_PACKET_BYTES, check_range
from nettwin._sim.ensemble import Figures, run_ensemble
from nettwin._sim.path import EnginePath
from nettwin._sim.run import MOST_PACKETS, advance, drain
from nettwin._sim.simulation import check_duration, json_fields, load_warning, open_twin
from nettwin._trace.probes import ProbeSeries, measure_probes
from nettwin._vectors import as_array

PING_BYTES: Final = 84

_WEIGHTS: Final = {"mean_delay_ms": 1.0, "delay_cv": 0.75, "loss_rate": 0.3, "mean_loss_burst": 0.1}


@dataclass(frozen=True)
class ProbePrediction:
    """The most typical of `runs` runs, whose probes are `series`, with `ranges` over all of them."""

    probes: int
    mean_delay_ms: float | None
    delay_cv: float | None
    loss_rate: float
    mean_loss_burst: float
    round_trip: bool
    engine_seconds: float
    runs: int
    ranges: dict[str, tuple[float, float]]
    warnings: tuple[str, ...]
    series: ProbeSeries = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """All but the series, as `--json` prints it."""
        return json_fields(self, without="series")


def simulate_probes(
    twin: Twin | str | os.PathLike[str],
    interval_s: float,
    *,
    duration_s: float | None = None,
    packet_bytes: int | None = None,
    round_trip: bool | None = None,
    seed: int = 0,
    runs: int | None = None,
) -> ProbePrediction:
    """Send a probe through `twin` every `interval_s`.

    On a twin fitted from probes, their size and `round_trip` are as they were. On any other they are
    ping's size, and one-way.
    """
    twin = open_twin(twin)
    fitted = twin.probe_check
    span_s = twin.duration_s if duration_s is None else duration_s
    size = packet_bytes if packet_bytes is not None else fitted.packet_bytes if fitted else PING_BYTES
    both_ways = round_trip if round_trip is not None else fitted is not None and fitted.round_trip
    check_duration(span_s)
    check_range("the size of a probe", size, 20, MAX_PACKET_BYTES)
    if not span_s / MOST_PACKETS <= interval_s < np.inf:
        raise InputError(f"the interval must be above zero and give at most {MOST_PACKETS:,} probes")

    def run(variant: Twin, engine_seed: int) -> tuple[tuple[ProbeSeries, float], int, Figures]:
        started = time.perf_counter()
        series = probe_once(variant, interval_s, span_s, size, both_ways, engine_seed)
        seconds, metrics = time.perf_counter() - started, measure_probes(series)
        return (series, seconds), len(series), {name: getattr(metrics, name) for name in _WEIGHTS}

    ensemble = run_ensemble(twin, run, _WEIGHTS, seed, runs)
    series, engine_seconds = ensemble.typical
    warnings = (slow_warning(), *twin.warnings, load_warning(twin, size * 8e-6 / interval_s))
    return ProbePrediction(
        **asdict(measure_probes(series)),
        round_trip=both_ways,
        engine_seconds=engine_seconds,
        runs=ensemble.runs,
        ranges=ensemble.ranges,
        warnings=tuple(filter(None, warnings)),
        series=series,
    )


def probe_once(
    twin: Twin, interval_s: float, duration_s: float, packet_bytes: int, round_trip: bool, seed: int
) -> ProbeSeries:
    path = EnginePath(twin, seed, duration_s)
    links = [*path.route.forward, *(path.route.reverse if round_trip else ())]
    log = FlowLog(int(duration_s / interval_s) + 1)
    Stream(path.scheduler, links, log, packet_bytes, interval_s, 0.0, duration_s)
    advance(path, duration_s)
    drain(path, links, NEVER, duration_s)
    send_s = as_array(log.send_s, np.float64)[: log.sent_packets]
    delay_s = as_array(log.recv_s, np.float64)[: log.sent_packets] - send_s
    return ProbeSeries(send_s, delay_s, np.isnan(delay_s), round_trip, packet_bytes, "simulated probes")
