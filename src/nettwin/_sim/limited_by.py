"""What kept a flow from going faster."""

from collections.abc import Sequence
from typing import Final, Literal

from nettwin._engine.core.events import NEVER
from nettwin._engine.link.link import Link
from nettwin._engine.transport import limits
from nettwin._engine.transport.sender import Sender

LimitedBy = Literal["link", "loss", "receive window", "send buffer", "application", "controller"]

_HOST_LIMITS: Final[dict[LimitedBy, int]] = {
    "receive window": limits.RECEIVE_WINDOW,
    "send buffer": limits.SEND_BUFFER,
    "application": limits.APPLICATION,
}
_FULL: Final = 0.85  # slow start, BBR's pauses and an AQM's sawtooth leave this much of a link in use
_MOSTLY: Final = 0.5


def limited_by(
    sender: Sender | None, links: Sequence[Link], sent_bytes: float, got_bytes: float, end_s: float
) -> LimitedBy:
    """For a flow over `links` that ran until `end_s`. Without `sender` it was a stream."""
    capacity = min(_capacity_bytes(link, end_s) for link in links)
    if got_bytes >= _FULL * capacity and (sender is not None or sent_bytes > capacity):
        return "link"
    busy = any(_load_bytes(link) >= _FULL * _capacity_bytes(link, end_s) for link in links)
    if sender is None:
        dropped = any(link.queue_drops() or link.policed_packets for link in links)
        return "link" if dropped else "application"
    waits = {name: sender.limits.seconds(limit, end_s) for name, limit in _HOST_LIMITS.items()}
    if sum(waits.values()) > _MOSTLY * end_s:
        return max(waits, key=waits.__getitem__)
    if busy:
        return "link"
    return "loss" if sender.recovery.cuts > 1 else "controller"


def _load_bytes(link: Link) -> float:
    return link.carried_bytes + (link.replay.delivered_bytes if link.replay else 0.0)


def _capacity_bytes(link: Link, end_s: float) -> float:
    policed = link.policer.rate * end_s if link.policer else NEVER
    return min(link.queue.capacity_bytes(0.0, end_s), policed)
