"""How Linux groups packets into bursts (GSO), which it does even for a device without offloads."""

from typing import Final, final

from mypy_extensions import i64

from nettwin._engine.cc.controller import BURST_S, LARGEST_BURST_BYTES, Controller, burst_packets
from nettwin._engine.transport.rtt import RttEstimator

_RTT_STEP_S: Final = 512e-6  # on a short path bursts are larger; that extra halves with each such step
_LONGEST_SHORT_RTT_S: Final = 8 * _RTT_STEP_S
# Windows a round trip, by which it sizes the bursts of a flow that is not paced.
_SLOW_START_PACE: Final = 2.0
_STEADY_PACE: Final = 1.2
_RTT_TOLERANCE: Final = 1 / 64  # less than one packet of the largest burst
DEFERRAL_S: Final = 0.001
_WINDOW_DIVISOR: Final = 3  # tcp_tso_win_divisor


@final
class Offload:
    """The application's data lies in buffers of 64 kB, and no burst spans two. `left` is of this one."""

    def __init__(self, payload_bytes: i64) -> None:
        self._buffer_packets: i64 = max(i64(LARGEST_BURST_BYTES) // payload_bytes, 1)
        self._per_payload_byte = 1.0 / float(payload_bytes)
        self.left: i64 = self._buffer_packets
        self._goal: i64 = 0
        self._cwnd = 0.0
        self._pacing_rate = 0.0
        self._rtt_s = 0.0

    def take(self, packets: i64) -> None:
        self.left -= packets
        if self.left <= 0:
            self.left = self._buffer_packets

    def goal(self, controller: Controller, rtt: RttEstimator) -> i64:
        """The size of a full burst: a millisecond's worth. It is kept while nothing has moved by much."""
        if (
            controller.cwnd != self._cwnd
            or controller.pacing_rate != self._pacing_rate
            or abs(rtt.smoothed_s - self._rtt_s) > _RTT_TOLERANCE * self._rtt_s
        ):
            self._cwnd, self._pacing_rate, self._rtt_s = (
                controller.cwnd,
                controller.pacing_rate,
                rtt.smoothed_s,
            )
            self._goal = self._autosize(controller, rtt)
        return self._goal

    def _autosize(self, controller: Controller, rtt: RttEstimator) -> i64:
        rate, least = controller.pacing_rate, i64(2)
        if rate > 0.0:
            least = burst_packets(rate, controller.mss)
        else:
            pace = _SLOW_START_PACE if 2.0 * controller.cwnd < controller.ssthresh else _STEADY_PACE
            rate = pace * controller.cwnd / rtt.smoothed_s
        size = rate * BURST_S
        if rtt.least_s < _LONGEST_SHORT_RTT_S:
            size += LARGEST_BURST_BYTES / float(1 << i64(rtt.least_s / _RTT_STEP_S))
        return max(i64(min(size, LARGEST_BURST_BYTES) * self._per_payload_byte), least)

    def worth_waiting(self, allowed: i64, window: i64, ack_due_in_s: float, rtt: RttEstimator) -> bool:
        """Whether to hold back `allowed` packets, less than a full burst, until the next ACK."""
        return (
            allowed < self.left
            and allowed * _WINDOW_DIVISOR < window
            and ack_due_in_s <= min(rtt.smoothed_s * 0.5, DEFERRAL_S)
        )
