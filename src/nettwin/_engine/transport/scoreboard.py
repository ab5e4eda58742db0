"""Which transmissions are in flight, which got through, and which are lost (RACK, RFC 8985)."""

from typing import Final, cast, final

from librt.vecs import append, vec
from mypy_extensions import i64

from nettwin._engine.core.events import NEVER
from nettwin._engine.core.packet import PacketQueue
from nettwin._engine.transport.rtt import RttEstimator
from nettwin._engine.transport.segment import Segment, SequenceSet

_DUP_THRESH: Final = 3
_REO_WND_PERSIST: Final = 16  # section 6.2, step 4: recoveries for which a wider window lasts
_TIMER_SLACK_S: Final = 0.004  # Linux adds 2 ms to the reordering timer, and rounds it up to a tick


@final
class Scoreboard:
    """Counts are in packets. Transmissions not yet settled sit in a ring, in order of sending.

    An episode is all the losses that one cut of the window answers.
    """

    def __init__(self, arrivals: PacketQueue) -> None:
        self.acked: Final = SequenceSet()
        self.in_flight: i64 = 0
        self.sent: i64 = 0
        self.seen: i64 = 0
        self.newest_acked: i64 = -1
        self.recheck_at = NEVER
        self.reordering_seen = False
        # What the last ACK showed.
        self.delivered: i64 = 0
        self.oldest_sent_at = 0.0
        self.marked: i64 = 0
        self.newest_marked: i64 = -1
        self.all_spurious = False  # every loss of the episode has now arrived after all
        self._arrivals: Final = arrivals
        self._oldest: i64 = 0
        self._ring = vec[Segment]([Segment(), Segment()])
        self._to_resend = vec[i64]()
        self._resent: i64 = 0
        self._episode: i64 = 0
        self._missing: i64 = 0
        self._highest_lost: i64 = -1
        self._reo_wnd_mult: i64 = 1
        self._widened_in: i64 = -1
        self._widened_until: i64 = 0

    def record(self, sequence: i64) -> Segment:
        """The segment for the next transmission, counted as in flight."""
        if self.sent - self._oldest == len(self._ring):
            self._grow()
        segment = self._segment(self.sent)
        segment.sequence = sequence
        segment.settled = False
        self.sent += 1
        self.in_flight += 1
        return segment

    def head_sent_at(self) -> float:
        """Of the oldest transmission in flight, of which there must be one."""
        return self._segment(self._oldest).sent_at

    def acknowledge(self, seen: i64) -> Segment:
        """Settle the first `seen` arrivals, which must include a new one. Returns the last sent of those."""
        self.delivered = 0
        self.marked = 0
        self.all_spurious = False
        newest = cast(Segment, self._arrivals.pop())
        self.oldest_sent_at = newest.sent_at
        self._settle(newest)
        while self.seen < seen:
            segment = cast(Segment, self._arrivals.pop())
            self._settle(segment)
            if segment.number > newest.number:
                newest = segment
        return newest

    def clear(self) -> None:
        """All data is acknowledged, so what is still in flight is only copies, which no ACK may settle."""
        while self._oldest < self.sent:
            self._segment(self._oldest).settled = True
            self._ring[self._oldest & (len(self._ring) - 1)] = Segment()
            self._oldest += 1
        self.in_flight = 0
        self.recheck_at = NEVER

    def has_gaps(self) -> bool:
        """Whether something sent before an acknowledged packet may still be unsettled."""
        return self._oldest < self.newest_acked

    def detect_losses(self, now: float, rtt: RttEstimator, recovering: bool) -> i64:
        """Mark as lost what was overtaken long enough ago (section 6.2, step 5); return how many.

        Sets `recheck_at` to when the next overtaken packet will be that old.
        """
        lost: i64 = 0
        patience_s = rtt.latest_s + self._reo_wnd_s(rtt, recovering)
        self.recheck_at = NEVER
        while self._oldest <= self.newest_acked:
            segment = self._segment(self._oldest)
            if not segment.settled:
                if segment.sent_at + patience_s > now + 1e-9:
                    self.recheck_at = segment.sent_at + patience_s + _TIMER_SLACK_S
                    break
                if lost == 0 and not recovering:
                    self.begin_episode()
                self._lose(segment)
                lost += 1
            self._oldest += 1
        return lost

    def has_unrepaired(self) -> bool:
        """Whether some loss is yet to be repaired. Repairs go in order, so the highest stands for all."""
        return not self.acked.has(self._highest_lost)

    def begin_episode(self) -> None:
        self._episode += 1
        self._missing = 0
        if self._episode - self._widened_in > _REO_WND_PERSIST:
            self._reo_wnd_mult = 1

    def has_retransmission(self) -> bool:
        while self._resent < len(self._to_resend):
            if not self.acked.has(self._to_resend[self._resent]):
                return True
            self._resent += 1
        if self._resent > 0:
            self._to_resend = vec[i64]()
            self._resent = 0
        return False

    def take_retransmission(self) -> i64:
        """The next sequence number to send again, after `has_retransmission`."""
        self._resent += 1
        return self._to_resend[self._resent - 1]

    def _segment(self, number: i64) -> Segment:
        return self._ring[number & (len(self._ring) - 1)]

    def _settle(self, segment: Segment) -> None:
        self.seen += 1
        if segment.lost_in > 0:
            self._arrived_late(segment)
        elif not segment.settled:
            segment.settled = True
            self.in_flight -= 1
            if segment.number == self._oldest:
                self._oldest += 1
        if segment.number > self.newest_acked:
            self.newest_acked = segment.number
        else:
            self.reordering_seen = True
            while self._oldest < self.newest_acked and self._segment(self._oldest).settled:
                self._oldest += 1
            if self._oldest == self.newest_acked and self._segment(self._oldest).settled:
                self._oldest += 1
        if self.acked.add(segment.sequence):
            self.delivered += 1
        if segment.marked:
            self.marked += 1
            self.newest_marked = max(self.newest_marked, segment.number)

    def _lose(self, segment: Segment) -> None:
        """It may yet arrive, so its place in the ring gets a new object."""
        segment.lost_in = self._episode
        self._ring[self._oldest & (len(self._ring) - 1)] = Segment()
        self.in_flight -= 1
        self._missing += 1
        self._highest_lost = max(self._highest_lost, segment.sequence)
        self._to_resend = append(self._to_resend, segment.sequence)

    def _arrived_late(self, segment: Segment) -> None:
        """What DSACK (RFC 2883) and timestamps tell Linux. The window for reordering widens once a round."""
        if segment.lost_in == self._episode:
            self._missing -= 1
            self.all_spurious = self._missing == 0
        if self.newest_acked >= self._widened_until:
            self._widened_until = self.sent
            self._widened_in = self._episode
            self._reo_wnd_mult += 1

    def _reo_wnd_s(self, rtt: RttEstimator, recovering: bool) -> float:
        """Section 6.2, step 4."""
        if not self.reordering_seen and (recovering or self.acked.beyond >= _DUP_THRESH):
            return 0.0
        return min(float(self._reo_wnd_mult) * rtt.least_s * 0.25, rtt.smoothed_s)

    def _grow(self) -> None:
        size = len(self._ring)
        ring = self._ring[:]
        for index in range(size):
            ring = append(ring, self._ring[index])
        # Each live segment now stands at both of its possible places: keep the right one.
        for number in range(self._oldest, self.sent):
            ring[(number + size) & (2 * size - 1)] = Segment()
        self._ring = ring
