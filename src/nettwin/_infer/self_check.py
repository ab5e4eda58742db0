"""Does the twin repeat its own traces under the protocols that made them? If not, why?"""

from collections.abc import Iterator, Sequence
from typing import Final, NamedTuple

import numpy as np
from msgspec.structs import astuple, replace

from nettwin._infer.causes import causes
from nettwin._infer.contest.proposer import sender_chances
from nettwin._infer.estimators.back_off import window_kept
from nettwin._infer.features.scales import SHORT_S
from nettwin._infer.logs.observation import LogObservation, delays_s, drift_of, measure_log
from nettwin._infer.observation import AnyObservation, Observation
from nettwin._model.twin.model import SelfCheck, Twin, all_links
from nettwin._sim.ensemble import members_by_run, run_seed
from nettwin._sim.run import Workload, run_once
from nettwin._sim.simulation import predict
from nettwin._trace.metrics import Metrics, measure
from nettwin._trace.packets import Floats, PacketTrace
from nettwin._trace.throughput import ThroughputLog

# Three or more times the 90th percentile by which runs of Linux on one path differ.
# The last is of the round trip.
THROUGHPUT_TOLERANCE: Final = 0.15
DELAY_TOLERANCE: Final = 0.20
SHAPE_TOLERANCE: Final = 0.30
_STEPS: Final = 30
_SPAN_STEPS: Final = 3  # a tenth of the trace, which evens out the teeth of a window
SHAPE_RUNS: Final = 7
_KEPT_TOLERANCE: Final = 0.15  # Reno keeps 0.2 less of its window than Cubic
_HARDLY_CUT: Final = 0.78  # more than Cubic's 0.7, with the noise of a count
_SURELY: Final = 0.99
_UNKNOWN_CAUSE: Final = (
    "the path may have changed meanwhile, or --trained-on may not name the protocol that made the trace; "
    "do not trust its predictions"
)


class _Shape(NamedTuple):
    error: float
    words: str


class _Evidence(NamedTuple):
    """The measurement beside its repeats. Delays are means over spans; `simulated_s` has a row a run."""

    measured: Metrics
    simulated: Metrics
    measured_s: Floats
    simulated_s: Floats
    doubt: str | None = None
    drift: float | None = None


def with_self_check(twin: Twin, observations: Sequence[AnyObservation], seed: int) -> Twin:
    """`twin` with its error on the first trace stored, and a warning for each on which that is large."""
    checks, warnings = [], list(twin.warnings)
    for one in observations:
        check, found = _checked(twin, one, seed)
        checks.append(check)
        warnings += [f"{text} ({one.source})" if len(observations) > 1 else text for text in found]
    first = replace(checks[0], reproduced=all(check.reproduced for check in checks))
    return replace(twin, check=first, warnings=tuple(warnings))


def _of_packets(twin: Twin, observation: Observation, seed: int) -> _Evidence:
    workload = observation.workload
    repeated = predict(twin, workload, seed).trace
    return _Evidence(
        measure(observation.trace),
        measure(repeated),
        _mean_delays_s(observation.trace, workload.duration_s),
        np.array([_mean_delays_s(run, workload.duration_s) for run in _runs(twin, workload, seed)]),
        _protocol_doubt(twin, observation, repeated),
    )


