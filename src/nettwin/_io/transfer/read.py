"""`read_transfer`: one or two captures in, a packet trace out, or the probes of a ping."""

import numpy as np

from nettwin._errors import InputError
from nettwin._files import StrPath
from nettwin._io.capture.frames import TCP, UDP
from nettwin._io.capture.read import read_frames
from nettwin._io.transfer.choose import choose_transfer, named_flows
from nettwin._io.transfer.connection import Connection
from nettwin._io.transfer.datagrams import from_datagrams
from nettwin._io.transfer.one_side import from_sender
from nettwin._io.transfer.pings import echo_requests, from_pings
from nettwin._io.transfer.receiver_side import from_receiver
from nettwin._io.transfer.rows import Capture
from nettwin._io.transfer.side import taken_at_receiver
from nettwin._io.transfer.two_sides import from_both
from nettwin._trace.packets import PacketTrace
from nettwin._trace.probes import ProbeSeries
from nettwin._units import FULL_PACKET_BYTES


def read_transfer(
    sender_path: StrPath, receiver_path: StrPath | None = None, flow: str | None = None
) -> PacketTrace | ProbeSeries:
    """The largest transfer in the first capture, or the one that `flow` names."""
    sent = read_frames(sender_path)
    if receiver_path is None:
        return from_one(Capture(sent), flow)
    received = read_frames(receiver_path)
    # Hashes of UDP payloads compare only over the bytes that both snap lengths kept.
    shared_bytes = min(sent.content_bytes, received.content_bytes)
    if sent.content_bytes > shared_bytes and sent.content.any():
        sent = read_frames(sender_path, content_bytes=shared_bytes)
    elif received.content_bytes > shared_bytes and received.content.any():
        received = read_frames(receiver_path, content_bytes=shared_bytes)
    return from_both(Capture(sent), Capture(received), flow)


def from_one(capture: Capture, flow: str | None) -> PacketTrace | ProbeSeries:
    """A capture that stands alone, whichever end it was taken at."""
    if (pings := _pings(capture, flow)) is not None:
        return pings
    transfer = choose_transfer(capture, flow)
    if transfer.transport == "udp":
        return from_datagrams(capture, transfer)
    largest = Connection(capture, transfer.flows[0])
    if len(largest.data) and taken_at_receiver(largest):
        return from_receiver(capture, transfer)
    return from_sender(capture, transfer)


def _pings(capture: Capture, flow: str | None) -> ProbeSeries | None:
    """If `flow` asks for them, or they outnumber the full packets of any transfer."""
    requests, name = echo_requests(capture), str(flow).strip()
    data_bytes = capture.payload_bytes * np.isin(capture.frames.flows.protocol, (TCP, UDP))
    if flow is None:
        outnumber = requests.max(initial=0) * FULL_PACKET_BYTES > data_bytes.max(initial=0)
        return from_pings(capture, requests > 0) if outnumber else None
    if name.lower() in ("ping", "icmp"):
        if not requests.any():
            raise InputError(f"{capture.source}: it holds no pings; omit --flow to read its largest transfer")
        return from_pings(capture, requests > 0)
    named = named_flows(capture, name) & (not name.isdecimal())
    return from_pings(capture, named) if requests[named].any() and not data_bytes[named].any() else None
