"""`read_transfer`: one or two captures in, a packet trace out."""

from nettwin._files import StrPath
from nettwin._io.capture.read import read_frames
from nettwin._io.transfer.choose import choose_transfer
from nettwin._io.transfer.one_side import from_sender
from nettwin._io.transfer.rows import Capture
from nettwin._io.transfer.two_sides import from_both
from nettwin._trace.packets import PacketTrace


def read_transfer(
    sender_path: StrPath, receiver_path: StrPath | None = None, flow: str | None = None
) -> PacketTrace:
    """The largest transfer in the sender's capture, or the one that `flow` names."""
    sent = read_frames(sender_path)
    if receiver_path is None:
        sender = Capture(sent)
        return from_sender(sender, choose_transfer(sender, flow))
    received = read_frames(receiver_path)
    # Hashes of UDP payloads compare only over the bytes that both snap lengths kept.
    shared_bytes = min(sent.content_bytes, received.content_bytes)
    if sent.content_bytes > shared_bytes and sent.content.any():
        sent = read_frames(sender_path, content_bytes=shared_bytes)
    elif received.content_bytes > shared_bytes and received.content.any():
        received = read_frames(receiver_path, content_bytes=shared_bytes)
    return from_both(Capture(sent), Capture(received), flow)
