"""What kept a flow from going faster."""

from collections.abc import Sequence
from typing import Final

from nettwin._engine.core.events import NEVER
from nettwin._engine.link.link import Link
from nettwin._engine.transport import limits
from nettwin._engine.transport.sender import Sender
from nettwin._model.twin.model import LimitedBy as LimitedBy


_HOST_LIMITS: Final[dict[LimitedBy, int]] = {
    "receive window": limits.RECEIVE_WINDOW,
    "send buffer": limits.SEND_BUFFER,
    "application": limits.APPLICATION,
}
FULL: Final = 0.85  # slow start, BBR's pauses and an AQM's sawtooth leave this much of a link in use
MOSTLY: Final = 0.5


def limited_by(
    sender: Sender | None, links: Sequence[Link], sent_bytes: float, got_bytes: float, end_s: float
) -> LimitedBy:
    """For a flow over `links` that ran until `end_s`. Without `sender` it was a stream."""
    capacity = min(capacity_bytes(link, 0.0, end_s) for link in links)
    if got_bytes >= FULL * capacity and (sender is not None or sent_bytes > capacity):
        return "link"
    if sender is None:
        dropped = any(link.queue_drops() or link.policed_packets for link in links)
        return "link" if dropped else "application"
    waits = {name: sender.limits.seconds(limit, end_s) for name, limit in _HOST_LIMITS.items()}
    if sum(waits.values()) > MOSTLY * end_s:
        return max(waits, key=waits.__getitem__)
    busy = any(_load_bytes(link) >= FULL * capacity_bytes(link, 0.0, end_s) for link in links)
    busy = busy or any(is_often_out(link, end_s) for link in links)
    if busy:
        return "link"
    return "loss" if sender.recovery.cuts > 1 else "controller"


def _load_bytes(link: Link) -> float:
    return link.carried_bytes + (link.replay.delivered_bytes if link.replay else 0.0)


def capacity_bytes(link: Link, start_s: float, end_s: float) -> float:
    """The least that the link's parts let through in that time."""
    rate = min(
        link.policer.rate if link.policer else NEVER, link.varying.most_rate if link.varying else NEVER
    )
    return min(link.queue.capacity_bytes(start_s, end_s), rate * (end_s - start_s) if rate < NEVER else NEVER)


def is_often_out(link: Link, run_s: float) -> bool:
    """Whether packets waited on outages for so long that the link could not look full."""
    return link.outage_s > (1.0 - FULL) * run_s
