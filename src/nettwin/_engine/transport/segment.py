"""Data packets, and the set of sequence numbers that have got through."""

from typing import final

from librt.vecs import vec
from mypy_extensions import i64, u8

from nettwin._engine.core.packet import Packet


@final
class Segment(Packet):
    """One transmission of one packet of data. `number` counts transmissions and `sequence` counts data.

    The receiver may send the same object back as its ACK, which says how many segments it has `seen`.
    A segment that opens the handshake has no sequence number.
    """

    def __init__(self) -> None:
        super().__init__(0.0)
        self.sequence: i64 = -1
        self.pushed = False
        self.echo_at = 0.0  # the timestamp of the last ACK, by which a receiver knows the round trip
        # Set by the receiver.
        self.received_at = 0.0
        self.marked = False
        self.acked_at = 0.0
        self.seen: i64 = 0
        self.window_end: i64 = 0
        # Set by the scoreboard.
        self.settled = False
        self.lost_in: i64 = 0  # the episode in which it was taken for lost, from 1
        # What the sender noted when it left, from which its ACK yields a delivery rate.
        self.app_limited = False
        self.delivered: i64 = 0
        self.delivered_at = 0.0
        self.flight_began_at = 0.0


@final
class SequenceSet:
    """All numbers below `cumulative`, and `beyond` more above it."""

    def __init__(self) -> None:
        self.cumulative: i64 = 0
        self.beyond: i64 = 0
        self._marks = vec[u8]()

    def has(self, sequence: i64) -> bool:
        if sequence < self.cumulative:
            return True
        size = len(self._marks)
        return sequence - self.cumulative < size and self._marks[sequence & (size - 1)] != 0

    def add(self, sequence: i64) -> bool:
        """Returns whether `sequence` is new."""
        if sequence == self.cumulative and self.beyond == 0:
            self.cumulative += 1
            return True
        return self._add_among_gaps(sequence)

    def _add_among_gaps(self, sequence: i64) -> bool:
        if sequence == self.cumulative:
            self.cumulative += 1
            while self.beyond > 0 and self.has(self.cumulative):
                self._marks[self.cumulative & (len(self._marks) - 1)] = 0
                self.cumulative += 1
                self.beyond -= 1
            return True
        if self.has(sequence):
            return False
        while sequence - self.cumulative >= len(self._marks):
            self._grow()
        self._marks[sequence & (len(self._marks) - 1)] = 1
        self.beyond += 1
        return True

    def _grow(self) -> None:
        size = len(self._marks)
        larger: i64 = 2 * size if size > 0 else 64
        marks = vec[u8]([0] * larger)
        for sequence in range(self.cumulative, self.cumulative + size):
            marks[sequence & (larger - 1)] = self._marks[sequence & (size - 1)]
        self._marks = marks
