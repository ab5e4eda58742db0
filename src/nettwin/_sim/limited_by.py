"""What kept a flow from going faster."""

from collections.abc import Callable, Sequence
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
_MOSTLY: Final = 0.5


def stream_limit(*, overfull: bool, dropped: bool) -> LimitedBy:
    """For a flow without a controller. `overfull`: it sent more than its route can carry."""
    return "link" if overfull or dropped else "application"


def flow_limit(
    *, filled: bool, host: LimitedBy | None, busy: Callable[[], bool], lossy: bool, single: bool = True
) -> LimitedBy:
    """For a flow with a controller: the first cause that applies.

    It `filled` its route by itself, a `host` held it back, or all traffic together kept a link `busy`.
    Unless it is a `single` connection, its bytes are a sum, and a host's limit comes first.
    """
    if host is not None and not (filled and single):
        return host
    if filled or busy():
        return "link"
    return "loss" if lossy else "controller"


def limited_by(
    sender: Sender | None, links: Sequence[Link], sent_bytes: float, got_bytes: float, end_s: float
) -> LimitedBy:
    """For a flow over `links` that ran from time 0 until `end_s`. Without `sender` it was a stream."""
    capacity = min(capacity_bytes(link, 0.0, end_s) for link in links)
    filled = got_bytes >= FULL * capacity
    if sender is None:
        return stream_limit(overfull=filled and sent_bytes > capacity, dropped=any(map(has_dropped, links)))
    return flow_limit(
        filled=filled,
        host=longest_wait(host_waits_s(sender, end_s), end_s),
        busy=lambda: any(_is_busy(link, end_s) for link in links),
        lossy=further_cuts(sender) > 0,
    )


def host_waits_s(sender: Sender, end_s: float) -> list[float]:
    """How long it waited for the receive window, the send buffer and the application."""
    return [sender.limits.seconds(limit, end_s) for limit in _HOST_LIMITS.values()]


def longest_wait(waits_s: Sequence[float], active_s: float) -> LimitedBy | None:
    """The longest of `host_waits_s`, if together they took most of the time."""
    waits = dict(zip(_HOST_LIMITS, waits_s, strict=True))
    return max(waits, key=waits.__getitem__) if sum(waits_s) > _MOSTLY * active_s else None


def further_cuts(sender: Sender) -> float:
    """Cuts of its window beyond the one that ends slow start."""
    return max(float(sender.recovery.cuts) - 1.0, 0.0)


def has_dropped(link: Link) -> bool:
    """For want of room or of tokens, and not by chance."""
    overflowed = link.inflow is not None and link.inflow.dropped_bytes > 0.0 and link.queue.peak_bytes > 0.0
    return bool(link.queue_drops() or link.policed_packets or overflowed)


def _is_busy(link: Link, end_s: float) -> bool:
    load_bytes = link.carried_bytes + (link.replay.delivered_bytes if link.replay else 0.0)
    return load_bytes >= FULL * capacity_bytes(link, 0.0, end_s) or is_often_out(link, end_s)


def capacity_bytes(link: Link, start_s: float, end_s: float) -> float:
    """The least that the link's parts let through in that time."""
    rate = min(
        link.policer.rate if link.policer else NEVER, link.varying.most_rate if link.varying else NEVER
    )
    return min(link.queue.capacity_bytes(start_s, end_s), rate * (end_s - start_s) if rate < NEVER else NEVER)


def is_often_out(link: Link, run_s: float) -> bool:
    """Whether packets waited on outages for so long that the link could not look full."""
    return link.outage_s > (1.0 - FULL) * run_s