def _of_log(twin: Twin, observation: LogObservation, seed: int) -> _Evidence:
    def spans_s(log: ThroughputLog) -> Floats:
        one_way_s = delays_s(log, twin)
        return _span_means(log.end_s, 0 * log.end_s if one_way_s is None else one_way_s, log.duration_s)

    runs = logged_runs(twin, observation, seed)
    each = [astuple(measure_log(run, twin)) for run in runs]
    middles = (sorted(column, key=lambda one: one or 0)[len(runs) // 2] for column in zip(*each, strict=True))
    log = observation.log
    spans = spans_s(log), np.array([*map(spans_s, runs)])
    return _Evidence(measure_log(log, twin), Metrics(*middles), *spans, drift=drift_of(log))


def logged_runs(twin: Twin, observation: LogObservation, seed: int) -> list[ThroughputLog]:
    members = enumerate(members_by_run(twin, SHAPE_RUNS))
    return [observation.logged_on(member, run_seed(seed, place)) for place, member in members]


def _checked(twin: Twin, observation: AnyObservation, seed: int) -> tuple[SelfCheck, list[str]]:
    if isinstance(observation, Observation):
        evidence = _of_packets(twin, observation, seed)
    else:
        evidence = _of_log(twin, observation, seed)
    measured, simulated, *_, doubt, drift = evidence
    name = observation.workload.protocol.name
    throughput_error = _relative(simulated.throughput_mbps, measured.throughput_mbps)
    delay_error = _relative(simulated.p95_delay_ms or 0.0, measured.p95_delay_ms or 0.0)
    shape = _shape(evidence, observation)
    totals_hold = throughput_error <= THROUGHPUT_TOLERANCE and delay_error <= DELAY_TOLERANCE
    reproduced = totals_hold and shape.error <= SHAPE_TOLERANCE
    check = SelfCheck(
        name, measured, simulated, throughput_error, delay_error, reproduced, shape.error, drift
    )
    if reproduced:
        return check, [doubt] if doubt else []
    totals = (
        f"{name} on it gets {simulated.throughput_mbps:.3g} Mbit/s and a p95 delay of "
        f"{simulated.p95_delay_ms or 0:.4g} ms, where the trace has "
        f"{measured.throughput_mbps:.3g} Mbit/s and {measured.p95_delay_ms or 0:.4g} ms"
    )
    cause = next(causes(twin, observation), doubt or _UNKNOWN_CAUSE)
    return check, [
        f"the twin does not reproduce its trace: {shape.words if totals_hold else totals}; {cause}"
    ]


def closest_run(twin: Twin, trace: PacketTrace, workload: Workload, seed: int) -> PacketTrace:
    """Of the runs that the check makes, the one whose delay follows that of `trace` most closely."""
    measured = _mean_delays_s(trace, workload.duration_s)

    def distance(run: PacketTrace) -> float:
        return float(np.nan_to_num((_mean_delays_s(run, workload.duration_s) - measured) ** 2).sum())

    return min(_runs(twin, workload, seed), key=distance)


def _runs(twin: Twin, workload: Workload, seed: int) -> Iterator[PacketTrace]:
    for place, member in enumerate(members_by_run(twin, SHAPE_RUNS)):
        yield run_once(member, workload, run_seed(seed, place)).trace


def _shape(evidence: _Evidence, observation: AnyObservation) -> _Shape:
    """The span in which the measured delay lies farthest outside that of every run."""
    duration_s = observation.workload.duration_s
    measured, simulated = evidence.measured_s, evidence.simulated_s
    nearest = np.clip(measured, np.fmin.reduce(simulated), np.fmax.reduce(simulated))
    # Of the round trip, since a one-way delay may be next to nothing.
    back_s = observation.scales.rtt_s / 2 + SHORT_S
    errors = np.nan_to_num(np.abs(measured - nearest) / (np.maximum(measured, nearest) + back_s))
    worst, step_s = int(errors.argmax()), duration_s / _STEPS
    words = (
        f"from {worst * step_s:.3g} to {(worst + _SPAN_STEPS) * step_s:.3g} s the trace's delay is "
        f"{1e3 * measured[worst]:,.1f} ms, and the twin's {1e3 * nearest[worst]:,.1f} ms"
    )
    return _Shape(round(float(errors[worst]), 6), words)


def _mean_delays_s(trace: PacketTrace, duration_s: float) -> Floats:
    send_s = trace.send_s[arrived := trace.delivered]
    return _span_means(send_s, trace.recv_s[arrived] - send_s, duration_s)


def _span_means(times_s: Floats, values: Floats, duration_s: float) -> Floats:
    """Over a span that slides by steps; NaN where there are none."""
    cuts = np.searchsorted(times_s, np.linspace(0.0, duration_s, _STEPS + 1))
    totals = np.concatenate(([0.0], np.cumsum(values)))
    firsts, lasts = cuts[:-_SPAN_STEPS], cuts[_SPAN_STEPS:]
    return np.asarray((totals[lasts] - totals[firsts]) / np.where(lasts > firsts, lasts - firsts, np.nan))


def _protocol_doubt(twin: Twin, observation: Observation, repeated: PacketTrace) -> str | None:
    """Cross flows can be found that give a wrong protocol the right throughput, but not the right cuts."""
    protocol = observation.workload.protocol
    # Behind a policer, what follows a loss is set by the bucket more than by the protocol.
    if protocol.create is None or twin.forward.policer is not None:
        return None
    start = f"the trace does not look like {protocol.name}"
    if (
        protocol.name in ("cubic", "reno")
        and sender_chances(observation.description, observation.scales)["bbr"] > _SURELY
    ):
        return f"{start}: it is paced as bbr is; check --trained-on"
    if any(link.slots for link in all_links(twin)):  # bunches mislead the count of a window
        return None
    real, modelled = window_kept(observation.trace), window_kept(repeated)
    if real and modelled and abs(real - modelled) > _KEPT_TOLERANCE and min(real, modelled) <= _HARDLY_CUT:
        return (
            f"{start}: after a loss its sender keeps {real:.0%} of its window, and {protocol.name} keeps "
            f"{modelled:.0%}; check --trained-on (reno keeps 50%, cubic 70% and bbr nearly all)"
        )
    return None


def _relative(value: float, truth: float) -> float:
    return round(abs(value - truth) / abs(truth), 6) if truth else float(value != truth)
