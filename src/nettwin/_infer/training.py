"""The workload that made a trace, so that a twin can be run under the same one."""

from typing import Final

import numpy as np

from nettwin._sim.protocols import Protocol
from nettwin._sim.run import Workload
from nettwin._trace.packets import PacketTrace

_SHORTEST_PAUSE_S: Final = 0.2


def training_workload(trace: PacketTrace, protocol: Protocol) -> Workload:
    """Bulk data with the application's pauses; without congestion control, the very packets of the trace."""
    duration_s = round(trace.duration_s, 6)
    if protocol.create is None:
        return Workload(protocol, duration_s, playback=trace)
    return Workload(protocol, duration_s, pauses=find_pauses(trace))


def find_pauses(trace: PacketTrace) -> tuple[tuple[float, float], ...]:
    """Spans in which the sender was silent although its last packet had long been acknowledged.

    Waiting for a timeout is no pause: there the last packet was lost, or is still under way.
    """
    way_back_s = 2 * max(float(np.nanmin(trace.recv_s - trace.send_s)), 0.0)
    before = np.flatnonzero(trace.send_s[1:] - trace.recv_s[:-1] > way_back_s + _SHORTEST_PAUSE_S)
    return tuple(zip(trace.send_s[before].tolist(), trace.send_s[before + 1].tolist(), strict=True))
