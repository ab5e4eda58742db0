"""Does the twin repeat its own trace under the protocol that made it?"""

from typing import Final

from msgspec.structs import replace

from nettwin._infer.estimators.back_off import window_kept
from nettwin._model.twin.model import SelfCheck, Twin
from nettwin._sim.run import Workload
from nettwin._sim.simulation import predict
from nettwin._trace.metrics import measure
from nettwin._trace.packets import PacketTrace

THROUGHPUT_TOLERANCE: Final = 0.15
DELAY_TOLERANCE: Final = 0.20
_KEPT_TOLERANCE: Final = 0.15
_HARDLY_CUT: Final = 0.78


def with_self_check(twin: Twin, trace: PacketTrace, workload: Workload, seed: int) -> Twin:
    """`twin` with its error on `trace` stored, and a warning if that is large."""
    measured = measure(trace)
    repeated = predict(twin, workload, seed).trace
    simulated = measure(repeated)
    throughput_error = _relative(simulated.throughput_mbps, measured.throughput_mbps)
    delay_error = _relative(simulated.p95_delay_ms or 0.0, measured.p95_delay_ms or 0.0)
    reproduced = throughput_error <= THROUGHPUT_TOLERANCE and delay_error <= DELAY_TOLERANCE
    name = workload.protocol.name
    twin = replace(
        twin, check=SelfCheck(name, measured, simulated, throughput_error, delay_error, reproduced)
    )
    if reproduced:
        # Behind a policer, what follows a loss is set by the bucket more than by the protocol.
        telling = workload.protocol.create is not None and twin.forward.policer is None
        doubts = _protocol_doubts(trace, repeated, name) if telling else ()
        return replace(twin, warnings=(*twin.warnings, *doubts))
    warning = (
        f"the twin does not reproduce its trace: {name} on it gets {simulated.throughput_mbps:.3g} Mbit/s "
        f"and a p95 delay of {simulated.p95_delay_ms or 0:.4g} ms, where the trace has "
        f"{measured.throughput_mbps:.3g} Mbit/s and {measured.p95_delay_ms or 0:.4g} ms; "
        "do not trust its predictions, and check that --trained-on names the protocol that made the trace"
    )
    return replace(twin, warnings=(*twin.warnings, warning))


def _protocol_doubts(trace: PacketTrace, repeated: PacketTrace, name: str) -> tuple[str, ...]:
    """Cross flows can be found that give a wrong protocol the right throughput, but not the right cuts."""
    real, modelled = window_kept(trace), window_kept(repeated)
    if real is None or modelled is None:
        return ()
    if abs(real - modelled) <= _KEPT_TOLERANCE or min(real, modelled) > _HARDLY_CUT:
        return ()
    return (
        f"the trace does not look like {name}: after a loss its sender keeps {real:.0%} of its window, and "
        f"{name} keeps {modelled:.0%}; check --trained-on (reno keeps 50%, cubic 70% and bbr nearly all)",
    )


def _relative(value: float, truth: float) -> float:
    return round(abs(value - truth) / abs(truth), 6) if truth else float(value != truth)
