"""A receiver's trace as a throughput log, which is all it is where send times are not known."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Final

import numpy as np

from nettwin._io.transfer.arrays import commonest
from nettwin._io.transfer.receiver_side import NO_RTT
from nettwin._trace.packets import PacketTrace
from nettwin._trace.throughput import HEADER_BYTES, ThroughputLog

_INTERVALS: Final = 30  # as iperf3's log of the usual 30 s has


def arrival_log(trace: PacketTrace, pauses: Sequence[tuple[float, float]] = ()) -> ThroughputLog:
    """A log cannot tell the sender's `pauses` from the link's, so they are cut out."""
    if pauses:
        starts_s, ends_s = np.array(pauses).T
        idle_s = np.append(0.0, np.cumsum(ends_s - starts_s))[np.searchsorted(ends_s, trace.send_s, "right")]
        note = f"{trace.source}: the sender paused for {idle_s[-1]:.3g} s in all, which the fit leaves out"
        trace = replace(
            trace,
            send_s=trace.send_s - idle_s,
            recv_s=trace.recv_s - idle_s,
            warnings=(*trace.warnings, note),
        )
    arrived = trace.delivered
    send_s, recv_s, size_bytes = trace.send_s[arrived], trace.recv_s[arrived], trace.size_bytes[arrived]
    packet_bytes = max(commonest(size_bytes[size_bytes >= size_bytes.mean()]), 2 * HEADER_BYTES["tcp"])
    segment_bytes, way_s = packet_bytes - HEADER_BYTES["tcp"], (trace.least_rtt_s or 0.0) / 2
    edges_s = np.linspace(recv_s.min(), recv_s.max(), _INTERVALS + 1)
    payload_bytes = np.histogram(recv_s, edges_s, weights=size_bytes * (segment_bytes / packet_bytes))[0]
    lost = np.histogram(trace.send_s[~arrived] + way_s, edges_s)[0].astype(np.float64)
    rtt_s = np.interp(edges_s[1:], np.maximum.accumulate(recv_s), recv_s - send_s + way_s)
    return ThroughputLog(
        edges_s[1:] - edges_s[0],
        payload_bytes,
        retransmits=lost if trace.transport == "tcp" else None,
        rtt_s=None if trace.queue_unseen else rtt_s,
        source=trace.source,
        warnings=tuple(note for note in trace.warnings if not note.endswith(NO_RTT)),  # a log has its own
        transfer=trace.transfer,
        connections=trace.connections,
        segment_bytes=segment_bytes,
        least_rtt_s=trace.least_rtt_s,
    )
