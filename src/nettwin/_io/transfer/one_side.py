"""A trace from the sender's capture alone."""

from dataclasses import replace

import numpy as np

from nettwin._errors import InputError
from nettwin._io.assemble import assemble
from nettwin._io.transfer.acks import Acknowledged, sender_turn_s
from nettwin._io.transfer.arrivals import Arrivals, fill_in, merge, missing_data_note
from nettwin._io.transfer.choose import Transfer
from nettwin._io.transfer.connection import Connection
from nettwin._io.transfer.rows import Capture
from nettwin._trace.packets import PacketTrace

_SAME_HOST_S = 0.0002


def from_sender(capture: Capture, transfer: Transfer) -> PacketTrace:
    """Delay and loss as the ACKs report them."""
    place = f"{capture.source}: its transfer ({transfer.words})"
    if transfer.transport == "udp":
        raise InputError(
            f"{place} has no readable acknowledgements, so one capture shows neither delay nor loss; "
            "add the other end's capture with --receiver, or choose a TCP transfer with --flow"
        )
    packets, least_rtt_s, missing_bytes = _acknowledged(capture, transfer, place)
    recv_s = fill_in(packets)
    kept = ~np.isinf(recv_s)
    assumption = (
        f"{capture.source}: delay and loss are rebuilt from the sender's ACKs, taking the way back as a "
        f"constant {least_rtt_s * 500:.3g} ms, half the least round trip; any queueing on the way back "
        "counts as forward delay; add the receiver's capture with --receiver to measure each direction"
    )
    notes = [*capture.frames.warnings, assumption, *missing_data_note(capture.source, missing_bytes, packets)]
    if packets.send_s[-1] - packets.send_s[0] < 2 * least_rtt_s:
        notes.append(
            f"{place} lasts under two round trips, so its ACKs may have come back in one bunch and say "
            "little of the rate; capture a transfer of several seconds"
        )
    trace = assemble(
        packets.send_s[kept],
        recv_s[kept] - least_rtt_s / 2,
        packets.size_bytes[kept].astype(np.float64),
        capture.source,
        notes,
    )
    return replace(trace, transfer=transfer.words, transport="tcp", least_rtt_s=least_rtt_s, one_clock=True)


def _acknowledged(capture: Capture, transfer: Transfer, place: str) -> tuple[Arrivals, float, int]:
    parts, least_rtt_s, turn_s, missing_bytes = [], np.inf, np.inf, 0
    for flow in transfer.flows:
        connection = Connection(capture, flow)
        if len(connection.data) and len(connection.acks):
            missing_bytes += connection.missing_bytes()
            acknowledged = Acknowledged(connection)
            if np.isfinite(acknowledged.least_rtt_s):
                parts.append(acknowledged.arrivals())
                least_rtt_s = min(least_rtt_s, acknowledged.least_rtt_s)
                turn_s = min(turn_s, sender_turn_s(connection))
    if not parts:
        raise InputError(
            f"{place} is never acknowledged in the capture, so it shows neither delay nor loss; "
            "capture both directions (filter by `host` or `port`, not by `src` or `dst`), or add --receiver"
        )
    if _at_receiver(least_rtt_s, turn_s):
        raise InputError(
            f"{place} was captured at its receiver: ACKs follow the data within {least_rtt_s * 1e3:.2g} ms, "
            "and nothing shows when it was sent; capture at the host that sends the data, "
            "and give this file as --receiver"
        )
    return merge(parts), least_rtt_s, missing_bytes


def _at_receiver(least_rtt_s: float, turn_s: float) -> bool:
    if np.isinf(turn_s):
        return least_rtt_s < _SAME_HOST_S
    return turn_s > max(4 * least_rtt_s, _SAME_HOST_S)
