"""The flows of a capture, which is streamed: memory grows with the flows, not with the packets."""

import socket

import numpy as np
import polars as pl
from numpy.typing import NDArray

from nettwin._errors import InputError
from nettwin._files import StrPath
from nettwin._io.capture.frames import Flows, Frames
from nettwin._io.capture.read import iter_frames
from nettwin._io.flows.table import FileFlows, host_keys

_ADDRESSES_AT_ONCE = 1 << 18


def read_capture(path: StrPath) -> FileFlows:
    """A flow is all packets with the same addresses, protocol and ports, in one direction."""
    start_s, size_bytes, last_s = np.empty(0), np.empty(0), 0.0
    interface, copies = np.empty(0, np.uint8), 0
    for frames in iter_frames(path):
        new = len(frames.flows) - len(start_s)
        start_s = np.pad(start_s, (0, new), constant_values=np.inf)
        np.minimum.at(start_s, frames.flow, frames.time_s)
        ip_bytes = frames.ip_bytes
        if frames.any_interface:
            interface = _with_new_flows(interface, frames)
            again = frames.interface != interface[frames.flow]
            ip_bytes, copies = ip_bytes * ~again, copies + int(again.sum())
        size_bytes = np.pad(size_bytes, (0, new)) + np.bincount(frames.flow, ip_bytes, len(start_s))
        last_s = float(frames.time_s.max(initial=last_s))
    if not size_bytes.any():
        raise InputError(f"{path}: the capture has no IP packets; check the interface and the filter")
    flows, origin_s = frames.flows, frames.origin_ns / 1e9
    columns = {
        "start_s": start_s + origin_s,
        "src": _hosts(flows, 0),
        "dst": _hosts(flows, 1),
        "bytes": size_bytes,
        "ports": flows.protocol.astype(np.int64) << 32 | flows.sport.astype(np.int64) << 16 | flows.dport,
    }
    rows = pl.DataFrame(columns).filter(pl.col("bytes") > 0)
    # Sizes come from the IP header, so options that the snap length cut do not matter.
    warnings = tuple(warning for warning in frames.warnings if "cut the TCP options" not in warning)
    if copies:
        warnings += (
            f"{path}: `-i any` saw flows on several interfaces; each counts on its first alone, which leaves "
            f"out {copies:,} packets",
        )
    return FileFlows(rows, float(start_s.min()) + origin_s, last_s + origin_s, warnings)


def _with_new_flows(interface: NDArray[np.uint8], frames: Frames) -> NDArray[np.uint8]:
    """The interface on which each flow was first seen. New flows are numbered as they appear."""
    rows = np.flatnonzero(frames.flow >= len(interface))
    flows, first = np.unique(frames.flow[rows], return_index=True)
    interface = np.pad(interface, (0, len(frames.flows) - len(interface)))
    interface[flows] = frames.interface[rows[first]]
    return interface


def _hosts(flows: Flows, end: int) -> pl.Series:
    """By the text of each address, so that a host is the same one in a capture and in a log."""
    keys = []
    for first in range(0, len(flows), _ADDRESSES_AT_ONCE):
        part = slice(first, first + _ADDRESSES_AT_ONCE)
        packed = flows.addresses[part, end]
        octets = pl.DataFrame({str(at): packed[:, at] for at in range(4)})
        names = octets.select(pl.concat_str(pl.all(), separator=".")).to_series()
        if len(long := np.flatnonzero(flows.version[part] == 6)):
            whole = packed[long].view("V16").ravel().tolist()
            names.scatter(long, [socket.inet_ntop(socket.AF_INET6, address) for address in whole])
        keys.append(host_keys(names))
    return pl.concat(keys)
