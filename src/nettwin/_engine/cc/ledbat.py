"""LEDBAT (RFC 6817): hold the one-way queueing delay at a target, and yield to whatever exceeds it."""

from typing import Final, final

from librt.random import Random
from librt.vecs import vec
from mypy_extensions import i64

from nettwin._engine.cc.controller import Controller
from nettwin._engine.cc.sample import AckSample
from nettwin._engine.core.events import NEVER

# Section 2.5. The gain is 1, and the optional slow start is left out.
_TARGET_S: Final = 0.1
_BASE_HISTORY_MINUTES: Final = 10
_CURRENT_SAMPLES: Final = 4
_INITIAL_WINDOW_PACKETS: Final = 2.0
_LEAST_WINDOW_PACKETS: Final = 2.0


def _least(values: vec[float]) -> float:
    least = NEVER
    for value in values:
        least = min(least, value)
    return least


@final
class Ledbat(Controller):
    def __init__(self) -> None:
        super().__init__()
        self._base_delays = vec[float]([NEVER] * _BASE_HISTORY_MINUTES)
        self._current_delays = vec[float]([NEVER] * _CURRENT_SAMPLES)
        self._minute: i64 = 0
        self._acks: i64 = 0

    def start(self, mss: float, now_s: float, rtt_s: float, random: Random) -> None:
        self.mss = mss
        self.cwnd = _INITIAL_WINDOW_PACKETS * mss

    def on_ack(self, sample: AckSample) -> None:
        queueing_s = self._queueing_delay_s(sample)
        if sample.in_recovery:
            return
        off_target = (_TARGET_S - queueing_s) / _TARGET_S
        cwnd = self.cwnd + off_target * sample.acked_bytes * self.mss / self.cwnd
        # The flight is rounded down to whole packets, so a full window is up to one packet more.
        cwnd = min(cwnd, sample.prior_in_flight_bytes + 2.0 * self.mss)
        self.cwnd = max(cwnd, _LEAST_WINDOW_PACKETS * self.mss)

    def on_loss(self, sample: AckSample) -> None:
        self.cwnd = min(self.cwnd, max(self.cwnd / 2.0, _LEAST_WINDOW_PACKETS * self.mss))

    def _queueing_delay_s(self, sample: AckSample) -> float:
        delay_s = sample.one_way_delay_s
        minute = i64(sample.now_s / 60.0)
        while self._minute < minute:  # idle minutes are forgotten too
            self._minute = max(self._minute + 1, minute - _BASE_HISTORY_MINUTES + 1)
            self._base_delays[self._minute % _BASE_HISTORY_MINUTES] = NEVER
        index = minute % _BASE_HISTORY_MINUTES
        self._base_delays[index] = min(self._base_delays[index], delay_s)
        self._current_delays[self._acks % _CURRENT_SAMPLES] = delay_s
        self._acks += 1
        return _least(self._current_delays) - _least(self._base_delays)
