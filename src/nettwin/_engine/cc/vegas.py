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


@final
class Vegas(Reno):
    def __init__(self) -> None:
        super().__init__()
        self._base_rtt_s = NEVER
        self._round_rtt_s = NEVER
        self._samples: i64 = 0

    def on_ack(self, sample: AckSample) -> None:
        self._base_rtt_s = min(self._base_rtt_s, sample.rtt_s)
        self._round_rtt_s = min(self._round_rtt_s, sample.rtt_s)
        self._samples += 1
        if sample.round_start and not sample.in_recovery and self._samples >= _FEWEST_SAMPLES:
            self._adjust(sample)
        elif sample.round_start or self.cwnd < self.ssthresh:
            super().on_ack(sample)
        if sample.round_start:
            self._round_rtt_s = NEVER
            self._samples = 0

    def _adjust(self, sample: AckSample) -> None:
        window = self.cwnd / self.mss
        queued = i64(window * (self._round_rtt_s - self._base_rtt_s) / self._base_rtt_s)
        if self.cwnd < self.ssthresh:
            if queued <= _GAMMA_PACKETS:
                super().on_ack(sample)
                return
            unqueued = float(i64(window * self._base_rtt_s / self._round_rtt_s))
            self.cwnd = min(window, unqueued + 1.0) * self.mss
        elif queued > _BETA_PACKETS:
            self.cwnd -= self.mss
        elif queued < _ALPHA_PACKETS and sample.cwnd_limited:
            self.cwnd += self.mss
        self.cwnd = max(self.cwnd, 2.0 * self.mss)
        self.ssthresh = min(self.ssthresh, self.cwnd)
