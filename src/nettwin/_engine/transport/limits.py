"""For how long each thing held a sender back, as Linux's TCP_INFO reports it."""

from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

CONTROLLER: Final = 0  # its window or its pace
RECEIVE_WINDOW: Final = 1
SEND_BUFFER: Final = 2
APPLICATION: Final = 3


@final
class LimitClock:
    def __init__(self) -> None:
        self.limit: i64 = CONTROLLER
        self._since = 0.0
        self._seconds = vec[float]([0.0] * 4)

    def switch(self, limit: i64, now: float) -> None:
        self._seconds[self.limit] += now - self._since
        self._since = now
        self.limit = limit

    def seconds(self, limit: i64, now: float) -> float:
        return self._seconds[limit] + (now - self._since if limit == self.limit else 0.0)
