"""A twin set up in the engine for a run of unknown length."""

from nettwin._engine.core.alarm import Alarm
from nettwin._engine.core.events import NEVER
from nettwin._engine.core.log import FlowLog
from nettwin._model.twin.model import CrossFlow, Twin
from nettwin._sim.path import EnginePath, active_spans


def live_path(twin: Twin, seed: int) -> EnginePath:
    """The links of `twin`, with cross flows that repeat for ever. Real hosts bring their own jitter."""
    path = EnginePath(twin, seed, horizon_s=0.0, jitter_s=0.0)
    if twin.cross_traffic == "reactive":
        for flow in twin.cross_flows:
            _repeat(path, twin, flow)
    return path


def _repeat(path: EnginePath, twin: Twin, flow: CrossFlow) -> None:
    """Make each of the flow's connections when its time comes, and keep no hold on it."""
    spans = active_spans(flow, twin.duration_s, NEVER)
    span = next(spans)

    def start(_now: float) -> float:
        nonlocal span
        path.add_cross_flow(flow.cc, *span, FlowLog())
        span = next(spans, (NEVER, NEVER))
        return span[0]

    path.scheduler.wake(Alarm(start), span[0])
