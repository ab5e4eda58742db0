"""HyStart (Ha and Rhee, 2011) with Linux's constants: leave slow start before the first loss."""

from typing import Final, final

from mypy_extensions import i64

from nettwin._engine.congestion.sample import AckSample
from nettwin._engine.events import NEVER

_LEAST_WINDOW_PACKETS: Final = 16.0
_TRAIN_GAP_S: Final = 0.002
_TRAIN_CUSHION_S: Final = 0.001
_DELAY_SAMPLES: Final = 8
_LEAST_RISE_S: Final = 0.004
_MOST_RISE_S: Final = 0.016


@final
class HyStart:
    def __init__(self) -> None:
        self._found = False
        self._round_began_at = 0.0
        self._train_ack_at = 0.0
        self._round_rtt_s = NEVER
        self._samples: i64 = 0

    def should_exit(self, sample: AckSample, min_rtt_s: float, window_packets: float) -> bool:
        """Whether this ACK shows that the pipe is full. True only once."""
        if sample.round_start:
            self._round_began_at = sample.now_s
            self._train_ack_at = sample.now_s
            self._round_rtt_s = NEVER
            self._samples = 0
        if self._found or window_packets < _LEAST_WINDOW_PACKETS:
            return False
        self._found = self._train_is_long(sample.now_s, min_rtt_s) or self._delay_rose(
            sample.rtt_s, min_rtt_s
        )
        return self._found

    def _train_is_long(self, now_s: float, min_rtt_s: float) -> bool:
        if now_s - self._train_ack_at > _TRAIN_GAP_S:
            return False
        self._train_ack_at = now_s
        return now_s - self._round_began_at > (min_rtt_s + _TRAIN_CUSHION_S) / 2.0

    def _delay_rose(self, rtt_s: float, min_rtt_s: float) -> bool:
        self._round_rtt_s = min(self._round_rtt_s, rtt_s)
        self._samples += 1
        rise_s = min(max(min_rtt_s / 8.0, _LEAST_RISE_S), _MOST_RISE_S)
        return self._samples > _DELAY_SAMPLES and self._round_rtt_s > min_rtt_s + rise_s
