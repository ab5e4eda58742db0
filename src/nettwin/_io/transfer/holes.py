"""What a receiver's capture shows of packets that it lacks: holes in the sequence, and what filled them."""

from typing import Final, NamedTuple

import numpy as np

from nettwin._io.transfer.arrays import Ints, Mask, spread
from nettwin._io.transfer.connection import Connection, Segments, ahead
from nettwin._io.transfer.sender_clock import all_stamped

_SOONEST_REPAIR: Final = 0.9  # of the least round trip, which is itself only the least that was seen
_MOST_MISSING: Final = 4  # for each packet that arrived; more is a jump in the numbers, and no loss


class Missing(NamedTuple):
    """First copies that the capture lacks. Each was sent just `before` a packet that it holds."""

    start: Ints
    end: Ints
    before: Ints
    lost: Mask  # otherwise it was acknowledged, so only the capture dropped it


def resent(packets: Segments, rtt_s: float) -> Mask:
    """Packets that come after later bytes, but for those that were merely overtaken."""
    highest = np.maximum.accumulate(packets.end)
    overtaker = np.searchsorted(highest, packets.start, "right").clip(max=len(highest) - 1)
    behind = overtaker < np.arange(len(highest))
    late = packets.time_s - packets.time_s[overtaker] >= _SOONEST_REPAIR * rtt_s
    if all_stamped(packets.tsval):
        newer = ahead(packets.tsval, packets.tsval[overtaker])
        late = (newer > 0) | (late & (newer == 0) & (rtt_s > 0))
    return np.asarray(behind & (late | (packets.start[overtaker] <= packets.start)))


def missing(connection: Connection, packets: Segments, again: Mask) -> Missing:
    """The holes among the first copies, in packets of the usual size."""
    firsts = np.flatnonzero(~again)
    firsts = firsts[np.argsort(packets.start[firsts], kind="stable")]
    left, right = np.maximum.accumulate(packets.end[firsts])[:-1], packets.start[firsts[1:]]
    room = int((packets.end - packets.start).max())
    counts = np.maximum(-((left - right) // room), 0)
    if counts.sum() > _MOST_MISSING * len(again):
        counts[counts > _MOST_MISSING] = 0
    hole, place = spread(counts)
    start = left[hole] + place.astype(np.int64) * room
    end = np.minimum(start + room, right[hole])
    repairs = np.flatnonzero(again)
    repairs = repairs[np.argsort(packets.start[repairs], kind="stable")]
    reach = np.append(np.iinfo(np.int64).min, np.maximum.accumulate(packets.end[repairs]))
    repaired = reach[np.searchsorted(packets.start[repairs], end)] > start
    unacknowledged = end > connection.acked.max(initial=int(packets.start.min()))
    return Missing(start, end, firsts[1:][hole], repaired | unacknowledged)
