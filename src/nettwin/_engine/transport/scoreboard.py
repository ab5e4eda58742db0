"""Which transmissions are in flight, which got through, and which are lost (RACK, RFC 8985)."""

from typing import Final, final

from librt.vecs import append, vec
from mypy_extensions import i64

from nettwin._engine.core.events import NEVER
from nettwin._engine.transport.segment import Segment, SequenceSet


@final
class Scoreboard:
    """Counts are in packets. Transmissions not yet settled sit in a ring, in order of sending."""

    def __init__(self) -> None:
        self.acked: Final = SequenceSet()
        self.in_flight: i64 = 0
        self.sent: i64 = 0
        self.newest_acked: i64 = -1
        self.recheck_at = NEVER
        self._oldest: i64 = 0
        self._ring = vec[Segment]([Segment(), Segment()])
        self._to_resend = vec[i64]()
        self._resent: i64 = 0

    def record(self, sequence: i64) -> Segment:
        """The segment for the next transmission, counted as in flight."""
        if self.sent - self._oldest == len(self._ring):
            self._grow()
        segment = self.segment(self.sent)
        segment.sequence = sequence
        segment.received_at = NEVER
        self.sent += 1
        self.in_flight += 1
        return segment

    def segment(self, number: i64) -> Segment:
        return self._ring[number & (len(self._ring) - 1)]

    def acknowledge(self, newest: i64) -> i64:
        """Settle all that arrived up to transmission `newest`. Returns how many brought new data.

        Links keep order, so whatever of it has not arrived never will.
        """
        delivered: i64 = 0
        while self.newest_acked < newest:
            self.newest_acked += 1
            segment = self.segment(self.newest_acked)
            if segment.received_at < NEVER:
                self.in_flight -= 1
                if self.newest_acked == self._oldest:
                    self._oldest += 1
                if self.acked.add(segment.sequence):
                    delivered += 1
        return delivered

    def has_gaps(self) -> bool:
        """Whether something sent before an acknowledged packet may still be unsettled."""
        return self._oldest < self.newest_acked

    def detect_losses(self, now: float, patience_s: float) -> i64:
        """Mark as lost what was overtaken and is older than `patience_s`; return how many.

        Sets `recheck_at` to when the next overtaken packet will be that old.
        """
        lost: i64 = 0
        self.recheck_at = NEVER
        while self._oldest <= self.newest_acked:
            segment = self.segment(self._oldest)
            if segment.received_at >= NEVER:
                if segment.sent_at + patience_s > now + 1e-9:
                    self.recheck_at = segment.sent_at + patience_s
                    break
                self.in_flight -= 1
                self._to_resend = append(self._to_resend, segment.sequence)
                lost += 1
            self._oldest += 1
        return lost

    def take_retransmission(self) -> i64:
        """The next sequence number to send again, or -1."""
        return self._next_lost() if len(self._to_resend) > 0 else i64(-1)

    def _next_lost(self) -> i64:
        while self._resent < len(self._to_resend):
            sequence = self._to_resend[self._resent]
            self._resent += 1
            if self._resent == len(self._to_resend):
                self._to_resend = vec[i64]()
                self._resent = 0
            if not self.acked.has(sequence):
                return sequence
        return -1

    def _grow(self) -> None:
        size = len(self._ring)
        ring = self._ring[:]
        for index in range(size):
            ring = append(ring, self._ring[index])
        # Each live segment now stands at both of its possible places: keep the right one.
        for number in range(self._oldest, self.sent):
            ring[(number + size) & (2 * size - 1)] = Segment()
        self._ring = ring
