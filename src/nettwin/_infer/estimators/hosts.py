"""How much the trace's hosts let it have in flight."""

from collections.abc import Iterable
from typing import Final

import numpy as np
from numpy.typing import NDArray

from nettwin._engine.transport.buffers import STOCK_WINDOW_BYTES
from nettwin._model.twin.model import Hosts
from nettwin._trace.packets import PacketTrace

# A stock host's flight swings by a twentieth, and the round trip here is only estimated from two clocks.
_BEYOND_STOCK: Final = 1.25
_TUNED_WINDOW_BYTES: Final = 32 << 20  # the most that current Linux grows a receive buffer to
_ACK_DOUBT_S: Final = 2e-4  # so that the ACK which released a packet counts as having come before it
_USUAL_TOP: Final = 0.9  # above it lie the moments at which an ACK was late


def estimate_hosts(readings: Iterable[PacketTrace], least_rtt_s: float) -> Hosts | None:
    """None unless more was in flight than a stock host allows, by each reading of the trace's clocks."""
    return hosts_holding(min(_most_in_flight(trace, least_rtt_s) for trace in readings))


def hosts_holding(most: int) -> Hosts | None:
    """Tuned ones, if `most` bytes in flight are beyond stock Linux."""
    return Hosts(max(_TUNED_WINDOW_BYTES, most)) if most > _BEYOND_STOCK * STOCK_WINDOW_BYTES else None


def usual_window_bytes(trace: PacketTrace, least_rtt_s: float) -> float | None:
    """The flight just after a packet left, at its usual top. If a window held the flow back, it is this."""
    if trace.transport == "udp":
        return None
    return float(np.quantile(_in_flight(trace, least_rtt_s - _ACK_DOUBT_S), _USUAL_TOP))


def _most_in_flight(trace: PacketTrace, least_rtt_s: float) -> int:
    if trace.transport == "udp" or trace.size_bytes.sum(dtype=np.int64) <= STOCK_WINDOW_BYTES:
        return 0
    return int(_in_flight(trace, least_rtt_s).max())


def _in_flight(trace: PacketTrace, least_rtt_s: float) -> NDArray[np.int64]:
    """In bytes, without the packets that were lost."""
    arrived = trace.delivered
    send_s, recv_s = trace.send_s[arrived], trace.recv_s[arrived]
    acked_s = np.maximum.accumulate(recv_s) - np.min(recv_s - send_s) + least_rtt_s
    totals = np.concatenate(([0], np.cumsum(trace.size_bytes[arrived], dtype=np.int64)))
    return np.asarray(totals[1:] - totals[np.searchsorted(acked_s, send_s)])
