"""A twin as one link of a network."""

from nettwin._engine.apps.source import Source
from nettwin._engine.core.events import Scheduler
from nettwin._engine.core.log import FlowLog
from nettwin._engine.link.curve import RateCurve
from nettwin._engine.link.link import Link as EngineLink
from nettwin._engine.link.replay import Replay
from nettwin._engine.transport.sender import Sender
from nettwin._model.twin.model import Link, Twin
from nettwin._sim.path import HOST_JITTER_S, active_spans, build_link
from nettwin._sim.protocols import cross_protocol
from nettwin._units import BYTES_PER_MBIT


def twin_links(
    scheduler: Scheduler, twin: Twin, link: Link, horizon_s: float
) -> tuple[EngineLink, EngineLink]:
    """Both directions, with the cross traffic scheduled until `horizon_s`. `link` is the way forward."""
    forward = build_link(scheduler, link)
    reverse = build_link(scheduler, twin.reverse or Link(delay_ms=link.delay_ms), HOST_JITTER_S)
    if twin.cross_traffic == "replay" and (series := twin.cross_series):
        curve = RateCurve([mbps * BYTES_PER_MBIT for mbps in series.mbps], series.step_s)
        forward.replay = Replay(curve, float(twin.packet_bytes), scheduler.random.random())
    for flow in twin.cross_flows if twin.cross_traffic == "reactive" else ():
        for start_s, end_s in active_spans(flow, twin.duration_s, horizon_s):
            source = Source(twin.packet_bytes, start_s, end_s)
            Sender(scheduler, [forward], [reverse], cross_protocol(flow.cc)(), source, FlowLog())
    return forward, reverse
