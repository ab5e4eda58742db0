"""The event that keeps a run of unknown length going."""

from typing import Final, final

from nettwin._engine.core.events import Event
from nettwin._engine.link.link import Link

_UPKEEP_EVERY_S: Final = 0.02


@final
class Upkeep(Event):
    """Replayed traffic and Markov chains catch up when a packet comes, which is slow after a long lull."""

    def __init__(self, link: Link) -> None:
        super().__init__()
        self._link = link

    def fire(self, now: float) -> float:
        process = self._link.process
        if self._link.replay is not None:
            self._link.backlog_bytes(now)
        if process is not None:
            process.advance(now)
        return now + _UPKEEP_EVERY_S
