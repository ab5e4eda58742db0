"""Finds the sender's flows in the receiver's capture by what they carry, as a NAT changes their names."""

from collections.abc import Callable

import numpy as np

from nettwin._trace.capture.frames import TCP, UDP, Frames
from nettwin._trace.transfer.connection import Connection
from nettwin._trace.transfer.rows import Capture, Ints, commonest, fingerprint, run_starts

Marks = Callable[[Frames, Ints], Ints]
_SAMPLE = 500_000


def content_marks(frames: Frames, rows: Ints) -> Ints:
    return fingerprint(frames.content[rows])


def _numbers(frames: Frames, rows: Ints) -> Ints:
    return fingerprint(frames.seq[rows], frames.ack[rows])


def _stamps(frames: Frames, rows: Ints) -> Ints:
    """For firewalls that shift sequence numbers. Without timestamps, the IP identifier must do."""
    spare = np.where(frames.tsval[rows] == 0, frames.ip_id[rows], 0)
    return fingerprint(frames.tsval[rows], frames.tsecr[rows], spare, frames.window[rows])


def pair_tcp(sender: Capture, flows: list[int], receiver: Capture) -> dict[int, int]:
    """The receiver's number for each of the sender's `flows` that it saw."""
    pairs: dict[int, int] = {}
    ours, theirs = _data_rows(sender, TCP), _data_rows(receiver, TCP)
    for marks, least_votes in ((_numbers, 1), (_stamps, 3)):
        ours = ours[np.isin(sender.frames.flow[ours], [flow for flow in flows if flow not in pairs])]
        theirs = theirs[~np.isin(receiver.frames.flow[theirs], list(pairs.values()))]
        taken = set()
        for flow, other, votes in _votes(sender.frames, ours, receiver.frames, theirs, marks):
            if votes >= least_votes and flow not in pairs and other not in taken:
                pairs[flow] = other
                taken.add(other)
    return pairs


def pair_udp(sender: Capture, flows: list[int], receiver: Capture) -> list[int]:
    """The receiver's flows, all between one pair of hosts, that carry the payloads of `flows`."""
    ours, theirs = _data_rows(sender, UDP), _data_rows(receiver, UDP)
    ours = ours[np.isin(sender.frames.flow[ours], flows)]
    votes = _votes(receiver.frames, theirs, sender.frames, ours, content_marks)
    if not votes:
        return []
    alike = {flow for flow, _, _ in votes if receiver.hosts[flow] == receiver.hosts[votes[0][0]]}
    named = {receiver.find(sender.frames.flows[flow]) for flow in flows}
    # A flow too small for the sample still counts, if it has kept its name.
    return sorted(flow for flow in named if flow is not None) if alike & named else sorted(alike)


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
    return commonest(sent.captured().start[ours] - received.captured().start[theirs]) if len(ours) else 0


def _data_rows(capture: Capture, protocol: int) -> Ints:
    frames = capture.frames
    return np.flatnonzero((frames.flows.protocol == protocol)[frames.flow] & (frames.payload_bytes > 0))


def _shared(one: Frames, rows: Ints, other: Frames, other_rows: Ints, marks: Marks) -> tuple[Ints, Ints]:
    """Places in `rows` and `other_rows` of the first packets with each mark that both have."""
    _, here, there = np.intersect1d(marks(one, rows), marks(other, other_rows), return_indices=True)
    return here, there


def _votes(
    one: Frames, rows: Ints, other: Frames, other_rows: Ints, marks: Marks
) -> list[tuple[int, int, int]]:
    """Pairs of flows with the count of marks that they share, the highest first."""
    if len(rows) == 0 or len(other_rows) == 0:
        return []
    sampled = rows[:: 1 + len(rows) // _SAMPLE]
    rows = np.union1d(
        sampled, rows[np.bincount(one.flow[sampled], minlength=len(one.flows))[one.flow[rows]] < 100]
    )
    wanted, offered = marks(one, rows), marks(other, other_rows)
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
