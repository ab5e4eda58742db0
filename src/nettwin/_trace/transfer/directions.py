"""Both directions of a transfer, matched between two captures. Each time stays on its own capture's clock."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nettwin._errors import InputError
from nettwin._trace.packets import Floats
from nettwin._trace.transfer.arrivals import Arrivals, merge
from nettwin._trace.transfer.connection import Connection, Segments
from nettwin._trace.transfer.matching import match, share_found
from nettwin._trace.transfer.pairing import content_marks, pair_tcp, pair_udp, sequence_shift
from nettwin._trace.transfer.rows import Capture, Ints, Mask, fingerprint, run_starts, spread

Field = NDArray[np.integer[Any]]


@dataclass(frozen=True, eq=False)
class Directions:
    """`unsent_s` has the arrival times of UDP packets that are missing from the sender's capture."""

    forward: Arrivals
    reverse: Arrivals
    unsent_s: Floats
    unpaired_flows: int = 0


def match_tcp(sender: Capture, flows: list[int], receiver: Capture) -> Directions | None:
    """Data by byte range, and ACKs by their numbers. None if the receiver saw none of `flows`."""
    forward, reverse = [], []
    for flow, other in pair_tcp(sender, flows, receiver).items():
        sent, received = Connection(sender, flow), Connection(receiver, other)
        if len(sent.data) and len(received.data):
            shift = sequence_shift(sent, received)
            forward.append(_data(sent.packets, received.captured(), shift))
            reverse.append(_acks(received, sent, shift))
    if not forward:
        return None
    return Directions(merge(forward), merge(reverse), np.empty(0), len(flows) - len(forward))


def match_udp(sender: Capture, flows: list[int], receiver: Capture) -> Directions | None:
    """Datagrams by content. None if the receiver saw none of `flows`."""
    if not (others := pair_udp(sender, flows, receiver)):
        return None
    forward, unsent_s = _datagrams(sender, flows, receiver, others)
    reverse, _ = _datagrams(receiver, receiver.opposite(others), sender, sender.opposite(flows))
    return Directions(forward, reverse, unsent_s)


def _data(sent: Segments, received: Segments, shift: int) -> Arrivals:
    """A packet arrived with the segment that holds its last byte, however offload cut or joined them."""
    segment, last_bytes, is_last = _packets_in(received, sent.end, shift)
    keys = _sharpened(sent.end, last_bytes, sent.tsval, received.tsval[segment])
    recv_s = received.time_s[segment]
    del segment, last_bytes, received  # matching is the peak of memory
    partner = match(keys[0], sent.time_s, keys[1], recv_s)
    # Receive offload stamps a run of packets with one time, which is true of the last alone.
    timed = np.append(is_last, False)[partner]
    return Arrivals(sent.time_s, np.append(recv_s, np.nan)[partner], sent.size_bytes, timed)


def _packets_in(received: Segments, sent_ends: Ints, shift: int) -> tuple[Ints, Ints, Mask]:
    """For each packet that ends in a received segment: that segment, the end, and whether it is its last."""
    ends = np.sort(sent_ends)
    ends = ends[run_starts(ends)]
    low, high = (np.searchsorted(ends, edge + shift, "right") for edge in (received.start, received.end))
    segment, place = spread(high - low)
    return segment, ends[low[segment] + place], place == (high - low - 1)[segment]


def _acks(origin: Connection, target: Connection, shift: int) -> Arrivals:
    one, other = origin.frames, target.frames
    bare, other_bare = one.payload_bytes[origin.acks] == 0, other.payload_bytes[target.acks] == 0
    rows, other_rows = origin.acks[bare], target.acks[other_bare]
    keys = origin.acked[bare] + shift, target.acked[other_bare]
    keys = _sharpened(*keys, one.tsval[rows], other.tsval[other_rows])
    keys = _sharpened(*keys, one.ip_id[rows], other.ip_id[other_rows])
    partner = match(keys[0], one.time_s[rows], keys[1], other.time_s[other_rows])
    recv_s = np.append(other.time_s[other_rows], np.nan)[partner]
    return Arrivals(one.time_s[rows], recv_s, one.ip_bytes[rows], partner >= 0)


def _datagrams(
    origin: Capture, flows: list[int], target: Capture, others: list[int]
) -> tuple[Arrivals, Floats]:
    one, other = origin.frames, target.frames
    rows, other_rows = origin.rows(flows), target.rows(others)
    keys = content_marks(one, rows), content_marks(other, other_rows)
    keys = _sharpened(*keys, one.payload_bytes[rows], other.payload_bytes[other_rows])
    keys = _sharpened(*keys, one.ip_id[rows], other.ip_id[other_rows])
    partner = match(keys[0], one.time_s[rows], keys[1], other.time_s[other_rows])
    arrived = partner >= 0
    if not arrived.any() and share_found(*keys) > 0.5:
        raise InputError(
            f"{origin.source}, {target.source}: the UDP packets all look alike, so lost ones cannot be "
            "told from the rest; capture with `-s 128` or more, and send payloads that start with a counter"
        )
    resized = one.payload_bytes[rows[arrived]] != other.payload_bytes[other_rows[partner[arrived]]]
    if np.count_nonzero(resized) > 0.02 * len(resized):
        raise InputError(
            f"{origin.source}, {target.source}: the same UDP packets have different sizes at the two ends, "
            "as offload or fragmentation cuts or joins them; capture after "
            "`ethtool -K DEVICE tx-udp-segmentation off gso off gro off`, with packets that fit the path"
        )
    recv_s = np.append(other.time_s[other_rows], np.nan)[partner]
    unsent = ~np.isin(keys[1], keys[0])
    return Arrivals(one.time_s[rows], recv_s, one.ip_bytes[rows], arrived), other.time_s[other_rows[unsent]]


def _sharpened(sent: Ints, received: Ints, sent_field: Field, received_field: Field) -> tuple[Ints, Ints]:
    """The keys with one more field in them, unless something on the path rewrites that field."""
    sharp = fingerprint(sent, sent_field), fingerprint(received, received_field)
    # Where the keys alone say little, even packets that the other capture missed seem to be found by them.
    vague = 2 * len(np.unique(sent[:1000])) < len(sent[:1000])
    survives = share_found(sharp[1], sharp[0]) >= (0.5 if vague else 0.98) * share_found(received, sent)
    return sharp if survives else (sent, received)
