"""Put a packet trace's arrivals on the sender's clock."""

import math
from dataclasses import replace

import numpy as np

from nettwin._errors import InputError
from nettwin._trace.clocks.error import ClockError, clock_error, reverse_error_s
from nettwin._trace.clocks.series import Delays
from nettwin._trace.packets import PacketTrace


def repair_clocks(trace: PacketTrace, base_delay_s: float | None = None) -> PacketTrace:
    """`trace` without the receiver clock's offset, skew and steps, and with a warning for each.

    `base_delay_s` states the one-way propagation delay. A trace with sound clocks comes back as it is.
    """
    if base_delay_s is not None and not 0 <= base_delay_s < math.inf:
        raise InputError(f"the base delay is {base_delay_s:g} s; give a one-way delay of 0 or more")
    arrived = trace.delivered
    if not arrived.any() or (trace.one_clock and base_delay_s is None):
        return trace
    forward = Delays(trace.send_s[arrived], (trace.recv_s - trace.send_s)[arrived])
    found = clock_error(
        forward,
        sends_s=trace.send_s,
        reverse=_reverse_delays(trace.reverse),
        least_rtt_s=trace.least_rtt_s,
        base_delay_s=base_delay_s,
        one_clock=trace.one_clock,
    )
    if not found.notes:
        return trace
    recv_s = trace.recv_s.copy()
    recv_s[arrived] -= found.error_s
    reverse = _repair_reverse(trace.reverse, forward, found)
    return replace(trace, recv_s=recv_s, reverse=reverse, warnings=trace.warnings + found.notes)


def _reverse_delays(reverse: PacketTrace | None) -> Delays | None:
    if reverse is None or not reverse.delivered.any():
        return None
    return Delays(reverse.recv_s[reverse.delivered], (reverse.recv_s - reverse.send_s)[reverse.delivered])


def _repair_reverse(reverse: PacketTrace | None, forward: Delays, found: ClockError) -> PacketTrace | None:
    """The reverse direction, whose send times were read on the far clock."""
    delays = _reverse_delays(reverse)
    if reverse is None or delays is None:
        return reverse
    error_s = reverse_error_s(delays, forward, found.error_s)
    # A lost packet takes the error of the last one that arrived.
    send_s = reverse.send_s - error_s[(np.cumsum(reverse.delivered) - 1).clip(0)]
    order = np.argsort(send_s, kind="stable")
    return replace(
        reverse, send_s=send_s[order], recv_s=reverse.recv_s[order], size_bytes=reverse.size_bytes[order]
    )
