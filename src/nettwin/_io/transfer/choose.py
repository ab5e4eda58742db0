"""Lists the transfers of a capture, and picks the largest or the one that the user names."""

import ipaddress
from dataclasses import dataclass
from typing import Literal

import numpy as np

from nettwin._errors import InputError
from nettwin._io.capture.frames import TCP, UDP
from nettwin._io.transfer.arrays import Mask
from nettwin._io.transfer.rows import Capture

_LISTED = 9


@dataclass(frozen=True)
class Transfer:
    """Flows of one protocol from one host to another. They share a path, so they count as one."""

    flows: list[int]
    transport: Literal["tcp", "udp"]
    words: str


def choose_transfer(capture: Capture, wanted: str | None) -> Transfer:
    """The transfer with the most payload among the flows that `wanted` names, or among all."""
    frames = capture.frames
    usable = (capture.payload_bytes > 0) & np.isin(frames.flows.protocol, (TCP, UDP))
    if not usable.any():
        cause = f"none of its {len(frames):,} IP packets carries TCP or UDP data"
        raise InputError(
            f"{capture.source}: {cause if len(frames) else 'it holds no IP packets'}; "
            "capture while a bulk transfer runs, on the interface that carries it"
        )
    listed = _largest(capture, usable)
    if wanted is None:
        return listed[0]
    name = str(wanted).strip()
    if name in map(str, range(1, len(listed) + 1)):
        return listed[int(name) - 1]
    if named := _largest(capture, usable & named_flows(capture, name)):
        return named[0]
    choices = "".join(f"\n  {number}: {each.words}" for number, each in enumerate(listed, 1))
    raise InputError(
        f"{capture.source}: no transfer matches {name!r}; give --flow a port, an address, "
        f"ADDRESS:PORT or the number of one of the largest:{choices}"
    )


def _largest(capture: Capture, chosen: Mask) -> list[Transfer]:
    flows = np.flatnonzero(chosen)
    group = np.unique(capture.hosts[flows], return_inverse=True)[1]
    ranked = np.argsort(-np.bincount(group, capture.payload_bytes[flows]), kind="stable")[:_LISTED]
    return [describe(capture, flows[group == each].tolist()) for each in ranked]


def describe(capture: Capture, flows: list[int]) -> Transfer:
    """These flows as a transfer, named after the largest."""
    flows = sorted(flows, key=lambda flow: -int(capture.payload_bytes[flow]))
    main = capture.frames.flows[flows[0]]
    transport: Literal["tcp", "udp"] = "tcp" if main.protocol == TCP else "udp"
    total = int(capture.payload_bytes[flows].sum())
    amount = f"{total / 1e6:,.1f} MB" if total >= 100_000 else f"{total:,} bytes"
    others = f" and {len(flows) - 1:,} more flow{'s' * (len(flows) > 2)}" if len(flows) > 1 else ""
    ends = f"{_endpoint(main.src, main.sport)} > {_endpoint(main.dst, main.dport)}"
    return Transfer(flows, transport, f"{transport.upper()} {ends}{others}, {amount}")


def _endpoint(packed: bytes, port: int) -> str:
    address = ipaddress.ip_address(packed)
    return f"{address}:{port}" if address.version == 4 else f"[{address}]:{port}"


def named_flows(capture: Capture, name: str) -> Mask:
    """The flows with this port, address or both at either end."""
    flows = capture.frames.flows
    host, port = name, ""
    if name.isdecimal() or name.count(":") == 1 or "]:" in name:
        host, _, port = name.rpartition(":")
    ends = np.full((len(flows), 2), bool(host or port))
    try:
        if port:
            ends &= np.stack([flows.sport, flows.dport], axis=1).astype(np.int64) == int(port)
        if host:
            address = ipaddress.ip_address(host.strip("[]"))
            packed = np.frombuffer(address.packed, np.uint8)
            ends &= (flows.addresses[:, :, : len(packed)] == packed).all(axis=2)
            ends &= (flows.version == address.version)[:, None]
    except (ValueError, OverflowError):
        ends[:] = False
    return np.asarray(ends.any(axis=1))
