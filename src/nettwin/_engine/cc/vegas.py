"""Vegas (Brakmo and Peterson, 1995) with Linux's thresholds: keep two to four packets queued."""

from typing import Final, final

from mypy_extensions import i64

from nettwin._engine.cc.reno import Reno
from nettwin._engine.cc.sample import AckSample
from nettwin._engine.core.events import NEVER

_ALPHA_PACKETS: Final = 2
_BETA_PACKETS: Final = 4
_GAMMA_PACKETS: Final = 1
_FEWEST_SAMPLES: Final = 3  # with fewer in a round, all may be from delayed ACKs
_ROUNDING_S: Final = 1e-9


@final
class Vegas(Reno):
    """It is Reno while there are holes to repair, and begins a new round after them."""

    def __init__(self) -> None:
        super().__init__()
        self._base_rtt_s = NEVER
        self._round_rtt_s = NEVER
        self._round_began_at = 0.0
        self._samples: i64 = 0
        self._suspended = False

    def on_first_in_flight(self, now_s: float, last_sent_at: float) -> None:
        """Linux forgets the base round trip whenever nothing is in flight, as a window of two often has."""
        self._base_rtt_s = NEVER
        self._begin_round(now_s)

    def on_ack(self, sample: AckSample) -> None:
        self._base_rtt_s = min(self._base_rtt_s, sample.rtt_s)
        self._round_rtt_s = min(self._round_rtt_s, sample.rtt_s)
        self._samples += 1
        if sample.in_recovery or sample.has_holes:
            self._suspended = True
            super().on_ack(sample)
            return
        if self._suspended:
            self._suspended = False
            self._begin_round(sample.now_s)
        if not sample.in_order:
            return
        if sample.now_s - sample.rtt_s < self._round_began_at - _ROUNDING_S:
            self.slow_start(sample.acked_bytes)
            return
        if self._samples >= _FEWEST_SAMPLES:
            self._adjust(sample)
        else:
            super().on_ack(sample)
        self._begin_round(sample.now_s)

    def _begin_round(self, now_s: float) -> None:
        self._round_began_at = now_s
        self._round_rtt_s = NEVER
        self._samples = 0

    def _adjust(self, sample: AckSample) -> None:
        window = self.cwnd / self.mss
        queued = i64(window * (self._round_rtt_s - self._base_rtt_s) / self._base_rtt_s)
        if self.cwnd < self.ssthresh and queued <= _GAMMA_PACKETS:
            self.slow_start(sample.acked_bytes)
        elif self.cwnd < self.ssthresh:
            unqueued = float(i64(window * self._base_rtt_s / self._round_rtt_s))
            self.ssthresh = self.cwnd = min(window, unqueued + 1.0) * self.mss
        elif queued > _BETA_PACKETS:
            self.cwnd -= self.mss
            self.ssthresh = min(self.ssthresh, self.cwnd)
        elif queued < _ALPHA_PACKETS:
            self.cwnd += self.mss
        self.cwnd = max(self.cwnd, 2.0 * self.mss)
        packets = i64(self.cwnd / self.mss)
        self.ssthresh = max(self.ssthresh, float((packets >> 1) + (packets >> 2)) * self.mss)  # 3/4 of it
