"""The far end of a path, which may run ahead of the clock."""

from typing import Final, final

from nettwin._engine.core.events import Event, Scheduler


@final
class FarHost(Event):
    """Lets receivers take packets as soon as the last link knows when they arrive, up to `early_until`.

    That saves two events in three, and changes no result if all packets reach these receivers over one
    link and only their ACKs use the links back. Those links need the ACKs in order of time, so the
    receivers' timers are kept here, where each arrival first fires those that are due before it.
    """

    def __init__(self, scheduler: Scheduler, early_until: float) -> None:
        super().__init__()
        self.early_until: Final = early_until
        self._scheduler: Final = scheduler
        self._timers: Final = Scheduler()
        self._due = self._timers.next_time()

    def wake(self, event: Event, when: float) -> None:
        self._timers.wake(event, when)
        self._due = self._timers.next_time()
        self._scheduler.wake(self, when)

    def fire(self, now: float) -> float:
        if now >= self._due:
            self._catch_up(now)
        return self._due

    def _catch_up(self, now: float) -> None:
        self._timers.run_until(now)
        self._due = self._timers.next_time()
