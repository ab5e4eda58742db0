"""Both directions of a transfer, matched between two captures. Each time stays on its own capture's clock."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nettwin._errors import InputError
from nettwin._io.transfer.arrays import Ints, Mask, compact, found_in, run_starts, spread, those
from nettwin._io.transfer.arrivals import Arrivals, merge
from nettwin._io.transfer.connection import Connection, Segments
from nettwin._io.transfer.matching import match, share_found
from nettwin._io.transfer.pairing import content_marks, pair_tcp, pair_udp, sequence_shift
from nettwin._io.transfer.recut import carried, recut
from nettwin._io.transfer.rows import Capture
from nettwin._io.transfer.totals import covered
from nettwin._trace.packets import Floats

Field = NDArray[np.integer[Any]]
# A key is a byte position above this many bits of other fields. Keys nearly in order sort quickly.
_FIELD_BITS = 24


@dataclass(frozen=True, eq=False)
class Directions:
    """`unsent_s` has the arrival times of UDP packets that are missing from the sender's capture."""

    forward: Arrivals
    reverse: Arrivals
    unsent_s: Floats
    arrived_bytes: int  # of payload, each byte once
    unpaired_flows: int = 0
    unsent_bytes: int = 0  # of TCP data that is missing from the sender's capture
    uncaptured: int = 0  # packets that were acknowledged, but are missing from the receiver's


def match_tcp(sender: Capture, flows: list[int], receiver: Capture) -> Directions | None:
    """Data by byte range, and ACKs by their numbers. None if the receiver saw none of `flows`."""
    forward, reverse, unsent_bytes, uncaptured, arrived_bytes = [], [], 0, 0, 0
    for flow, other in pair_tcp(sender, flows, receiver).items():
        sent, received = Connection(sender, flow), Connection(receiver, other, whole=True)
        if len(sent.data) and len(received.data):
            shift = sequence_shift(sent, received)
            reverse.append(_acks(received, sent, shift))
            unsent_bytes += sent.missing_bytes()
            packets, count = _data(sent, received, shift)
            forward.append(packets)
            uncaptured += count
            arrived = ~np.isnan(packets.recv_s)
            arrived_bytes += covered(sent.packets.start[arrived], sent.packets.end[arrived])
    if not forward:
        return None
    unpaired = len(flows) - len(forward)
    return Directions(
        merge(forward), merge(reverse), np.empty(0), arrived_bytes, unpaired, unsent_bytes, uncaptured
    )


def match_udp(sender: Capture, flows: list[int], receiver: Capture) -> Directions | None:
    """Datagrams by content. None if the receiver saw none of `flows`."""
    if not (others := pair_udp(sender, flows, receiver)):
        return None
    forward, unsent_s = _datagrams(sender, flows, receiver, others)
    reverse, _ = _datagrams(receiver, receiver.opposite(others), sender, sender.opposite(flows))
    payload_bytes = sender.frames.payload_bytes[sender.rows(flows)]
    return Directions(forward, reverse, unsent_s, int(payload_bytes.sum(where=forward.timed)))


def _data(sender: Connection, receiver: Connection, shift: int) -> tuple[Arrivals, int]:
    """A packet arrived with the segment that holds its last byte, however offload cut or joined them.

    Also returns how many packets arrived without being captured.
    """
    sent = sender.packets
    mixed = recut(sent)
    rows, last_bytes, is_last = _packets_in(receiver, sent, mixed, shift)
    last_bytes <<= _FIELD_BITS
    keys = _sharpened(sent.end << _FIELD_BITS, last_bytes, sent.tsval, receiver.frames.tsval[rows])
    del last_bytes  # matching is the peak of memory
    recv_s = receiver.frames.time_s[rows]
    partner = match(keys[0], sent.time_s, keys[1], recv_s)
    uncaptured = _uncaptured(sender, partner, keys)
    uncaptured = uncaptured[~mixed[uncaptured]]  # their bytes came in other packets
    del keys
    # Receive offload stamps a run of packets with one time, which is true of the last alone.
    timed = np.append(is_last, False)[partner]
    if len(uncaptured):
        matched = np.flatnonzero(partner >= 0)
        partner[uncaptured] = partner[matched[np.searchsorted(matched, uncaptured)]]  # no later than the next
    return Arrivals(sent.time_s, np.append(recv_s, np.nan)[partner], sent.size_bytes, timed), len(uncaptured)


