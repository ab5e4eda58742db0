"""Keeps replayed cross traffic and rate windows in step."""

from typing import Final, final

from nettwin._engine.core.events import Event, Scheduler
from nettwin._engine.link.link import Link

_PERIOD_S: Final = 0.001


@final
class ReplayTimer(Event):
    """Both reach the queue only when it is looked at, one after the other. Frequent looks interleave them."""

    def __init__(self, scheduler: Scheduler, link: Link) -> None:
        super().__init__()
        self._link = link
        scheduler.wake(self, 0.0)

    def fire(self, now: float) -> float:
        self._link.backlog_bytes(now)
        return now + _PERIOD_S
