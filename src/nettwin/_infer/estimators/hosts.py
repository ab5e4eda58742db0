"""Whether the trace's hosts had larger buffers than stock Linux."""

from typing import Final

import numpy as np

from nettwin._engine.transport.buffers import STOCK_WINDOW_BYTES
from nettwin._model.twin.model import Hosts
from nettwin._trace.packets import PacketTrace

# A stock host's flight swings by a twentieth, and the round trip here is only estimated from two clocks.
_BEYOND_STOCK: Final = 1.25
_TUNED_WINDOW_BYTES: Final = 32 << 20  # the most that current Linux grows a receive buffer to


def estimate_hosts(trace: PacketTrace, way_back_s: float) -> Hosts | None:
    """None unless more was in flight than a stock host allows. Lost packets are not counted."""
    arrived = trace.delivered
    if trace.transport == "udp" or trace.size_bytes.sum(dtype=np.int64) <= STOCK_WINDOW_BYTES:
        return None
    send_s, acked_s = trace.send_s[arrived], np.maximum.accumulate(trace.recv_s[arrived]) + way_back_s
    totals = np.concatenate(([0], np.cumsum(trace.size_bytes[arrived], dtype=np.int64)))
    most = int(np.max(totals[1:] - totals[np.searchsorted(acked_s, send_s)], initial=0))
    return Hosts(max(_TUNED_WINDOW_BYTES, most)) if most > _BEYOND_STOCK * STOCK_WINDOW_BYTES else None
