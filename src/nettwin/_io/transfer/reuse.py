"""Tells apart TCP connections that follow one another on the same addresses and ports."""

from dataclasses import fields, replace

import numpy as np

from nettwin._io.capture.frames import ACK, Flows, Frames
from nettwin._io.transfer.arrays import Ints, fingerprint, run_starts


def endpoints(flows: Flows, end: int) -> Ints:
    """A hash of each flow's source (0) or destination (1), with its port and protocol."""
    words = flows.addresses[:, end].copy().view(np.int64).T
    return fingerprint(*words, (flows.sport, flows.dport)[end], flows.protocol, flows.version)


def split_reuse(frames: Frames) -> tuple[Frames, Ints]:
    """`frames` with flows of its own for each later connection, and a mark that its two flows share.

    A connection begins with a SYN that has a new sequence number, so the numbers of two are unrelated.
    """
    flows = frames.flows
    marks = np.zeros(len(flows), np.int64)
    if len(frames.syn_row) == 0:
        return frames, marks
    talk = np.unique(endpoints(flows, 0) + endpoints(flows, 1), return_inverse=True)[1]  # either direction
    openings = _reopenings(frames, talk)
    if len(openings) == 0:
        return frames, marks

    # A conversation and the count of reopenings up to a time make one sortable number.
    times_s = np.sort(frames.time_s[openings])
    rows = np.flatnonzero(np.isin(talk, talk[frames.flow[openings]])[frames.flow])
    cuts, places = (
        talk[frames.flow[each]] << 32 | np.searchsorted(times_s, frames.time_s[each], "right")
        for each in (openings, rows)
    )
    cuts.sort()
    passed = np.searchsorted(cuts, places, "right")
    later = (passed > 0) & (cuts[passed - 1] >> 32 == places >> 32)
    rows = rows[later]
    added, number = np.unique(passed[later] << 32 | frames.flow[rows], return_inverse=True)
    flow = frames.flow.copy()
    flow[rows] = len(flows) + number
    names = np.append(np.arange(len(flows)), added & 0xFFFFFFFF)
    flows = Flows(*(getattr(flows, field.name)[names] for field in fields(flows)))
    return replace(frames, flow=flow, flows=flows), np.append(marks, added >> 32)


def _reopenings(frames: Frames, talk: Ints) -> Ints:
    """The SYNs that open a connection after other packets of their conversation."""
    syns = frames.syn_row
    asking = frames.flags[syns] & ACK == 0
    # A capture of one direction may hold only the answers.
    syns = syns[asking | ~np.isin(talk[frames.flow[syns]], talk[frames.flow[syns[asking]]])]
    syns = syns[np.lexsort((frames.time_s[syns], talk[frames.flow[syns]]))]
    syns = syns[run_starts(talk[frames.flow[syns]]) | run_starts(frames.seq[syns])]
    flow_s, talk_s = np.full(len(talk), np.inf), np.full(len(talk), np.inf)
    np.minimum.at(flow_s, frames.flow, frames.time_s)
    np.minimum.at(talk_s, talk, flow_s)
    return np.asarray(syns[frames.time_s[syns] > talk_s[talk[frames.flow[syns]]]])
