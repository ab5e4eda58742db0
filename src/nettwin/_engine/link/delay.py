"""The parts after the transmitter that vary a packet's delay: slots, a series of delays, and jitter."""

from collections.abc import Sequence
from typing import final

from librt.random import Random
from librt.vecs import vec
from mypy_extensions import i64

from nettwin._engine.core.events import NEVER
from nettwin._engine.qdisc.base import MTU_BYTES


@final
class Slots:
    """As netem's slots, and a radio's turns on the medium.

    A packet that finds no slot pending waits from `least_s` to `most_s` for one. Those that come meanwhile
    leave with it, up to `packets` in all, or any number if that is zero.
    """

    def __init__(self, random: Random, least_s: float, most_s: float, packets: i64) -> None:
        self._random = random
        self._least_s = least_s
        self._spread_s = most_s - least_s
        self._packets: i64 = packets if packets > 0 else 1 << 62
        mean_s = (least_s + most_s) / 2.0
        self.most_rate = float(packets) * MTU_BYTES / mean_s if packets > 0 and mean_s > 0.0 else NEVER
        self._left: i64 = 0
        self._slot_at = 0.0

    def release(self, now: float) -> float:
        if now > self._slot_at or self._left == 0:
            wait_s = self._least_s + self._spread_s * self._random.random()
            self._slot_at = max(now, self._slot_at) + wait_s
            self._left = self._packets
        self._left -= 1
        return self._slot_at


@final
class VaryingDelay:
    """Holds each of `series_s` for `step_s`, over and over. Jitter is uniform, up to `jitter_s` each way."""

    def __init__(
        self, random: Random, slots: Slots | None, jitter_s: float, series_s: Sequence[float], step_s: float
    ) -> None:
        self.jitter_s = jitter_s
        self._random = random
        self.most_rate = NEVER if slots is None else slots.most_rate  # in bytes a second
        self._slots = slots
        self._series_s = vec[float](series_s)
        self._step_s = step_s

    def arrival(self, departure: float, delay_s: float) -> float:
        """When a packet arrives that would otherwise take `delay_s`. It never arrives before it left."""
        slots = self._slots
        if slots is not None:
            departure = slots.release(departure)
        if len(self._series_s) > 0:
            delay_s += self._series_s[i64(departure / self._step_s) % len(self._series_s)]
        if self.jitter_s > 0.0:
            delay_s += self.jitter_s * (2.0 * self._random.random() - 1.0)
        return departure + max(delay_s, 0.0)
