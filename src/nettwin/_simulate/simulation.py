"""`simulate`: several runs of a protocol on a twin, summed up as a typical run and a range."""

import math
import operator
import os
from dataclasses import dataclass, field
from typing import Any, Final

import numpy as np
from msgspec.structs import replace

from nettwin._compiled import slow_warning
from nettwin._errors import InputError
from nettwin._simulate.protocols import ProtocolChoice, find_protocol
from nettwin._simulate.run import MOST_PACKETS, Run, Workload, expected_packets, run_once
from nettwin._trace.metrics import Metrics, measure
from nettwin._trace.packets import PacketTrace
from nettwin._twin.model import Twin
from nettwin._twin.store import load
from nettwin._twin.validate import check_twin

LONGEST_RUN_S: Final = 86_400.0
MOST_RUNS: Final = 1000

_LONGEST_TRANSFER_S: Final = 600.0
_USUAL_RUNS: Final = 15
_FEWEST_RUNS: Final = 3
_PACKET_BUDGET: Final = 1_500_000  # for all the runs of one prediction
_RANGED: Final = ("throughput_mbps", "p95_delay_ms", "loss_rate")


@dataclass(frozen=True)
class Prediction:
    """The most typical of `runs` runs, with `ranges` from metric name to (low, high) over all of them.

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
    warnings: tuple[str, ...]
    trace: PacketTrace = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """All but the trace, as `--json` prints it."""
        fields = {name: value for name, value in vars(self).items() if name != "trace"}
        ranges = {name: list(ends) for name, ends in self.ranges.items()}
        return fields | {"ranges": ranges, "warnings": list(self.warnings)}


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
) -> Prediction:
    """Predict how one flow does on `twin`, a twin or the path of its file.

    `cc` is a built-in name, a `CongestionControl` subclass, `"file.py:Class"`, or `"none"` for a stream
    at `send_rate_mbps` with no congestion control. The flow sends for `duration_s`, by default as long as
    the twin's trace, or until `size_bytes` are acknowledged. The same seed gives the same result.
    """
    twin = twin if isinstance(twin, Twin) else load(twin)
    check_twin(twin)
    if duration_s is None:
        duration_s = twin.duration_s if size_bytes is None else _LONGEST_TRANSFER_S
    workload = Workload(find_protocol(cc), duration_s, size_bytes, send_rate_mbps, receive_window_bytes)
    check_workload(twin, workload)
    runs = default_runs(twin, workload) if runs is None else runs
    if not 1 <= runs <= MOST_RUNS:
        raise InputError(f"the number of runs must be from 1 to {MOST_RUNS}, not {runs}")
    return predict(twin, workload, seed, runs)


def predict(twin: Twin, workload: Workload, seed: int, runs: int) -> Prediction:
    """Run the twin's best fit and its alternatives in turn, each time with another seed."""
    variants = [
        twin,
        *(replace(twin, forward=a.forward, cross_flows=a.cross_flows) for a in twin.alternatives),
    ]

    def run(index: int) -> Run:
        return run_once(variants[index % len(variants)], workload, run_seed(seed, index))

    # Only one trace is held at a time; the typical run is repeated to get its trace back.
    kept = run(0)
    metrics = [measure(kept.trace), *(measure(run(index).trace) for index in range(1, runs))]
    typical = _most_typical(metrics)
    if typical > 0:
        kept = run(typical)
        metrics[typical] = measure(kept.trace)  # a user's controller may not repeat itself
    return Prediction(
        cc=workload.protocol.name,
        packets=metrics[typical].packets,
        throughput_mbps=metrics[typical].throughput_mbps,
        p95_delay_ms=metrics[typical].p95_delay_ms,
        loss_rate=metrics[typical].loss_rate,
        cross_throughput_mbps=kept.cross_throughput_mbps,
        completion_s=kept.completion_s,
        engine_seconds=kept.engine_seconds,
        runs=runs,
        ranges=_ranges(metrics) if runs > 1 else {},
        warnings=_warnings(twin, workload, kept),
        trace=kept.trace,
    )


def run_seed(seed: int, index: int) -> int:
    """The engine's seed for run `index`; no two pairs of usual size share one."""
    return (operator.index(seed) * 1_000_003 + index) % (1 << 62)


def check_workload(twin: Twin, workload: Workload) -> None:
    """Refuse at once what cannot run, or is past a limit."""
    for name in ("duration_s", "size_bytes", "send_rate_mbps", "receive_window_bytes"):
        value = getattr(workload, name)
        if value is not None and not 0 < value < 1e15:
            raise InputError(f"{name} must be above zero and below 1e15, not {value}")
    if workload.duration_s > LONGEST_RUN_S:
        raise InputError(f"a run may last {LONGEST_RUN_S:,.0f} s, not {workload.duration_s:,.0f} s")
    if (workload.receive_window_bytes or math.inf) < twin.packet_bytes:
        raise InputError(f"the receive window must hold at least one packet of {twin.packet_bytes} bytes")
    if workload.protocol.create is None and workload.send_rate_mbps is None and workload.playback is None:
        raise InputError("a stream without congestion control needs a rate; give --send-rate")
    packets = expected_packets(twin, workload)
    if packets == math.inf:
        raise InputError("nothing limits this flow: the twin's forward link has no rate; give --rate")
    if packets > MOST_PACKETS:
        raise InputError(
            f"this run would send about {packets:,.0f} packets, and the limit is {MOST_PACKETS:,}; "
            "shorten its duration"
        )


def default_runs(twin: Twin, workload: Workload) -> int:
    links = [twin.forward, twin.reverse or twin.forward]
    if twin.check is None and twin.cross_traffic == "none" and not any(link.loss_rate for link in links):
        return 1
    affordable = int(_PACKET_BUDGET / max(expected_packets(twin, workload), 1.0))
    return max(min(affordable, _USUAL_RUNS), _FEWEST_RUNS)


def _most_typical(metrics: list[Metrics]) -> int:
    """The run nearest to the mean throughput and the median delay, both in relative terms."""
    throughput = np.array([m.throughput_mbps for m in metrics])
    delay = np.array([m.p95_delay_ms or 0.0 for m in metrics])
    distance = np.zeros(len(metrics))
    for values, centre in ((throughput, throughput.mean()), (delay, np.sort(delay)[len(delay) // 2])):
        if centre > 0:
            distance += (values / centre - 1) ** 2
    return int(distance.argmin())


def _ranges(metrics: list[Metrics]) -> dict[str, tuple[float, float]]:
    ranges = {}
    for name in _RANGED:
        values = [value for m in metrics if (value := getattr(m, name)) is not None]
        if values:
            ranges[name] = (min(values), max(values))
    return ranges


def _warnings(twin: Twin, workload: Workload, run: Run) -> tuple[str, ...]:
    found = [slow_warning(), *twin.warnings]
    if run.overflowed and twin.bounds.get("buffer") == "lower":
        found.append(
            f"{workload.protocol.name} overflowed a buffer whose size is only a lower bound: "
            "the real path may show more delay and less loss"
        )
    if run.filled_receive_window and workload.receive_window_bytes is None:
        found.append("the default receive window of 32 MiB held the flow back; set --receive-window")
    if workload.size_bytes is not None and workload.protocol.create and run.completion_s is None:
        found.append(f"the transfer was not complete after {workload.duration_s:g} s; raise --duration")
    if not run.trace.delivered.any():
        found.append("no packet was delivered")
    return tuple(warning for warning in found if warning)
