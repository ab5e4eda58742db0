"""`simulate`: several runs of a protocol on a twin, summed up as a typical run and a range."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Final

import numpy as np
from msgspec.structs import asdict

from nettwin._compiled import slow_warning
from nettwin._errors import InputError
from nettwin._model.twin.edits import reconciled
from nettwin._model.twin.effort import check_effort
from nettwin._model.twin.members import variants
from nettwin._model.twin.model import Twin, bottleneck
from nettwin._model.twin.store import load
from nettwin._sim.ensemble import Figures, run_ensemble
from nettwin._sim.limited_by import LimitedBy
from nettwin._sim.protocols import ProtocolChoice, find_protocol
from nettwin._sim.ranges import COVERAGE, real_range
from nettwin._sim.run import MOST_PACKETS, FlowRun, Workload, expected_packets, receive_window, run_once
from nettwin._trace.metrics import Metrics, measure
from nettwin._trace.packets import PacketTrace

LONGEST_RUN_S: Final = 86_400.0

_LONGEST_TRANSFER_S: Final = 600.0
_WEIGHTS: Final = {"throughput_mbps": 1.0, "p95_delay_ms": 1.0, "loss_rate": 0.0}
_SMALL_FLOW_MBPS: Final = 1.0
_SMALL_FLOW_SHARE: Final = 0.1


@dataclass(frozen=True)
class Prediction:
    """The most typical of `runs` runs, with `ranges` from metric name to (low, high).

    On a twin fitted from packets, a real run falls in each range with a chance of `range_coverage`. On any
    other that is None, and a range only spans the runs.
    `trace` and `engine_seconds` are those of that one run.
    """

    cc: str
    packets: int
    throughput_mbps: float
    p95_delay_ms: float | None
    loss_rate: float
    cross_throughput_mbps: float
    completion_s: float | None
    engine_seconds: float
    runs: int
    ranges: dict[str, tuple[float, float]]
    range_coverage: float | None
    warnings: tuple[str, ...]
    trace: PacketTrace = field(repr=False)
    goodput_mbps: float
    mean_delay_ms: float | None
    mean_rtt_ms: float | None
    limited_by: LimitedBy

    def to_dict(self) -> dict[str, Any]:
        """All but the trace, as `--json` prints it."""
        return json_fields(self, without="trace")


def json_fields(prediction: Any, without: str) -> dict[str, Any]:
    fields = {name: value for name, value in vars(prediction).items() if name != without}
    ranges = {name: list(ends) for name, ends in prediction.ranges.items()}
    return fields | {"ranges": ranges, "warnings": list(prediction.warnings)}


def open_twin(twin: Twin | str | os.PathLike[str]) -> Twin:
    """A checked twin whose members have taken any edits, from a twin or the path of its file."""
    return reconciled(twin) if isinstance(twin, Twin) else load(twin)


def simulate(
    twin: Twin | str | os.PathLike[str],
    cc: ProtocolChoice = "cubic",
    *,
    duration_s: float | None = None,
    seed: int = 0,
    runs: int | None = None,
    size_bytes: int | None = None,
    send_rate_mbps: float | None = None,
    receive_window_bytes: int | None = None,
    send_buffer_bytes: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Prediction:
    """Predict how one flow does on `twin`, a twin or the path of its file.

    `cc` is a built-in name, a `CongestionControl` subclass, `"file.py:Class"`, or `"none"` for a stream
    at `send_rate_mbps` with no congestion control. The flow sends for `duration_s`, by default as long as
    the twin's trace, or until `size_bytes` are acknowledged. The same seed gives the same result.
    `progress` is called with the runs done and their total.
    """
    twin = open_twin(twin)
    if duration_s is None:
        duration_s = twin.duration_s if size_bytes is None else _LONGEST_TRANSFER_S
    workload = Workload(
        find_protocol(cc),
        duration_s,
        size_bytes,
        send_rate_mbps,
        receive_window_bytes,
        send_buffer_bytes=send_buffer_bytes,
    )
    check_workload(twin, workload)
    return predict(twin, workload, seed, runs, progress)


def predict(
    twin: Twin,
    workload: Workload,
    seed: int,
    runs: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Prediction:
    """`simulate`, for a twin and a workload that have been checked."""

    def run(variant: Twin, engine_seed: int) -> tuple[tuple[FlowRun, Metrics, dict[str, Any]], int, Figures]:
        result = run_once(variant, workload, engine_seed)
        metrics = measure(result.trace)
        figures = {name: getattr(metrics, name) for name in _WEIGHTS}
        further = further_figures(result)
        return (result, metrics, further), metrics.packets, figures | further

    ensemble = run_ensemble(twin, run, _WEIGHTS, seed, runs, progress)
    typical, metrics, further = ensemble.typical
    ranges = ensemble.ranges
    if check := twin.check:
        own = asdict(metrics) | further
        ranges = {
            name: real_range(name, values, values[0] if own[name] is None else own[name], twin, check)
            for name, values in ensemble.values.items()
        }
    return Prediction(
        cc=workload.protocol.name,
        **asdict(metrics),
        cross_throughput_mbps=typical.cross_throughput_mbps,
        completion_s=typical.completion_s,
        engine_seconds=typical.engine_seconds,
        runs=ensemble.runs,
        ranges=ranges,
        range_coverage=COVERAGE if ranges and twin.check else None,
        warnings=run_warnings(twin, workload, typical, metrics),
        trace=typical.trace,
        limited_by=typical.limited_by,
        **further,
    )


def further_figures(run: FlowRun) -> dict[str, Any]:
    delays_s = run.trace.recv_s - run.trace.send_s
    arrived = ~np.isnan(delays_s)
    mean_delay_ms = 1e3 * float(delays_s.mean(where=arrived)) if arrived.any() else None
    return {"goodput_mbps": run.goodput_mbps, "mean_delay_ms": mean_delay_ms, "mean_rtt_ms": run.mean_rtt_ms}


def check_duration(duration_s: float) -> None:
    if not 0 < duration_s <= LONGEST_RUN_S:
        raise InputError(
            f"a run's duration must be above zero and at most {LONGEST_RUN_S:,.0f} s, not {duration_s:g} s"
        )


def check_workload(twin: Twin, workload: Workload) -> None:
    """Refuse at once what cannot run, or is past a limit."""
    check_duration(workload.duration_s)
    for name in ("size_bytes", "send_rate_mbps", "receive_window_bytes", "send_buffer_bytes"):
        value = getattr(workload, name)
        if value is not None and not 0 < value < 1e15:
            raise InputError(f"{name} must be above zero and below 1e15, not {value}")
    buffers = {"receive window": workload.receive_window_bytes, "send buffer": workload.send_buffer_bytes}
    for name, size_bytes in buffers.items():
        if (size_bytes or math.inf) < twin.packet_bytes:
            raise InputError(f"the {name} must hold at least one packet of {twin.packet_bytes} bytes")
    if workload.protocol.create is None and workload.send_rate_mbps is None and workload.playback is None:
        raise InputError("a stream without congestion control needs a rate; give --send-rate")
    check_effort(twin, workload.duration_s)
    packets = max(expected_packets(variant, workload) for variant in variants(twin))
    if packets == math.inf:
        raise InputError("nothing limits this flow: the twin's forward link has no rate; give --rate")
    if packets > MOST_PACKETS:
        raise InputError(
            f"this run would send about {packets:,.0f} packets, and the limit is {MOST_PACKETS:,}; "
            "shorten its duration, or lower --rate or --receive-window"
        )


def load_warning(twin: Twin, mbps: float) -> str | None:
    """Probes show the path as it is without the flow, which holds only while the flow is small."""
    if twin.forward.delay_model is None:
        return None
    rate_mbps = bottleneck(twin).limit_mbps
    if mbps <= (_SMALL_FLOW_SHARE * rate_mbps if rate_mbps else _SMALL_FLOW_MBPS):
        return None
    start = f"a flow of {mbps:.3g} Mbit/s would probably have changed the path that the probes saw"
    if rate_mbps:
        return f"{start}: it takes {mbps / rate_mbps:.0%} of the rate, and other traffic would have reacted"
    return f"{start}, whose capacity is unknown; give --rate, or fit a bulk transfer instead"


def run_warnings(twin: Twin, workload: Workload, run: FlowRun, metrics: Metrics) -> tuple[str, ...]:
    found = [slow_warning(), *twin.warnings, load_warning(twin, metrics.throughput_mbps)]
    if run.overflowed and twin.bounds.get("buffer") == "lower":
        found.append(
            f"{workload.protocol.name} overflowed a buffer whose size is only a lower bound: "
            "the real path may show more delay and less loss"
        )
    stated = workload.receive_window_bytes or workload.send_buffer_bytes or twin.hosts
    if run.limited_by in ("receive window", "send buffer") and not stated:
        window = receive_window(twin, workload)
        if bottleneck(twin).limit_mbps:
            limit = f"a stock Linux host, which keeps about {window / 1e6:.0f} MB in flight,"
        else:
            limit = "the default window of " + (
                f"{window >> 20} MiB" if window >> 20 else f"{window:,} bytes"
            )
        found.append(f"{limit} held the flow back; set --receive-window")
    if workload.size_bytes is not None and workload.protocol.create and run.completion_s is None:
        found.append(f"the transfer was not complete after {workload.duration_s:g} s; raise --duration")
    if not run.trace.delivered.any():
        found.append("no packet was delivered")
    return tuple(warning for warning in found if warning)
