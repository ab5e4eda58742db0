"""The estimators of Appendix A in Ashok et al., "Data-Driven Network Path Simulation with iBox" (2022).

The paper leaves its tolerances open; the constants below are our reading.
"""

import numpy as np

from nettwin._infer.estimators.buffer import Buffer
from nettwin._infer.estimators.deliveries import Deliveries
from nettwin._trace.packets import Floats, PacketTrace
from nettwin._trace.span import without_tail

_WINDOW_S = 0.1
_RATE_TOLERANCE = 0.1
_MODE_BIN_S = 0.001


def paper_rate(packets: Deliveries) -> float:
    """A.1: the 95th percentile of the receive rate over 100 ms windows, in bytes per second."""
    return float(np.quantile(np.bincount(_windows(packets.recv_s), packets.size_bytes), 0.95)) / _WINDOW_S


def paper_delay(packets: Deliveries, bytes_per_s: float) -> float:
    """A.2: the commonest delay in windows received below the link rate, and as fast as they were sent.

    The least delay stands in when no window qualifies.
    """
    window = _windows(packets.recv_s)
    _, first, counts = np.unique(window, return_index=True, return_counts=True)
    last = len(window) - 1 - np.unique(window[::-1], return_index=True)[1]
    sent_in_s = packets.send_s[last] - packets.send_s[first]
    received_in_s = packets.recv_s[last] - packets.recv_s[first]
    slow = np.bincount(window, packets.size_bytes) / _WINDOW_S < (1 - _RATE_TOLERANCE) * bytes_per_s
    steady = (counts > 1) & (np.abs(sent_in_s - received_in_s) <= _RATE_TOLERANCE * received_in_s)
    delays_s = packets.delay_s[(slow & steady)[window]]
    return _mode(delays_s) if len(delays_s) else float(packets.delay_s.min())


def paper_buffer(trace: PacketTrace, bytes_per_s: float, propagation_s: float, packet_bytes: int) -> Buffer:
    """A.3: the rate times the commonest queueing delay of packets sent just before or after a drop.

    If none was sent that close, all neighbours of drops stand in; if nothing dropped, the longest delay.
    """
    trace = without_tail(trace)
    arrived, delay_s, gaps_s = trace.delivered, trace.recv_s - trace.send_s, np.diff(trace.send_s)
    beside_drop = arrived[:-1] != arrived[1:]
    close = beside_drop & (gaps_s <= np.quantile(gaps_s, 0.05))
    full_delays_s = np.fmax(delay_s[:-1], delay_s[1:])[close if close.any() else beside_drop]
    full_s = _mode(full_delays_s) if len(full_delays_s) else float(np.nanmax(delay_s))
    size_bytes = max(packet_bytes, round((full_s - propagation_s) * bytes_per_s))
    return Buffer(size_bytes, overflowed=bool(beside_drop.any()))


def _windows(times_s: Floats) -> np.typing.NDArray[np.intp]:
    """Number each packet's window, skipping the empty ones."""
    return np.unique((times_s - times_s.min()) // _WINDOW_S, return_inverse=True)[1]


def _mode(delays_s: Floats) -> float:
    bins = delays_s // _MODE_BIN_S
    values, counts = np.unique(bins, return_counts=True)
    return float(np.median(delays_s[bins == values[counts.argmax()]]))
