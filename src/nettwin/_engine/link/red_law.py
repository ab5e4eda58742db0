"""RED as a chance of a drop, for a queue that packets share with continuous traffic."""

import math
from typing import Final, final

_TYPICAL_PACKET_BYTES: Final = 1500.0


@final
class RedLaw:
    """RED's p_b rises from 0 to `most` as the mean backlog goes from `low` to `high`; then all is dropped.

    RED spaces its drops uniformly over up to 1 / p_b packets, so `probability`, the share dropped, is 2 p_b.

    `weight` is that of the moving mean, for each full packet that the link could send. Taking it over
    time rather than over arrivals lets packets and continuous traffic share one mean.
    """

    def __init__(self, low_bytes: float, high_bytes: float, most: float, weight: float, rate: float) -> None:
        self.probability = 0.0
        self._low = low_bytes
        self._high = high_bytes
        self._most = most
        self._forgetting = -math.log(1.0 - weight) * rate / _TYPICAL_PACKET_BYTES
        self._mean = 0.0
        self._at = 0.0

    def update(self, backlog_bytes: float, now: float) -> None:
        """Take `backlog_bytes` as the backlog since the last update."""
        if now <= self._at:
            return
        self._mean += (backlog_bytes - self._mean) * (1.0 - math.exp((self._at - now) * self._forgetting))
        self._at = now
        if self._mean >= self._high:
            self.probability = 1.0
        else:
            p_b = self._most * max(self._mean - self._low, 0.0) / (self._high - self._low)
            self.probability = min(2.0 * p_b, 1.0)
