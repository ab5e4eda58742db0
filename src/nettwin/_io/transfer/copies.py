"""Packets that a capture holds more than once, as `tcpdump -i any` does on a bridge, bond or VLAN."""

import numpy as np
from numpy.typing import NDArray

from nettwin._io.capture.frames import Frames
from nettwin._io.transfer.arrays import Ints, Mask, fingerprint, found_in, run_starts

_QUICK_S = 0.001


def without_copies(frames: Frames, rows: Ints) -> Ints:
    """`rows`, which are in time order, with the first sighting of each packet alone."""
    if len(rows) < 2:
        return rows
    if np.ptp(interface := frames.interface[rows]):
        rows = rows[~_on_another_interface(frames, rows, interface)]
    copies = _repeats(frames, rows)
    return rows[~copies] if copies.any() else rows


def _on_another_interface(frames: Frames, rows: Ints, interface: NDArray[np.uint8]) -> Mask:
    """What an interface saw while it repeated earlier ones, even behind a queue or cut up by offload."""
    # No sizes: the first piece of a segment has all its other fields.
    fields = frames.seq, frames.ack, frames.ip_id, frames.tsval, frames.content, frames.flow
    keys, time_s = fingerprint(*fields, rows=rows), frames.time_s[rows]
    numbers, first = np.unique(interface, return_index=True)
    kept = interface == interface[0]
    for number in numbers[np.argsort(first)][1:]:
        here = np.flatnonzero(interface == number)
        shared = here[found_in(keys[here], np.sort(keys[kept]))]
        distinct = np.count_nonzero(run_starts(np.sort(keys[shared])))
        # Interfaces that share the load have only retransmissions in common.
        if 2 * distinct > min(len(here), int(kept.sum())):
            here = here[(here < shared[0]) | (time_s[here] > time_s[shared[-1]] + _QUICK_S)]
        kept[here] = True
    return np.asarray(~kept)


def _repeats(frames: Frames, rows: Ints) -> Mask:
    """Copies where the capture does not name interfaces."""
    fields = frames.seq, frames.ack, frames.ip_id, frames.tsval, frames.content, frames.ip_bytes, frames.flow
    keys = fingerprint(*fields, rows=rows)
    copies = np.zeros(len(rows), bool)
    sightings = len(rows) / np.count_nonzero(run_starts(np.sort(keys)))
    # A retransmission has a new IP identifier, where there are any. Elsewhere only a quick repeat of
    # most packets is the capture's doing.
    numbered = bool(np.ptp(frames.ip_id[rows])) and sightings < 8
    if sightings > 1 and (numbered or 1.8 < sightings < 4.2):
        order = np.argsort(keys, kind="stable")
        soon = np.diff(frames.time_s[rows[order]]) < (0.05 if numbered else _QUICK_S)
        copies[order[1:]] = soon & ~run_starts(keys[order])[1:]
    return copies
