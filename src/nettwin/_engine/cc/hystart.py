"""HyStart (Ha and Rhee, 2011) with Linux's constants: leave slow start before the first loss."""

from typing import Final, final

from mypy_extensions import i64

from nettwin._engine.cc.sample import AckSample
from nettwin._engine.core.events import NEVER

LEAST_WINDOW_PACKETS: Final = 16.0
TRAIN_GAP_S: Final = 0.002
DELAY_SAMPLES: Final = 8

_TRAIN_CUSHION_S: Final = 0.001
_LEAST_RISE_S: Final = 0.004
_MOST_RISE_S: Final = 0.016


def long_train_s(min_rtt_s: float) -> float:
    """A train of ACKs that lasts longer shows a full pipe."""
    return (min_rtt_s + _TRAIN_CUSHION_S) / 2.0


def risen_rtt_s(min_rtt_s: float) -> float:
    """A longer round trip shows a queue."""
    return min_rtt_s + min(max(min_rtt_s / 8.0, _LEAST_RISE_S), _MOST_RISE_S)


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
        if self._found or window_packets < LEAST_WINDOW_PACKETS:
            return False
        self._found = self._train_is_long(sample.now_s, min_rtt_s) or self._delay_rose(
            sample.rtt_s, min_rtt_s
        )
        return self._found

    def _train_is_long(self, now_s: float, min_rtt_s: float) -> bool:
        if now_s - self._train_ack_at > TRAIN_GAP_S:
            return False
        self._train_ack_at = now_s
        return now_s - self._round_began_at > long_train_s(min_rtt_s)

    def _delay_rose(self, rtt_s: float, min_rtt_s: float) -> bool:
        self._round_rtt_s = min(self._round_rtt_s, rtt_s)
        self._samples += 1
        return self._samples > DELAY_SAMPLES and self._round_rtt_s > risen_rtt_s(min_rtt_s)
