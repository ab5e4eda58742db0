"""The sender's states after a loss, a mark or a timeout, and the window that each allows."""

from typing import Final, final

from mypy_extensions import i64

from nettwin._engine.cc.controller import Controller
from nettwin._engine.cc.sample import AckSample
from nettwin._engine.transport.prr import RateReduction
from nettwin._engine.transport.scoreboard import Scoreboard

OPEN: Final = 0
CWR: Final = 1  # reducing the window for a mark
RECOVERY: Final = 2  # repairing losses that ACKs revealed
TIMED_OUT: Final = 3  # waiting for the first ACK after a timeout, which shows whether it was spurious
RESTARTING: Final = 4  # repairing losses after a real timeout


@final
class Recovery:
    """It makes the controller's calls about congestion. `next_sequence` is always the first not yet sent."""

    def __init__(self, controller: Controller, board: Scoreboard, sample: AckSample) -> None:
        self.state: i64 = OPEN
        self.cuts: i64 = 0
        self.reduction: Final = RateReduction()
        self._controller: Final = controller
        self._board: Final = board
        self._sample: Final = sample
        self._recovered_by: i64 = 0  # it ends when all below this sequence number is acknowledged
        self._sent_before_cut: i64 = 0
        self._prior_cwnd = 0.0  # zero if the cut cannot be undone
        self._prior_ssthresh = 0.0
        self._cwnd_seen = 0.0
        self._cwnd_packets: i64 = 1

    def cwnd_packets(self) -> i64:
        if self._controller.cwnd != self._cwnd_seen:  # most ACKs leave it alone, and a division is slow
            self._cwnd_seen = self._controller.cwnd
            self._cwnd_packets = max(i64(self._cwnd_seen / self._controller.mss + 1e-6), 1)
        return self._cwnd_packets

    def window(self, delivered: i64, progress: bool) -> i64:
        """After an ACK. `progress`: it repaired the oldest hole and showed no new loss."""
        if (self.state == CWR or self.state == RECOVERY) and self._controller.uses_prr:
            self.reduction.sent = self._board.sent - self._sent_before_cut
            return self.reduction.window(self.cwnd_packets(), self._board.in_flight, delivered, progress)
        return self.cwnd_packets()

    def is_news(self, lost: i64) -> bool:
        """Whether the last ACK needs `on_ack`."""
        board = self._board
        return self.state != OPEN or lost > 0 or board.marked > 0 or board.all_spurious

    def on_ack(self, newest_number: i64, lost: i64, next_sequence: i64) -> None:
        board = self._board
        # After a timeout, an ACK of an older packet shows that it was only late (RFC 5682).
        if board.all_spurious or (self.state == TIMED_OUT and newest_number < self._sent_before_cut):
            self._undo()
        elif self.state == TIMED_OUT and (lost > 0 or board.acked.cumulative < self._recovered_by):
            self.state = RESTARTING  # what it shows to be lost belongs to the timeout
        elif self.state != OPEN and board.acked.cumulative >= self._recovered_by:
            self._finish(next_sequence)
        if lost > 0:
            self.on_loss(next_sequence)
        elif (
            self.state == OPEN and board.newest_marked >= self._sent_before_cut and self._controller.heeds_ecn
        ):
            self._cut(CWR, next_sequence)
            self._prior_cwnd = 0.0
            self._controller.on_ecn(self._sample)

    def on_loss(self, next_sequence: i64) -> None:
        if self.state == OPEN:
            self._cut(RECOVERY, next_sequence)
            self._controller.on_loss(self._sample)
        elif self.state == CWR:  # this window has had its cut
            self.state = RECOVERY
            self._recovered_by = next_sequence

    def on_timeout(self, now: float, next_sequence: i64) -> None:
        """The threshold is cut only if that has not been done for this window."""
        if self.state == TIMED_OUT:
            return
        controller = self._controller
        was_cut, ssthresh = self.state == CWR or self.state == RECOVERY, controller.ssthresh
        self._cut(TIMED_OUT, next_sequence)
        self._board.begin_episode()
        controller.on_timeout(now)
        if was_cut:
            controller.ssthresh = ssthresh

    def _cut(self, state: i64, next_sequence: i64) -> None:
        self.state = state
        self.cuts += 1
        self._recovered_by = next_sequence
        self._sent_before_cut = self._board.sent
        self._prior_cwnd = self._controller.cwnd
        self._prior_ssthresh = self._controller.ssthresh
        self.reduction.begin(self.cwnd_packets())
        self._sample.in_recovery = state != TIMED_OUT

    def _finish(self, next_sequence: i64) -> None:
        """Losses among the packets sent since the cut start another recovery at once."""
        if not self._board.has_unrepaired():
            self._end()
        elif self.state == RECOVERY and self._controller.joins_recoveries:
            self._recovered_by = next_sequence
        else:
            self._end()
            self.on_loss(next_sequence)
            self._prior_cwnd = 0.0  # those losses were counted in the last episode

    def _undo(self) -> None:
        if self._prior_cwnd > 0.0:
            self._controller.restore(self._prior_cwnd, self._prior_ssthresh)
            self._prior_cwnd = 0.0
            if self.state != OPEN:
                self._end()

    def _end(self) -> None:
        self.state = OPEN
        self._sample.in_recovery = False
        self._controller.on_recovered(self._sample)
