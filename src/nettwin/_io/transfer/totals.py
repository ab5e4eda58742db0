"""A transfer as a whole: its bulk flows, how many sent side by side, and the bytes that they delivered."""

import numpy as np

from nettwin._io.transfer.arrays import Ints
from nettwin._io.transfer.rows import Capture
from nettwin._io.transfer.strays import STRAY_SHARE
from nettwin._units import BYTES_PER_MBIT

_PEER_SHARE = 0.1  # of the largest flow's bytes; bulk flows on one path share it more evenly than that
_BODY = (0.05, 0.95)  # of a flow's bytes, which leaves out its request and its farewell


def bulk_flows(capture: Capture, flows: list[int]) -> list[int]:
    """`flows` without the smallest, such as iperf3's control connection, which would stretch the trace."""
    sizes = capture.payload_bytes[flows]
    order = np.argsort(sizes, kind="stable")
    strays = order[np.cumsum(sizes[order]) < STRAY_SHARE * sizes.sum()]
    return list(np.delete(flows, strays).tolist())


def side_by_side(capture: Capture, flows: list[int]) -> int:
    """How many bulk connections were sending when the median packet was sent."""
    sizes, frames = capture.payload_bytes[flows], capture.frames
    each = [capture.rows([flow]) for flow in np.array(flows)[sizes >= _PEER_SHARE * sizes.max()].tolist()]
    each = [rows for rows in each if len(rows)]
    if len(each) < 2:
        return 1
    spans_s = []
    for rows in each:
        sent_bytes = np.cumsum(frames.payload_bytes[rows], dtype=np.int64)
        spans_s.append(frames.time_s[rows[np.searchsorted(sent_bytes, np.multiply(_BODY, sent_bytes[-1]))]])
    starts_s, ends_s = np.sort(spans_s, axis=0).T
    times_s = frames.time_s[np.concatenate(each)]
    return max(
        int(np.median(np.searchsorted(starts_s, times_s, "right") - np.searchsorted(ends_s, times_s))), 1
    )


def covered(start: Ints, end: Ints) -> int:
    """The length of the union of these ranges."""
    if len(start) == 0:
        return 0
    start, end = np.sort(start, kind="stable"), np.sort(end, kind="stable")
    gaps = start[1:] - end[:-1]
    return int(end[-1] - start[0] - gaps.sum(where=gaps > 0))


def goodput_mbps(payload_bytes: int, elapsed_s: float) -> float | None:
    return payload_bytes / BYTES_PER_MBIT / elapsed_s if elapsed_s > 0 else None
