"""Every packet that crossed a link in one direction, from a capture at each end, on one clock."""

from dataclasses import replace

import numpy as np

from nettwin._errors import InputError
from nettwin._files import StrPath
from nettwin._io.capture.frames import TCP, UDP
from nettwin._io.capture.read import read_frames
from nettwin._io.read import read
from nettwin._io.transfer.arrivals import Arrivals, fill_in, merge
from nettwin._io.transfer.choose import choose_transfer
from nettwin._io.transfer.directions import match_tcp, match_udp
from nettwin._io.transfer.rows import Capture
from nettwin._trace.packets import PacketTrace

MAX_TRANSFERS = 200
_MOST_UNSEEN_SHARE = 0.01


def read_link(sender_path: StrPath, receiver_path: StrPath | None, flow: str | None) -> PacketTrace:
    """All transfers that go the way of the one that `flow` names. Arrivals are on the receiver's clock."""
    trace = read(sender_path, receiver=receiver_path, flow=flow)
    if not isinstance(trace, PacketTrace):
        raise InputError(f"{sender_path}: these are probes, which miss the rest of the queue; give captures")
    if receiver_path is None:
        return trace
    if trace.source != str(sender_path):  # the reader found the two files exchanged
        sender_path, receiver_path, flow = receiver_path, sender_path, None
    sent, received = read_frames(sender_path), read_frames(receiver_path)
    if sent.content_bytes != received.content_bytes and sent.content.any():
        shared_bytes = min(sent.content_bytes, received.content_bytes)
        sent, received = (
            read_frames(one, content_bytes=shared_bytes) for one in (sender_path, receiver_path)
        )
    return _with_other_transfers(trace, Capture(sent), Capture(received), flow)


def _with_other_transfers(
    trace: PacketTrace, sender: Capture, receiver: Capture, flow: str | None
) -> PacketTrace:
    flows = sender.frames.flows
    main = choose_transfer(sender, flow).flows[0]
    from_near = (flows.addresses[:, 0] == flows.addresses[main, 0]).all(axis=1)
    from_far = (flows.addresses[:, 0] == flows.addresses[main, 1]).all(axis=1)
    usable = (sender.payload_bytes > 0) & np.isin(flows.protocol, (TCP, UDP)) & ~from_far
    groups = np.unique(sender.hosts[usable])
    if len(groups) > MAX_TRANSFERS:
        raise InputError(
            f"{sender.source}: more than the limit of {MAX_TRANSFERS} pairs of hosts; "
            "capture only the traffic of the link"
        )
    offset_s = (receiver.frames.origin_ns - sender.frames.origin_ns) / 1e9
    # A transfer in the other direction shows a "delay" a whole round trip below the least in this one.
    divide_s = np.nanmin(trace.recv_s - trace.send_s) - (trace.least_rtt_s or 0) / 2
    parts, seen = [], np.zeros(len(flows), dtype=np.bool_)
    for group in groups:
        members = np.flatnonzero(usable & (sender.hosts == group))
        part = _matched(sender, members.tolist(), receiver, offset_s)
        if part is not None and (
            from_near[members[0]] or np.nanmedian(part.recv_s - part.send_s) >= divide_s
        ):
            parts.append(part)
            seen[members] = True
    carried = np.bincount(sender.frames.flow, sender.frames.ip_bytes, len(flows))
    if (unseen := carried[from_near & ~seen].sum() / carried[from_near | seen].sum()) > _MOST_UNSEEN_SHARE:
        note = (
            f"{sender.source}: {unseen:.0%} of the bytes sent are not TCP or UDP data that both captures "
            "hold, so the queue that they made counts as error"
        )
        trace = replace(trace, warnings=(*trace.warnings, note))
    if np.unique(sender.hosts[seen]).size <= 1 and flow is None:
        return trace
    whole = merge(parts)
    arrived = np.flatnonzero(~np.isnan(whole.recv_s))
    whole = whole[arrived[0] : arrived[-1] + 1]
    send_s, recv_s = whole.send_s - whole.send_s[0], whole.recv_s - whole.send_s[0]
    return replace(trace, send_s=send_s, recv_s=recv_s, size_bytes=whole.size_bytes, reverse=None)


def _matched(sender: Capture, flows: list[int], receiver: Capture, offset_s: float) -> Arrivals | None:
    match = match_tcp if sender.frames.flows.protocol[flows[0]] == TCP else match_udp
    found = match(sender, flows, receiver)
    if found is None or not found.forward.timed.any():
        return None
    return replace(found.forward, recv_s=fill_in(found.forward) + offset_s)
