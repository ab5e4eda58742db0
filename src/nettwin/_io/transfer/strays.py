"""What a connection sends besides its transfer: keep-alives, and a few bytes long before or after."""

import numpy as np

from nettwin._io.transfer.arrays import Ints, Mask
from nettwin._trace.packets import Floats

STRAY_SHARE = 0.01  # of the bytes: without them no rate changes by more than that
_SILENCE_S = 1.0  # longer than the round trip of a geostationary link, so the sender had nothing to send
_FULL_BYTES = 536  # the least segment size of RFC 9293; bulk data fills at least that


def in_transfer(time_s: Floats, start: Ints, payload_bytes: Ints) -> Mask:
    """Which of a connection's data segments, in time order at either end, belong to its transfer."""
    kept = np.ones(len(start), bool)
    if len(start) < 2:
        return kept
    reached = np.maximum.accumulate(start + payload_bytes)
    # A keep-alive repeats the last byte (RFC 1122, 4.2.3.6).
    kept[1:] = (payload_bytes[1:] != 1) | (start[1:] + 1 != reached[:-1])
    silent = np.flatnonzero(np.diff(time_s) > _SILENCE_S) + 1
    # Old data after a silence follows a timeout, which is part of the transfer.
    resumed = silent[(start[silent] >= reached[silent - 1]) | ~kept[silent]]
    full = np.flatnonzero(payload_bytes >= _FULL_BYTES)
    if len(resumed) == 0 or len(full) == 0:
        return kept
    before_bytes, total_bytes = reached[resumed - 1] - start[0], reached[-1] - start[0]
    early = resumed[before_bytes < STRAY_SHARE * total_bytes]
    late = resumed[(before_bytes > (1 - STRAY_SHARE) * total_bytes) & (resumed > full[-1])]
    kept[: early.max(initial=0)] = False
    kept[late.min(initial=len(kept)) :] = False
    return kept
