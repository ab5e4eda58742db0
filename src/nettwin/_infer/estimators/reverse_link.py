"""The way back, where a capture shows the ACKs at both ends."""

from typing import Final

import numpy as np

from nettwin._infer.estimators.bottleneck import estimate_bottleneck
from nettwin._infer.estimators.deliveries import MIN_PACKETS
from nettwin._model.twin.model import Link
from nettwin._trace.packets import PacketTrace
from nettwin._trace.span import without_tail

_STANDING_QUEUE_S: Final = 0.01


def estimate_reverse_link(acks: PacketTrace | None) -> Link | None:
    """Its delay and loss; its rate and buffer only if the ACKs themselves kept a queue standing."""
    if acks is None or np.count_nonzero(acks.delivered) < MIN_PACKETS:
        return None
    acks = without_tail(acks)
    delay_s = (acks.recv_s - acks.send_s)[acks.delivered]
    if np.median(delay_s) - delay_s.min() > _STANDING_QUEUE_S and acks.duration_s > 0:
        bottleneck = estimate_bottleneck(acks)
        if "rate" not in bottleneck.bounds:
            return bottleneck.link
    return Link(
        delay_ms=round(max(float(delay_s.min()), 0.0) * 1e3, 4),
        loss_rate=round(1 - len(delay_s) / len(acks), 6),
    )
