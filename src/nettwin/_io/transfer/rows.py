"""The rows of a capture that belong to given flows, in time order and without the capture's own copies."""

from collections.abc import Iterable

import numpy as np

from nettwin._io.capture.frames import TCP, Frames
from nettwin._io.transfer.arrays import Ints, compact, fingerprint, those
from nettwin._io.transfer.copies import without_copies
from nettwin._io.transfer.reuse import endpoints, split_reuse


class Capture:
    """`Frames` with an index by flow. Each TCP connection has flows of its own, even on reused ports."""

    def __init__(self, frames: Frames) -> None:
        frames, connection = split_reuse(frames)
        self.frames = frames
        self.source = frames.source
        flows = frames.flows
        few = len(flows) <= 1 << 16  # NumPy sorts short integers in linear time
        self._order = compact(
            np.argsort(frames.flow.astype(np.uint16) if few else frames.flow, kind="stable")
        )
        self._bounds = np.append(0, np.cumsum(np.bincount(frames.flow, minlength=len(flows))))
        self.payload_bytes = np.bincount(frames.flow, frames.payload_bytes, len(flows)).astype(np.int64)
        self.hosts = fingerprint(*flows.addresses.reshape(-1, 32).copy().view(np.int64).T, flows.protocol)
        """For each flow, a hash of its source, destination and protocol."""
        src, dst = endpoints(flows, 0), endpoints(flows, 1)
        self.names = fingerprint(src, dst, connection)
        """For each flow, a hash of its addresses, ports and protocol."""
        self._reverse_names = fingerprint(dst, src, connection)
        self._by_name = np.argsort(self.names)

    def opposite(self, flows: Iterable[int]) -> list[int]:
        """The other direction of each flow that has one."""
        return self.named(self._reverse_names[list(flows)])

    def named(self, names: Ints) -> list[int]:
        """The flows that have these `names`, which may be another capture's."""
        place = np.searchsorted(self.names, names, sorter=self._by_name)
        flows = self._by_name[np.minimum(place, len(self.names) - 1)]
        return list(flows[self.names[flows] == names].tolist())

    def rows(self, flows: Iterable[int]) -> Ints:
        frames = self.frames
        parts = [self._order[self._bounds[flow] : self._bounds[flow + 1]] for flow in flows]
        rows = parts[0] if len(parts) == 1 else np.concatenate([np.empty(0, np.int32), *parts])
        if len(rows) and frames.flows.protocol[frames.flow[rows[0]]] == TCP:
            rows = those(rows, frames.flags[rows] != 0)  # some fragments have no TCP header
        time_s = frames.time_s[rows]
        if (time_s[1:] < time_s[:-1]).any():
            rows = rows[np.argsort(time_s, kind="stable")]
        return without_copies(frames, rows)
