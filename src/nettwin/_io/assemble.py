"""The last step of every packet reader: put the rows in order and check that they can be a trace."""

from collections.abc import Sequence

import numpy as np

from nettwin._errors import InputError
from nettwin._trace.packets import Floats, PacketTrace

MAX_PACKET_BYTES = 1 << 20
MAX_SPAN_S = 1e9


def assemble(
    send_s: Floats, recv_s: Floats, size_bytes: Floats, source: str, warnings: Sequence[str] = ()
) -> PacketTrace:
    """Sort by send time, and count time from the first packet sent. `recv_s` is NaN for a loss."""
    if len(send_s) == 0:
        raise InputError(f"{source}: it has a header but no packets; check that the recording ran")
    if (send_s[1:] <= send_s[:-1]).any():
        # Ties go by arrival, so that the order of the rows in the file cannot change a result.
        order = np.lexsort((size_bytes, recv_s, send_s))
        send_s, recv_s, size_bytes = send_s[order], recv_s[order], size_bytes[order]
    with np.errstate(over="ignore"):
        send_s, recv_s = send_s - send_s[0], recv_s - send_s[0]
    if send_s[-1] > MAX_SPAN_S or (np.abs(recv_s) > 10 * MAX_SPAN_S).any():
        raise InputError(f"{source}: its times span more than 30 years; check that they are in seconds")
    notes = (*dict.fromkeys(warnings), *_doubts(send_s, recv_s, source))
    return PacketTrace(send_s, recv_s, size_bytes.astype(np.int32), source, notes)


def _doubts(send_s: Floats, recv_s: Floats, source: str) -> list[str]:
    if np.isnan(recv_s).all():
        return [f"{source}: every packet was lost, so there is no throughput or delay to measure"]
    if early := int((recv_s < send_s).sum()):
        return [
            f"{source}: {early:,} packets arrive before they were sent, so the two clocks disagree "
            "and one-way delays are off by the difference"
        ]
    return []
