"""The event loop: a binary heap with one entry for each busy link and each armed timer."""

from typing import Final, final

from librt.random import Random
from librt.vecs import append, vec
from mypy_extensions import i64

NEVER: Final = 1e300


class Event:
    """Something that the scheduler wakes. It is in the heap at most once, while it holds a `ticket`.

    `due` is its time there, or NEVER.
    """

    def __init__(self) -> None:
        self.ticket: i64 = -1
        self.due = NEVER

    def fire(self, now: float) -> float:
        """Do what is due, and return when to be woken next, or NEVER. May be called early."""
        return NEVER


@final
class Scheduler:
    """Runs events in order of time, and holds the one source of chance of a run.

    The heap moves tickets, not objects, which spares it all counting of references.
    """

    def __init__(self, seed: i64 = 0) -> None:
        self.random = Random(seed)
        self.events_fired: i64 = 0
        self._flows: i64 = 0
        self._size: i64 = 0
        # By place in the heap. The places past `_size` hold the tickets that are free.
        self._times = vec[float]()
        self._tickets = vec[i64]()
        # By ticket.
        self._places = vec[i64]()
        self._events = vec[Event]()
        self._nothing = Event()

    def new_flow(self) -> i64:
        """A number that no other flow of this run has; never 0."""
        self._flows += 1
        return self._flows

    def new_random(self) -> Random:
        """A source of chance for one part, whose draws then do not depend on when other parts draw."""
        return Random(self.random.randrange(1 << 62))

    def next_time(self) -> float:
        """When the earliest event is due, or NEVER."""
        return self._times[0] if self._size else NEVER

    def wake(self, event: Event, when: float) -> None:
        """Fire `event` no later than `when`, which must not be in the past.

        A timer that moves later costs nothing: it fires at its old time and returns the new one.
        """
        if when < event.due:
            event.due = when
            self._rise(self._enrol(event) if event.ticket < 0 else self._places[event.ticket], when)

    def run_until(self, end: float, most_events: i64 = 1 << 62) -> bool:
        """Fire the events due up to `end`. Returns False if `most_events` ran out first."""
        limit = self.events_fired + most_events
        while self._size > 0:
            now = self._times[0]
            if now > end:
                break
            if self.events_fired >= limit:
                return False
            self.events_fired += 1
            # The event keeps the root while it fires, since nothing can be scheduled before `now`.
            ticket = self._tickets[0]
            event = self._events[ticket]
            when = event.due = event.fire(now)
            if when >= NEVER:
                self._retire(ticket)
            elif self._size > 2 and when <= self._times[1] and when <= self._times[2]:
                self._times[0] = when  # a busy link is often next again
            else:
                self._sink(ticket, when)
        return True

    def _enrol(self, event: Event) -> i64:
        place = self._size
        if place == len(self._times):
            self._times = append(self._times, NEVER)
            self._tickets = append(self._tickets, place)
            self._places = append(self._places, place)
            self._events = append(self._events, event)
        self._size += 1
        event.ticket = self._tickets[place]
        self._events[event.ticket] = event
        return place

    def _retire(self, ticket: i64) -> None:
        self._events[ticket].ticket = -1
        self._events[ticket] = self._nothing
        self._size -= 1
        if self._size > 0:
            self._sink(self._tickets[self._size], self._times[self._size])
        self._tickets[self._size] = ticket

    def _rise(self, place: i64, when: float) -> None:
        times, tickets, places = self._times, self._tickets, self._places
        ticket = tickets[place]
        while place > 0:
            parent = (place - 1) >> 1
            if times[parent] <= when:
                break
            times[place] = times[parent]
            tickets[place] = tickets[parent]
            places[tickets[place]] = place
            place = parent
        times[place] = when
        tickets[place] = ticket
        places[ticket] = place

    def _sink(self, ticket: i64, when: float) -> None:
        times, tickets, places = self._times, self._tickets, self._places
        place: i64 = 0
        child: i64 = 1
        while child < self._size:
            if child + 1 < self._size:  # a sum, since a branch here would be mispredicted half the time
                child += i64(times[child + 1] < times[child])
            earliest = times[child]
            if when <= earliest:
                break
            moved = tickets[child]
            times[place] = earliest
            tickets[place] = moved
            places[moved] = place
            place = child
            child = 2 * place + 1
        times[place] = when
        tickets[place] = ticket
        places[ticket] = place
