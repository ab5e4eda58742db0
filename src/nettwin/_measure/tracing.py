"""From the captures of a recording to a packet trace on one clock."""

import io
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nettwin._errors import NettwinError
from nettwin._io.capture.read import parse_frames
from nettwin._io.transfer.choose import choose_transfer
from nettwin._io.transfer.one_side import from_sender
from nettwin._io.transfer.rows import Capture
from nettwin._io.transfer.two_sides import from_both
from nettwin._measure.clocks import Offset, offset_of
from nettwin._measure.recording import Recording
from nettwin._trace.clocks.error import steps_and_skew
from nettwin._trace.clocks.series import Delays
from nettwin._trace.clocks.steps import MIN_STEP_S
from nettwin._trace.packets import PacketTrace

_NO_RECEIVER = (
    "there is no capture from the receiver, so delay and loss are rebuilt from the sender's ACKs, and any "
    "queueing on the way back counts as forward delay; to measure arrivals, run nettwin with sudo there"
)
_UNSTEADY = (
    "a clock stepped during the transfer, or the clocks could not be compared after it; only the offset at "
    "the start was removed, and `nettwin fit` looks for the rest. For exact delays, record again"
)


class Traced(NamedTuple):
    """`offset` is what was removed. It is None where arrivals were rebuilt from the sender's ACKs."""

    trace: PacketTrace
    offset: Offset | None


def trace_of(recording: Recording, *, download: bool) -> Traced:
    """The packets of the two captures, or of the sender's alone."""
    sent, received = (
        (recording.server, recording.client) if download else (recording.client, recording.server)
    )
    if not sent:
        raise NettwinError("; ".join([*recording.warnings, "without the sender's capture there is no trace"]))
    sender = Capture(parse_frames(io.BytesIO(sent), "the sender's capture"))
    if not received:
        trace = from_sender(sender, choose_transfer(sender, None))
        notes = [note for note in trace.warnings if "--receiver" not in note]
        return Traced(replace(trace, warnings=(*recording.warnings, _NO_RECEIVER, *notes)), None)
    trace = from_both(sender, Capture(parse_frames(io.BytesIO(received), "the receiver's capture")), None)
    return align_clocks(trace, recording, download=download)


def align_clocks(trace: PacketTrace, recording: Recording, *, download: bool) -> Traced:
    """`trace` is `one_clock` afterwards, unless the comparisons leave something for `fit` to repair."""
    offset = offset_of(recording.before, recording.after, same_kernel=recording.same_kernel)
    if offset.skew and _hides_a_step(trace, offset.skew):
        offset = Offset(offset.offset_s, steady=False)
    # The transfer begins a few round trips after the first comparison: too soon for drift to matter.
    ahead_s = offset.offset_s + offset.skew * (trace.recv_s - np.nanmin(trace.recv_s))
    recv_s = trace.recv_s + (ahead_s if download else -ahead_s)
    if offset.steady:
        # The offset may be wrong by up to half the round trip, but nothing arrives before it is sent.
        recv_s -= min(float(np.nanmin(recv_s - trace.send_s)) - 1e-6, 0.0)
    notes = [note for note in trace.warnings if "clocks disagree" not in note]
    warnings = (*recording.warnings, *notes, *(() if offset.steady else (_UNSTEADY,)))
    return Traced(
        replace(trace, recv_s=recv_s, reverse=None, warnings=warnings, one_clock=offset.steady), offset
    )


def _hides_a_step(trace: PacketTrace, skew: float) -> bool:
    """Two comparisons cannot tell a small step from a drift, but the packets between them can."""
    if abs(skew) * trace.duration_s < MIN_STEP_S:
        return False
    forward = Delays(trace.send_s[trace.delivered], (trace.recv_s - trace.send_s)[trace.delivered])
    return bool(steps_and_skew(forward, trace.send_s, None)[0])
