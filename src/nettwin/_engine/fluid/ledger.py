"""The sum of many flows' results, in memory that does not grow with their number."""

import math
from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

from nettwin._engine.core.tally import Tally

_SHORTEST_S: Final = 1e-6
_BINS_PER_E: Final = 200.0  # so a quantile is within 0.25 %
_BINS: Final = 6400


@final
class Ledger:
    """`total` sums the tallies. Completion times are counted in bins of equal ratio."""

    def __init__(self) -> None:
        self.total = Tally()
        self.completed: i64 = 0
        self._counts = vec[i64]([0] * _BINS)

    def add(self, tally: Tally) -> None:
        total = self.total
        total.sent_bytes += tally.sent_bytes
        total.delivered_bytes += tally.delivered_bytes
        total.lost_bytes += tally.lost_bytes
        total.delay_byte_s += tally.delay_byte_s

    def complete(self, took_s: float) -> None:
        place = int(_BINS_PER_E * math.log(max(took_s / _SHORTEST_S, 1.0)))
        self._counts[min(place, _BINS - 1)] += 1
        self.completed += 1

    def completion_s(self, share: float) -> float | None:
        """The time within which `share` of the completed flows were done, or None if there are none."""
        seen: i64 = 0
        for place in range(_BINS):
            seen += self._counts[place]
            if seen > 0 and float(seen) >= share * float(self.completed):
                return _SHORTEST_S * math.exp((float(place) + 0.5) / _BINS_PER_E)
        return None
