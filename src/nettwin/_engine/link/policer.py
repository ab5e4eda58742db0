"""A token bucket that drops what exceeds it."""

from typing import final


@final
class Policer:
    """`rate` is in bytes a second. The bucket starts full, and only packets that pass spend tokens."""

    def __init__(self, rate: float, burst_bytes: float) -> None:
        self.rate = rate
        self._depth = burst_bytes
        self._tokens = burst_bytes
        self._filled_at = 0.0

    def allows(self, size: float, now: float) -> bool:
        self._tokens = min(self._tokens + (now - self._filled_at) * self.rate, self._depth)
        self._filled_at = now
        if self._tokens < size:
            return False
        self._tokens -= size
        return True
