"""Cross traffic that follows a rate series and does not react."""

from typing import final

from nettwin._engine.link.curve import RateCurve
from nettwin._engine.link.queue import Queue


@final
class Replay:
    """Evenly spaced packets that only take room and time in one queue.

    They need no events: the link lets them catch up before it admits a packet of its own.
    `phase`, from 0 to 1, shifts them by a part of their spacing.
    """

    def __init__(self, curve: RateCurve, packet_bytes: float, phase: float) -> None:
        self.delivered_bytes = 0.0
        self._curve = curve
        self.packet_bytes = packet_bytes
        self._offered = packet_bytes * phase
        self.next_at = curve.time_of(self._offered)

    def catch_up(self, queue: Queue, now: float) -> None:
        """Offer `queue` every packet due by `now`."""
        while self.next_at <= now:
            if queue.admit(self.packet_bytes, self.next_at) >= 0.0:
                self.delivered_bytes += self.packet_bytes
            self.step()

    def step(self) -> None:
        """Go on to the next packet."""
        self._offered += self.packet_bytes
        self.next_at = self._curve.time_of(self._offered)
