"""Proportional rate reduction (RFC 6937): reach the smaller window over a round trip, not at once."""

from typing import final

from mypy_extensions import i64


@final
class RateReduction:
    """Counts are in packets. The caller keeps `sent`, the packets sent since `begin`, up to date."""

    def __init__(self) -> None:
        self.sent: i64 = 0
        self._delivered: i64 = 0
        self._prior_window: i64 = 1

    def begin(self, prior_window: i64) -> None:
        self.sent = 0
        self._delivered = 0
        self._prior_window = prior_window

    def window(self, target: i64, in_flight: i64, delivered: i64, progress: bool) -> i64:
        """The window after an ACK. `progress`: it repaired the oldest hole and showed no new loss."""
        self._delivered += delivered
        if in_flight > target:
            allowed = (target * self._delivered + self._prior_window - 1) // self._prior_window - self.sent
        else:
            allowed = max(self._delivered - self.sent, delivered)
            if progress:
                allowed += 1
            allowed = min(allowed, target - in_flight)
        least: i64 = 1 if self.sent == 0 else 0  # the first retransmission never waits
        return in_flight + max(allowed, least)
