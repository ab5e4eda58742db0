"""The steps of a fluid on its path: what each one sends, and what becomes of it."""

from typing import Final, final

from librt.vecs import vec

from nettwin._engine.core.tally import Tally
from nettwin._engine.fluid.cohort import Cohort
from nettwin._engine.fluid.path import Path
from nettwin._engine.fluid.pipe import Pipe

SHORTEST_STEP_S: Final = 1e-4

_STEPS_PER_RTT: Final = 8.0


@final
class Steps:
    """Totals go to `tally`. `settled_at` is when the step under way began, and `sent_bytes` what it sends."""

    def __init__(self, path: Path, tally: Tally) -> None:
        self.settled_at = 0.0
        self.sent_bytes = 0.0
        self._path: Final = path
        self._tally: Final = tally
        self._under_way: Final = Pipe()
        self._step_s = SHORTEST_STEP_S

    def length_s(self, shortest_s: float) -> float:
        return max(self._path.rtt_s / _STEPS_PER_RTT, shortest_s)

    def begin(self, sent_bytes: float, now: float, step_s: float) -> None:
        self.sent_bytes = sent_bytes
        self._step_s = step_s
        self._path.pour(sent_bytes, now, step_s)

    def settle(self, cohorts: vec[Cohort], now: float) -> None:
        """Account for the step that ends now, whose delays and losses are known at last."""
        path, since = self._path, self.settled_at
        one_way_s, rtt_s = path.one_way_s, path.rtt_s
        path.read(now)
        for cohort in cohorts:
            cohort.settle(path, since + rtt_s, now + path.rtt_s)
        if self.sent_bytes > 0.0:
            sent = self.sent_bytes * min((now - since) / self._step_s, 1.0)
            self._tally.sent_bytes += sent
            self._tally.lost_bytes += sent * (1.0 - path.survival)
            delay_s = (one_way_s + path.one_way_s) / 2.0
            self._under_way.put(sent * path.survival, delay_s, since + one_way_s, now + path.one_way_s)
        self.arrive(now)
        self.sent_bytes = 0.0
        self.settled_at = now

    def arrive(self, until: float) -> None:
        self._tally.delivered_bytes += self._under_way.take(until)
        self._tally.delay_byte_s += self._under_way.marked
