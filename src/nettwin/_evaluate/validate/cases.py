"""Run a twin as a real trace was sent."""

from dataclasses import replace
from typing import NamedTuple

from nettwin._errors import InputError
from nettwin._evaluate.validate.evidence import Evidence
from nettwin._model.twin.model import Twin
from nettwin._sim.probing import ProbePrediction, simulate_probes
from nettwin._sim.protocols import Protocol
from nettwin._sim.run import Workload
from nettwin._sim.simulation import Prediction, check_workload, predict


class Case(NamedTuple):
    """A twin to be run as `trace` was sent. Without `paired_by`, that trace is only a typical one."""

    cc: str
    twin: str
    trace: Evidence
    paired_by: str | None


class Outcome(NamedTuple):
    figures: dict[str, float]
    ranges: dict[str, tuple[float, float]]
    warnings: tuple[str, ...]


def predict_case(task: tuple[Twin, Evidence, Protocol | None, int, int | None]) -> Outcome | str:
    """The prediction of a run like the trace's, or why there is none."""
    twin, trace, protocol, seed, runs = task
    result: Prediction | ProbePrediction
    try:
        if sent := trace.probing:
            result = simulate_probes(
                twin,
                sent.interval_s,
                duration_s=trace.duration_s,
                packet_bytes=sent.packet_bytes,
                round_trip=sent.round_trip,
                seed=seed,
                runs=runs,
            )
        else:
            assert protocol is not None
            workload = Workload(protocol, trace.duration_s)
            if workload.protocol.create is None:
                workload = replace(workload, playback=trace.packets)
            check_workload(twin, workload)
            result = predict(twin, workload, seed, runs)
    except InputError as error:
        return str(error)
    figures = {key: getattr(result, key) for key in trace.figures}
    if None in figures.values():
        return "nothing arrived in its simulation, so there is no delay to compare"
    return Outcome(
        figures, {key: ends for key, ends in result.ranges.items() if key in figures}, result.warnings
    )
