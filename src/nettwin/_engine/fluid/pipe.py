"""A delay line for continuous traffic."""

from typing import final

from librt.vecs import append, vec
from mypy_extensions import i64

from nettwin._engine.core.events import NEVER


@final
class Pipe:
    """Amounts come out in order, each spread evenly over a span, and each with a `mark` that it carries."""

    def __init__(self) -> None:
        self.marked = 0.0
        # Four values for each amount: when it begins to come out, when it ends, its size and its mark.
        self._values = vec[float]()
        self._head: i64 = 0
        self._tail: i64 = 0
        self._last_end = 0.0

    def is_empty(self) -> bool:
        return self._head == self._tail

    def last_end(self) -> float:
        """When the latest amount is out, or NEVER if there was none."""
        return self._last_end if self._last_end > 0.0 else NEVER

    def put(self, amount: float, mark: float, begin: float, end: float) -> None:
        if self._tail == len(self._values):
            self._make_room()
        begin = max(begin, self._last_end)
        self._last_end = max(end, begin)
        values, tail = self._values, self._tail
        values[tail] = begin
        values[tail + 1] = self._last_end
        values[tail + 2] = amount
        values[tail + 3] = mark
        self._tail += 4

    def take(self, until: float) -> float:
        """What has come out by `until` since the last call. `marked` is then its sum of amount times mark."""
        values = self._values
        taken = 0.0
        self.marked = 0.0
        while self._head < self._tail and values[self._head] <= until:
            head = self._head
            amount = values[head + 2]
            partly = values[head + 1] > until
            if partly:
                amount *= (until - values[head]) / (values[head + 1] - values[head])
                values[head] = until
                values[head + 2] -= amount
            taken += amount
            self.marked += amount * values[head + 3]
            if partly:
                break
            self._head += 4
        return taken

    def _make_room(self) -> None:
        if 2 * self._head > self._tail:
            for place in range(self._head, self._tail):
                self._values[place - self._head] = self._values[place]
            self._tail -= self._head
            self._head = 0
        else:
            for _ in range(4):
                self._values = append(self._values, 0.0)
