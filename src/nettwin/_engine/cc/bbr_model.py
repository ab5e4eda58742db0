"""What BBR estimates about a path: its bandwidth, a policer on it, and how its ACKs bunch."""

from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

from nettwin._engine.cc.sample import AckSample

_BANDWIDTH_ROUNDS: Final = 10

_POLICER_LEAST_ROUNDS: Final = 4
_POLICER_MOST_ROUNDS: Final = 16
_POLICER_LOSS: Final = 50 / 256
_POLICER_AGREEMENT: Final = 1 / 8
_POLICER_AGREEMENT_RATE: Final = 4000 / 8  # bytes a second
_POLICER_HOLD_ROUNDS: Final = 48

_AGGREGATION_ROUNDS: Final = 5


@final
class BandwidthFilter:
    """The highest delivery rate of the last ten rounds, and the one under way."""

    def __init__(self) -> None:
        self.highest = 0.0
        self._by_round = vec[float]([0.0] * (_BANDWIDTH_ROUNDS + 1))
        self._round: i64 = 0

    def update(self, rate: float, round_number: i64) -> None:
        size = len(self._by_round)
        if round_number != self._round:
            for expired in range(max(self._round + 1, round_number - size + 1), round_number + 1):
                self._by_round[expired % size] = 0.0
            self._round = round_number
            self.highest = 0.0
            for kept in self._by_round:
                self.highest = max(self.highest, kept)
        index = round_number % size
        self._by_round[index] = max(self._by_round[index], rate)
        self.highest = max(self.highest, rate)


@final
class PolicerDetector:
    """Two lossy spells in a row at the same delivery rate mean a policer; `rate` is then above zero."""

    def __init__(self) -> None:
        self.rate = 0.0
        self._sampling = False
        self._previous_rate = 0.0
        self._rounds: i64 = 0
        self._began_at = 0.0
        self._delivered_before = 0.0
        self._lost = 0.0

    def update(self, sample: AckSample, round_start: bool, steady: bool) -> bool:
        """Take an ACK. Returns whether a policed rate has just expired."""
        if self.rate > 0.0:
            if steady and round_start:
                self._rounds += 1
            if self._rounds < _POLICER_HOLD_ROUNDS:
                return False
            self.forget()
            return True
        if not self._sampling:
            if sample.lost_bytes > 0.0:
                self._begin_spell(sample)
            return False
        self._lost += sample.lost_bytes
        if round_start:
            self._rounds += 1
        if sample.app_limited or self._rounds > _POLICER_MOST_ROUNDS:
            self.forget()
        elif self._rounds >= _POLICER_LEAST_ROUNDS and sample.lost_bytes > 0.0:
            self._end_spell(sample)
        return False

    def _begin_spell(self, sample: AckSample) -> None:
        self._sampling = True
        self._rounds = 0
        self._began_at = sample.now_s
        self._delivered_before = sample.delivered_bytes
        self._lost = 0.0

    def _end_spell(self, sample: AckSample) -> None:
        delivered = sample.delivered_bytes - self._delivered_before
        if delivered <= 0.0 or self._lost < _POLICER_LOSS * delivered or sample.now_s <= self._began_at:
            return
        rate = delivered / (sample.now_s - self._began_at)
        tolerance = max(_POLICER_AGREEMENT * self._previous_rate, _POLICER_AGREEMENT_RATE)
        if self._previous_rate > 0.0 and abs(rate - self._previous_rate) <= tolerance:
            self.rate = (rate + self._previous_rate) / 2.0
        self._previous_rate = rate
        self._begin_spell(sample)

    def forget(self) -> None:
        self.rate = 0.0
        self._sampling = False
        self._previous_rate = 0.0


@final
class AckAggregation:
    """The most bytes acknowledged beyond what the bandwidth explains, over five to ten rounds."""

    def __init__(self) -> None:
        self._recent = 0.0
        self._earlier = 0.0
        self._rounds: i64 = 0
        self._began_at = 0.0
        self._acked = 0.0

    def extra_bytes(self) -> float:
        return max(self._recent, self._earlier)

    def restart(self, now_s: float) -> None:
        self._began_at = now_s
        self._acked = 0.0

    def update(self, sample: AckSample, round_start: bool, bandwidth: float, cwnd: float, mss: float) -> None:
        if round_start:
            self._rounds += 1
            if self._rounds >= _AGGREGATION_ROUNDS:
                self._rounds = 0
                self._earlier = self._recent
                self._recent = 0.0
        expected = float(i64(bandwidth * (sample.now_s - self._began_at) / mss)) * mss
        if self._acked <= expected:
            self.restart(sample.now_s)
            expected = 0.0
        self._acked += sample.acked_bytes
        self._recent = max(self._recent, min(self._acked - expected, cwnd))
