"""What a measurement itself says of why a twin does not repeat it."""

import math
from collections.abc import Iterator
from typing import Final

import numpy as np

from nettwin._engine.cc.controller import INITIAL_WINDOW_PACKETS
from nettwin._engine.cc.hystart import LEAST_WINDOW_PACKETS
from nettwin._infer.features.scales import SHORT_S
from nettwin._infer.observation import AnyObservation, Observation
from nettwin._infer.workload import LEAST_TIMEOUT_S
from nettwin._model.twin.model import Twin

_SHORT_ROUNDS: Final = 30  # slow start and its repair take up to a dozen
_SILENT_SHARE: Final = 0.1  # shorter silences cannot move throughput past its tolerance
_LAST_ROUNDS: Final = 1  # a sender may hold its last bytes back until the others are acknowledged
_FLIGHTS: Final = 12  # enough to see a window that only adds a few packets to each one double
_HARDLY_QUEUED: Final = 1.25  # least round trips; from there on, the link may have ended slow start


def causes(twin: Twin, observation: AnyObservation) -> Iterator[str]:
    """The likeliest first."""
    workload, scales = observation.workload, observation.scales
    if isinstance(observation, Observation):
        yield from _timeouts(observation)
        yield from _slower_start(observation)
        yield from _slower_growth(observation)
    rounds = scales.duration_s / (scales.rtt_s + min(scales.wait_s / 2, scales.rtt_s))
    if rounds < _SHORT_ROUNDS:
        length = f"{rounds:.0f} round trips" if round(rounds) > 1 else "one round trip"
        yield f"the likely cause is that it lasts only {length}; record a transfer of 30 s"
    paused_s = sum(end_s - start_s for start_s, end_s in workload.pauses)
    if paused_s > _SILENT_SHARE * workload.duration_s:
        yield (
            f"the likely cause is that the sender paused for {paused_s:.3g} s; "
            "fit one steady part with --span, or record a bulk transfer"
        )
    if twin.findings and twin.findings.limited_by in ("receive window", "send buffer"):
        yield (
            f"the likely cause is that the {twin.findings.limited_by} held the flow back, and may have "
            "changed meanwhile; record a transfer with larger buffers"
        )


def _timeouts(observation: Observation) -> Iterator[str]:
    """One long stall. Timeouts that recur all through a trace are the path's, and a twin can have them."""
    trace, scales = observation.trace, observation.scales
    if observation.workload.playback is not None:
        return
    arrived = np.flatnonzero(trace.delivered)
    stalls_s = np.diff(trace.send_s[arrived]) * (np.diff(arrived) > 1)
    stall_s = float(stalls_s.max(initial=0.0))
    if stall_s > max(_SILENT_SHARE * trace.duration_s, LEAST_TIMEOUT_S + scales.rtt_s + scales.wait_s):
        from_s = trace.send_s[arrived[stalls_s.argmax()]]
        yield (
            f"the likely cause is that nothing got through from {from_s:.1f} to {from_s + stall_s:.1f} s, "
            "while the sender waited for timeouts; record a transfer of 30 s without such a stall"
        )


def _slower_growth(observation: Observation) -> Iterator[str]:
    """A window that had room to grow, but did not double even in two round trips before any loss."""
    trace, workload, scales = observation.trace, observation.workload, observation.scales
    if not trace.least_rtt_s or trace.connections > 1 or workload.protocol.name not in ("cubic", "reno"):
        return
    acked_s = trace.recv_s + (trace.least_rtt_s - scales.least_delay_s)
    lossless = int(np.append(trace.delivered, False).argmin())
    edges = [int(np.searchsorted(trace.send_s, workload.habits.bulk_s))]
    while edges[-1] < lossless and len(edges) <= _FLIGHTS:
        edges.append(int(np.searchsorted(trace.send_s, acked_s[edges[-1]] - SHORT_S)))
    flights = np.diff(edges)[:-1]
    if len(flights) > 3 and flights[0] < LEAST_WINDOW_PACKETS and flights[2] < 2 * flights[0] < flights.max():
        yield (
            f"the likely cause is that its sender opens its window more slowly than Linux, from {flights[0]} "
            f"to {flights[2]} packets in two round trips; record a longer transfer, or one from Linux"
        )


def _slower_start(observation: Observation) -> Iterator[str]:
    """A short transfer that met neither loss nor a queue, and yet did not double with each round trip."""
    trace, workload = observation.trace, observation.workload
    if not (workload.size_bytes and trace.delivered.all() and trace.mean_rtt_s):
        return
    if trace.mean_rtt_s > _HARDLY_QUEUED * observation.scales.rtt_s:
        return
    first_bytes = (
        workload.habits.initial_packets or INITIAL_WINDOW_PACKETS
    ) * observation.scales.packet_bytes
    needed = math.ceil(math.log2(workload.size_bytes / first_bytes + 1))
    taken = round((trace.duration_s - workload.habits.bulk_s) / trace.mean_rtt_s) + 1
    if taken > needed + _LAST_ROUNDS and not workload.pauses:
        yield (
            f"the likely cause is that its hosts opened the window more slowly than Linux, in {taken} round "
            f"trips where slow start takes {needed}; record a transfer of 30 s"
        )
