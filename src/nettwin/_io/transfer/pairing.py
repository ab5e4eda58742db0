"""Finds the sender's flows in the receiver's capture by what they carry, as a NAT changes their names."""

from collections.abc import Callable

import numpy as np

from nettwin._io.capture.frames import TCP, UDP, Frames
from nettwin._io.transfer.arrays import Ints, Mask, commonest, compact, fingerprint, run_starts, those
from nettwin._io.transfer.connection import Connection
from nettwin._io.transfer.rows import Capture

Marks = Callable[[Frames, Ints], Ints]
_SAMPLE = 100_000
_TABLE_SIZE = 1 << 21


def content_marks(frames: Frames, rows: Ints) -> Ints:
    return fingerprint(frames.content, rows=rows)


def _numbers(frames: Frames, rows: Ints) -> Ints:
    return fingerprint(frames.seq, frames.ack, rows=rows)


def _stamps(frames: Frames, rows: Ints) -> Ints:
    """For firewalls that shift sequence numbers. Without timestamps, the IP identifier must do."""
    spare = np.where(frames.tsval[rows] == 0, frames.ip_id[rows], 0)
    return fingerprint(frames.tsval[rows], frames.tsecr[rows], spare, frames.window[rows])


def pair_tcp(sender: Capture, flows: list[int], receiver: Capture) -> dict[int, int]:
    """The receiver's number for each of the sender's `flows` that it saw."""
    pairs: dict[int, int] = {}
    ours, theirs = _data_rows(sender, TCP), _data_rows(receiver, TCP)
    for marks, least_votes in ((_numbers, 1), (_stamps, 3)):
        if len(pairs) == len(flows):
            break
        ours = those(ours, _among(sender.frames, ours, [flow for flow in flows if flow not in pairs]))
        theirs = those(theirs, ~_among(receiver.frames, theirs, list(pairs.values())))
        taken = set()
        for flow, other, votes in _votes(sender.frames, ours, receiver.frames, theirs, marks):
            if votes >= least_votes and flow not in pairs and other not in taken:
                pairs[flow] = other
                taken.add(other)
    return pairs


def pair_udp(sender: Capture, flows: list[int], receiver: Capture) -> list[int]:
    """The receiver's flows, all between one pair of hosts, that carry the payloads of `flows`."""
    ours, theirs = _data_rows(sender, UDP), _data_rows(receiver, UDP)
    ours = those(ours, _among(sender.frames, ours, flows))
    votes = _votes(receiver.frames, theirs, sender.frames, ours, content_marks)
    if not votes:
        return []
    alike = {flow for flow, _, _ in votes if receiver.hosts[flow] == receiver.hosts[votes[0][0]]}
    named = set(receiver.named(sender.names[flows]))
    # A flow too small for the sample still counts, if it has kept its name.
    return sorted(named if alike & named else alike)


def sequence_shift(sent: Connection, received: Connection) -> int:
    """What to add to the receiver's byte positions to get the sender's."""
    ours, theirs = _shared(sent.frames, sent.data, received.frames, received.data, _numbers)
    if len(ours) == 0:
        syns = sent.syn(sent.out), received.syn(received.out)
        if len(syns[0]) and len(syns[1]):
            since = [
                (side.origin - int(side.frames.seq[syn[0]])) % 2**32
                for side, syn in zip((sent, received), syns, strict=True)
            ]
            return since[1] - since[0]
        ours, theirs = _shared(sent.frames, sent.data, received.frames, received.data, _stamps)
    return commonest(sent.starts()[ours] - received.starts()[theirs]) if len(ours) else 0


def _data_rows(capture: Capture, protocol: int) -> Ints:
    frames = capture.frames
    wanted = (frames.flows.protocol == protocol)[frames.flow] & (frames.payload_bytes > 0)
    return compact(np.flatnonzero(wanted))


def _among(frames: Frames, rows: Ints, flows: list[int]) -> Mask:
    chosen = np.zeros(len(frames.flows), bool)
    chosen[flows] = True
    return chosen[frames.flow[rows]]


def _shared(one: Frames, rows: Ints, other: Frames, other_rows: Ints, marks: Marks) -> tuple[Ints, Ints]:
    """Places in `rows` and `other_rows` of the first packets with each mark that both have."""
    ours, theirs = marks(one, rows), marks(other, other_rows)
    # A sample by mark holds the same packets at both ends.
    for spared in (63, 0) if min(len(ours), len(theirs)) > _SAMPLE else (0,):
        places = np.flatnonzero(ours & spared == 0), np.flatnonzero(theirs & spared == 0)
        _, here, there = np.intersect1d(ours[places[0]], theirs[places[1]], return_indices=True)
        if len(here) >= 100:
            break
    return places[0][here], places[1][there]


def _votes(
    one: Frames, rows: Ints, other: Frames, other_rows: Ints, marks: Marks
) -> list[tuple[int, int, int]]:
    """Pairs of flows with the count of marks that they share, the highest first."""
    if len(rows) == 0 or len(other_rows) == 0:
        return []
    sampled = np.zeros(len(rows), bool)
    sampled[:: 1 + len(rows) // _SAMPLE] = True
    flow = one.flow[rows]
    rows = rows[sampled | (np.bincount(flow[sampled], minlength=len(one.flows)) < 100)[flow]]
    wanted, offered = marks(one, rows), marks(other, other_rows)
    # A table of the marks' last bits spares sorting most of those that are not wanted.
    table = np.zeros(_TABLE_SIZE, bool)
    table[wanted & (_TABLE_SIZE - 1)] = True
    likely = table[offered & (_TABLE_SIZE - 1)]
    offered, other_rows = offered[likely], other_rows[likely]
    if len(offered) == 0:
        return []
    order = np.argsort(offered)
    found = order[np.minimum(np.searchsorted(offered[order], wanted), len(order) - 1)]
    hit = offered[found] == wanted
    pairs = np.sort(one.flow[rows[hit]].astype(np.int64) << 32 | other.flow[other_rows[found[hit]]])
    first = np.flatnonzero(run_starts(pairs))
    votes = np.diff(first, append=len(pairs))
    return [
        (int(pairs[first[i]]) >> 32, int(pairs[first[i]]) & 0xFFFFFFFF, int(votes[i]))
        for i in np.argsort(-votes)
    ]
