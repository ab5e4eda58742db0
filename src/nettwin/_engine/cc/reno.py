"""Reno (RFC 5681), counting whole packets as Linux does. Cubic and Vegas build on it."""

from mypy_extensions import i64

from nettwin._engine.cc.controller import INITIAL_WINDOW_PACKETS, Controller
from nettwin._engine.cc.sample import AckSample


class Reno(Controller):
    def __init__(self) -> None:
        super().__init__()
        self.reads_all = False
        self._credit = 0.0

    def on_ack(self, sample: AckSample) -> None:
        if sample.in_recovery or not sample.cwnd_limited or not sample.in_order:
            return
        acked = self.slow_start(sample.acked_bytes)
        if acked > 0.0:
            self.grow(acked, self.cwnd)

    def on_loss(self, sample: AckSample) -> None:
        self.cut(0.5)

    def on_timeout(self, now_s: float) -> None:
        self.cut(0.5)
        self.cwnd = self.mss

    def on_idle(self, timeouts: float) -> None:
        """RFC 2861: halve the window for each timeout of silence, down to the initial one."""
        self.ssthresh = max(self.ssthresh, float(i64(0.75 * self.cwnd / self.mss)) * self.mss)
        halved = float(i64(self.cwnd / self.mss) >> i64(min(timeouts, 32.0))) * self.mss
        self.cwnd = max(halved, min(self.cwnd, INITIAL_WINDOW_PACKETS * self.mss))

    def slow_start(self, acked_bytes: float) -> float:
        """Grow by the bytes acknowledged, up to the threshold; return the bytes left over."""
        if self.cwnd >= self.ssthresh:
            return acked_bytes
        used = min(acked_bytes, self.ssthresh - self.cwnd)
        self.cwnd += used
        return acked_bytes - used

    def grow(self, acked_bytes: float, bytes_per_step: float) -> None:
        """Add one packet to the window for every `bytes_per_step` acknowledged."""
        if self._credit >= bytes_per_step:  # saved up while steps cost more: worth one step, not many
            self._credit = 0.0
            self.cwnd += self.mss
        self._credit += acked_bytes
        while self._credit >= bytes_per_step:
            self._credit -= bytes_per_step
            self.cwnd += self.mss

    def cut(self, factor: float) -> None:
        """Set the window and the threshold to `factor` of the window, and at least two packets."""
        self.ssthresh = float(max(i64(self.cwnd * factor / self.mss), 2)) * self.mss
        self.cwnd = self.ssthresh
        self._credit = 0.0
