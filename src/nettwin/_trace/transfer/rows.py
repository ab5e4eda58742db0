"""The rows of a capture that belong to given flows, in time order and without the capture's own copies."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nettwin._trace.capture.frames import TCP, Flow, Frames

Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

_MIXER = np.int64(-0x61C8864680B583EB)  # 2**64 over the golden ratio


def fingerprint(*columns: NDArray[Any]) -> Ints:
    """A 64-bit hash of each row of these integer columns."""
    mixed = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        mixed += column
        mixed *= _MIXER
        mixed ^= mixed >> 29
    return mixed


def commonest(values: NDArray[Any]) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def run_starts(values: NDArray[Any]) -> Mask:
    """Where a value differs from the one before it."""
    starts = np.ones(len(values), bool)
    starts[1:] = values[1:] != values[:-1]
    return starts


def spread(counts: Ints) -> tuple[Ints, Ints]:
    """For `counts[i]` pieces of each item i: every piece's item, and its place in that item."""
    item = np.repeat(np.arange(len(counts)), counts)
    return item, np.arange(len(item)) - (np.cumsum(counts) - counts)[item]


class Capture:
    """`Frames` with an index by flow."""

    def __init__(self, frames: Frames) -> None:
        self.frames = frames
        self.source = frames.source
        self._order = np.argsort(frames.flow, kind="stable").astype(np.int32)
        self._bounds = np.append(0, np.cumsum(np.bincount(frames.flow, minlength=len(frames.flows))))
        flows = frames.flows
        self.payload_bytes = np.bincount(frames.flow, frames.payload_bytes, len(flows)).astype(np.int64)
        self.hosts = fingerprint(*flows.addresses.reshape(-1, 32).copy().view(np.int64).T, flows.protocol)
        """For each flow, a hash of its source, destination and protocol."""
        self._by_ports = np.argsort(fingerprint(flows.sport, flows.dport))
        self._ports = fingerprint(flows.sport, flows.dport)[self._by_ports]

    def find(self, flow: Flow) -> int | None:
        """The number of `flow` in this capture."""
        key = fingerprint(np.array([flow.sport]), np.array([flow.dport]))[0]
        alike = self._by_ports[np.searchsorted(self._ports, key) : np.searchsorted(self._ports, key, "right")]
        return next((int(index) for index in alike if self.frames.flows[index] == flow), None)

    def opposite(self, flows: Iterable[int]) -> list[int]:
        """The other direction of each flow that has one."""
        found = (self.find(self.frames.flows[flow].reverse()) for flow in flows)
        return [flow for flow in found if flow is not None]

    def rows(self, flows: Iterable[int]) -> Ints:
        frames = self.frames
        parts = [self._order[self._bounds[flow] : self._bounds[flow + 1]] for flow in flows]
        rows = np.concatenate([np.empty(0, np.int64), *parts])
        if len(rows) and frames.flows.protocol[frames.flow[rows[0]]] == TCP:
            rows = rows[frames.flags[rows] != 0]  # later fragments have no TCP header
        rows = rows[np.argsort(frames.time_s[rows], kind="stable")]
        return rows[~_copies(frames, rows)] if len(rows) > 1 else rows


def _copies(frames: Frames, rows: Ints) -> Mask:
    """Packets seen again on another interface, as `tcpdump -i any` does on a bridge, bond or VLAN."""
    fields = (
        frames.seq,
        frames.ack,
        frames.ip_id,
        frames.tsval,
        frames.content,
        frames.ip_bytes,
        frames.flow,
    )
    keys = fingerprint(*(field[rows] for field in fields))
    copies = np.zeros(len(rows), bool)
    sightings = len(rows) / np.count_nonzero(run_starts(np.sort(keys)))
    # A retransmission has a new IP identifier, where there are any. Elsewhere only a quick repeat of
    # most packets is the capture's doing.
    numbered = bool(np.ptp(frames.ip_id[rows])) and sightings < 8
    if sightings > 1 and (numbered or 1.8 < sightings < 4.2):
        order = np.argsort(keys, kind="stable")
        soon = np.diff(frames.time_s[rows[order]]) < (0.05 if numbered else 0.001)
        copies[order[1:]] = soon & ~run_starts(keys[order])[1:]
    return copies
