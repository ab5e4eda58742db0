"""The payload that reached a flow's application."""

from typing import Final

from nettwin._engine.core.log import FlowLog
from nettwin._engine.transport.buffers import HEADER_BYTES
from nettwin._engine.transport.sender import Sender

UDP_HEADER_BYTES: Final = 28  # with IP's


def payload_bytes(sender: Sender | None, log: FlowLog, delivered_bytes: float) -> float:
    """What arrived in order; or without a `sender`, a stream's `delivered_bytes` less their headers."""
    if sender is None:
        return max(delivered_bytes - UDP_HEADER_BYTES * float(log.received_packets), 0.0)
    packets = sender.receiver.received.cumulative
    return max(sender.source.bytes_before(packets) - HEADER_BYTES * float(packets), 0.0)
