"""`read_transfer`: one or two captures in, a packet trace out."""

from nettwin._errors import InputError
from nettwin._files import StrPath
from nettwin._trace.capture.read import read_frames
from nettwin._trace.packets import PacketTrace
from nettwin._trace.transfer.choose import choose_transfer
from nettwin._trace.transfer.one_side import from_sender
from nettwin._trace.transfer.rows import Capture


def read_transfer(
    sender_path: StrPath, receiver_path: StrPath | None = None, flow: str | None = None
) -> PacketTrace:
    """The largest transfer in the sender's capture, or the one that `flow` names."""
    if receiver_path is not None:
        raise InputError(f"{receiver_path}: only the sender's capture can be read; leave out --receiver")
    sender = Capture(read_frames(sender_path))
    return from_sender(sender, choose_transfer(sender, flow))
