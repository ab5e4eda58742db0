"""The event loop: a binary heap with one entry for each busy link and each armed timer."""

from typing import Final, final

from librt.random import Random
from librt.vecs import append, pop, vec
from mypy_extensions import i64

NEVER: Final = 1e300


class Event:
    """Something that the scheduler wakes. It is in the heap at most once."""

    def __init__(self) -> None:
        self.slot: i64 = -1

    def fire(self, now: float) -> float:
        """Do what is due, and return when to be woken next, or NEVER. May be called early."""
        return NEVER


@final
class Scheduler:
    """Runs events in order of time, and holds the one source of chance of a run."""

    def __init__(self, seed: i64 = 0) -> None:
        self.random = Random(seed)
        self.events_fired: i64 = 0
        self._times = vec[float]()
        self._events = vec[Event]()

    def next_time(self) -> float:
        """When the earliest event is due, or NEVER."""
        return self._times[0] if len(self._times) else NEVER

    def wake(self, event: Event, when: float) -> None:
        """Fire `event` no later than `when`, which must not be in the past.

        A timer that moves later costs nothing: it fires at its old time and returns the new one.
        """
        slot = event.slot
        if slot < 0:
            slot = len(self._times)
            self._times = append(self._times, when)
            self._events = append(self._events, event)
        elif self._times[slot] <= when:
            return
        while slot > 0:
            parent = (slot - 1) >> 1
            if self._times[parent] <= when:
                break
            self._place(self._events[parent], self._times[parent], slot)
            slot = parent
        self._place(event, when, slot)

    def run_until(self, end: float, most_events: i64 = 1 << 62) -> bool:
        """Fire the events due up to `end`. Returns False if `most_events` ran out first."""
        limit = self.events_fired + most_events
        while len(self._times):
            now = self._times[0]
            if now > end:
                break
            if self.events_fired >= limit:
                return False
            self.events_fired += 1
            # The event keeps the root while it fires, since nothing can be scheduled before `now`.
            event = self._events[0]
            when = event.fire(now)
            if when >= NEVER:
                event.slot = -1
                self._times, when = pop(self._times)
                self._events, event = pop(self._events)
                if len(self._times) == 0:
                    break
            self._sink(event, when)
        return True

    def _sink(self, event: Event, when: float) -> None:
        size = len(self._times)
        slot: i64 = 0
        child: i64 = 1
        while child < size:
            earliest = self._times[child]
            if child + 1 < size and self._times[child + 1] < earliest:
                child += 1
                earliest = self._times[child]
            if when <= earliest:
                break
            self._place(self._events[child], earliest, slot)
            slot = child
            child = 2 * slot + 1
        self._place(event, when, slot)

    def _place(self, event: Event, when: float, slot: i64) -> None:
        event.slot = slot
        self._times[slot] = when
        self._events[slot] = event
