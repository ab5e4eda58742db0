"""Put a packet trace's arrivals on the sender's clock."""

from dataclasses import replace

import numpy as np

from nettwin._trace.packets import PacketTrace


def repair_clocks(trace: PacketTrace, base_delay_s: float | None = None) -> PacketTrace:
    """The trace with its arrivals corrected. `base_delay_s` states the one-way propagation delay."""
    if base_delay_s is None or not trace.delivered.any():
        return trace
    return replace(trace, recv_s=trace.recv_s - np.nanmin(trace.recv_s - trace.send_s) + base_delay_s)
