"""From the captures of a recording to a packet trace on one clock."""

import io
from dataclasses import replace

import numpy as np

from nettwin._errors import NettwinError
from nettwin._io.capture.read import parse_frames
from nettwin._io.transfer.choose import choose_transfer
from nettwin._io.transfer.one_side import from_sender
from nettwin._io.transfer.rows import Capture
from nettwin._io.transfer.two_sides import from_both
from nettwin._measure.recording import Recording
from nettwin._trace.packets import PacketTrace

_NO_RECEIVER = (
    "there is no capture from the receiver, so delay and loss are rebuilt from the sender's ACKs, and any "
    "queueing on the way back counts as forward delay; to measure arrivals, run nettwin with sudo there"
)


def trace_of(recording: Recording, *, download: bool) -> PacketTrace:
    """`one_clock` is set where the receiver had no capture, so that arrivals were rebuilt from ACKs."""
    sent, received = (
        (recording.server, recording.client) if download else (recording.client, recording.server)
    )
    if not sent:
        raise NettwinError("; ".join([*recording.warnings, "without the sender's capture there is no trace"]))
    sender = Capture(parse_frames(io.BytesIO(sent), "the sender's capture"))
    if not received:
        trace = from_sender(sender, choose_transfer(sender, None))
        notes = [note for note in trace.warnings if "--receiver" not in note]
        return replace(trace, warnings=(*recording.warnings, _NO_RECEIVER, *notes))
    trace = from_both(sender, Capture(parse_frames(io.BytesIO(received), "the receiver's capture")), None)
    recv_s = trace.recv_s + (recording.offset_s if download else -recording.offset_s)
    # The offset may be wrong by up to half the round trip, but nothing arrives before it is sent.
    recv_s -= min(float(np.nanmin(recv_s - trace.send_s)) - 1e-6, 0.0)
    notes = [note for note in trace.warnings if "clocks disagree" not in note]
    return replace(trace, recv_s=recv_s, reverse=None, warnings=(*recording.warnings, *notes))
