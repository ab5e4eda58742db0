"""What a level reports of a flow."""

from collections.abc import Sequence
from typing import NamedTuple

from nettwin._engine.core.tally import Tally


class Transport(NamedTuple):
    """What only the ends of a packet-level connection know. Each field adds up over connections.

    The last three are how long the sender waited for each.
    """

    payload_bytes: float
    total_rtt_s: float = 0.0
    acked_packets: float = 0.0
    further_cuts: float = 0.0  # of its window, beyond the one that ends slow start
    active_s: float = 0.0
    receive_window_s: float = 0.0
    send_buffer_s: float = 0.0
    application_s: float = 0.0


class Outcome(NamedTuple):
    tally: Tally
    transport: Transport | None = None


def summed(parts: Sequence[Outcome]) -> Outcome:
    """Several connections as one flow, which has no time of completion."""
    if len(parts) == 1:
        return parts[0]
    total = Tally()
    for part, _ in parts:
        total.sent_bytes += part.sent_bytes
        total.delivered_bytes += part.delivered_bytes
        total.lost_bytes += part.lost_bytes
        total.delay_byte_s += part.delay_byte_s
    known = [transport for _, transport in parts if transport is not None]
    return Outcome(total, Transport(*map(sum, zip(*known, strict=True))) if known else None)