def _uncaptured(sender: Connection, partner: Ints, keys: tuple[Ints, Ints]) -> Ints:
    """The last copy of data that was acknowledged, though the receiver's running capture holds none of it."""
    ends, arrived = sender.packets.end, partner >= 0
    absent = np.flatnonzero(~arrived)
    if len(absent) == 0 or len(sender.acks) == 0 or not arrived.any():
        return absent[:0]
    absent = absent[~found_in(keys[0][absent] >> _FIELD_BITS, np.sort(keys[1] >> _FIELD_BITS, kind="stable"))]
    absent = absent[np.argsort(ends[absent], kind="stable")][::-1]
    absent = absent[run_starts(ends[absent]) & (ends[absent] <= sender.acked.max())]
    return np.asarray(absent[(absent > arrived.argmax()) & (absent < len(ends) - arrived[::-1].argmax())])


def _packets_in(receiver: Connection, sent: Segments, mixed: Mask, shift: int) -> tuple[Ints, Ints, Mask]:
    """For each packet that ends in a received segment: that one's row, the end, and if it is its last."""
    ends = np.sort(sent.end, kind="stable")
    ends = those(ends, run_starts(ends))
    edge = receiver.starts()
    edge += shift
    low = compact(np.searchsorted(ends, edge, "right"))
    edge += receiver.frames.payload_bytes[receiver.data]
    counts = compact(np.searchsorted(ends, edge, "right")) - low
    segment, place = spread(counts)
    found = receiver.data[segment], ends[low[segment] + place], place == counts[segment] - 1
    if not mixed.any():
        return found
    start = edge - receiver.frames.payload_bytes[receiver.data]
    kept = carried(sent, mixed, start, edge, segment, found[1])
    return found[0][kept], found[1][kept], found[2][kept]


def _acks(origin: Connection, target: Connection, shift: int) -> Arrivals:
    one, other = origin.frames, target.frames
    bare, other_bare = one.payload_bytes[origin.acks] == 0, other.payload_bytes[target.acks] == 0
    rows, other_rows = origin.acks[bare], target.acks[other_bare]
    keys = (origin.acked[bare] + shift) << _FIELD_BITS, target.acked[other_bare] << _FIELD_BITS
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
    unsent = np.ones(len(other_rows), bool)
    unsent[partner[arrived]] = False
    if len(rows):
        unsent[unsent] = ~found_in(keys[1][unsent], np.sort(keys[0]))
    return Arrivals(one.time_s[rows], recv_s, one.ip_bytes[rows], arrived), other.time_s[other_rows[unsent]]


def _sharpened(sent: Ints, received: Ints, sent_field: Field, received_field: Field) -> tuple[Ints, Ints]:
    """The keys with one more field in them, unless something on the path rewrites that field."""
    sharp = _with_field(sent, sent_field), _with_field(received, received_field)
    # Where the keys alone say little, even packets that the other capture missed seem to be found by them.
    vague = 2 * len(np.unique(sent[:1000])) < len(sent[:1000])
    share, needed = share_found(sharp[1], sharp[0]), 0.5 if vague else 0.98
    survives = share >= needed or share >= needed * share_found(received, sent)
    return sharp if survives else (sent, received)


def _with_field(keys: Ints, field: Field) -> Ints:
    """The keys with their low bits scrambled, and then changed one to one by the low bits of `field`."""
    low = keys.astype(np.uint32) * np.uint32(0x9E3779B1) + field.astype(np.uint32)
    low &= (1 << _FIELD_BITS) - 1
    sharp = keys & (-1 << _FIELD_BITS)
    sharp |= low
    return sharp
