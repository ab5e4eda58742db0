"""An event for code that is not compiled, which cannot subclass `Event`."""

from collections.abc import Callable
from typing import final

from nettwin._engine.core.events import Event


@final
class Alarm(Event):
    """`action` is given the time, and returns when to be called next, or NEVER."""

    def __init__(self, action: Callable[[float], float]) -> None:
        super().__init__()
        self._action = action

    def fire(self, now: float) -> float:
        return self._action(now)
