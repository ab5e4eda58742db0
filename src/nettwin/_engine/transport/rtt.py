"""Round-trip estimates and the timeouts that follow from them (RFC 6298, RFC 8985)."""

from typing import Final, final

INITIAL_TIMEOUT_S: Final = 1.0
LONGEST_TIMEOUT_S: Final = 120.0
_LEAST_MARGIN_S: Final = 0.2  # Linux puts its 200 ms floor on the variance term, not on the sum
_PROBE_MARGIN_S: Final = 0.002


@final
class RttEstimator:
    def __init__(self) -> None:
        self.latest_s = 0.0
        self.least_s = 0.0
        self.smoothed_s = 0.0
        self._deviation_s = 0.0

    def update(self, rtt_s: float) -> None:
        self.latest_s = rtt_s
        if self.smoothed_s == 0.0:
            self.least_s = rtt_s
            self.smoothed_s = rtt_s
            self._deviation_s = rtt_s * 0.5
            return
        if rtt_s < self.least_s:
            self.least_s = rtt_s
        error = rtt_s - self.smoothed_s
        self._deviation_s += (abs(error) - self._deviation_s) * 0.25
        self.smoothed_s += error * 0.125

    def timeout_s(self) -> float:
        return self.smoothed_s + max(4.0 * self._deviation_s, _LEAST_MARGIN_S)

    def probe_timeout_s(self, lone_packet: bool) -> float:
        """The wait before a tail loss probe. A lone packet may be held up by a delayed ACK."""
        wait_s = 2.0 * self.smoothed_s + (_LEAST_MARGIN_S if lone_packet else _PROBE_MARGIN_S)
        return min(wait_s, self.timeout_s())
