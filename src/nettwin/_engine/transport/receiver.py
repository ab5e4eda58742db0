"""The receiving end: decides when to acknowledge, and what window to offer."""

from typing import Final, cast, final

from mypy_extensions import i64

from nettwin._engine.core.events import NEVER, Scheduler
from nettwin._engine.core.log import FlowLog
from nettwin._engine.core.packet import CE, NOT_ECT, Packet, PacketQueue, Sink
from nettwin._engine.transport.buffers import ReceiveWindow
from nettwin._engine.transport.host import FarHost
from nettwin._engine.transport.segment import Segment, SequenceSet

ACK_BYTES: Final = 52.0  # IP, TCP and the timestamp option
_SACK_ACK_BYTES: Final = 64.0  # with one block

# Linux's constants.
_DELAYED_ACK_S: Final = 0.040
_QUICK_ACKS: Final = 16  # at the start, after a duplicate, and after a silence
_QUICK_ACKS_FOR_MARK: Final = 2
_SILENCE_S: Final = 0.2  # beyond a round trip
_PROMPT_SACKS: Final = 3  # later ones for the same hole are compressed
_MOST_COMPRESSED_SACKS: Final = 44
_COMPRESSION_S: Final = 0.001
_COMPRESSION_RTTS: Final = 0.05
_BUNCH_S: Final = 1e-6  # just after that instant
_RTT_GAIN: Final = 1 / 8


@final
class Receiver(Sink):
    """Acknowledges every second packet; at once one that is pushed, meets a hole, or opens the window.

    It puts each segment in `arrivals`, and an ACK says how many of those the sender may look at. That is SACK
    without a limit on blocks: a later ACK makes up for a lost one. With `fresh_acks`, which a way back that
    reorders needs, no segment doubles as its own ACK. With `bunched`, packets may arrive at one instant, and
    share one ACK: Linux waits for the application to read them, since until then its window is smaller.
    """

    def __init__(
        self, scheduler: Scheduler, log: FlowLog, window: ReceiveWindow, host: FarHost | None = None
    ) -> None:
        super().__init__()
        self.early_until = 0.0 if host is None else host.early_until
        self.route: Sink | None = None
        self.fresh_acks = False
        self.bunched = False
        self.arrivals: Final = PacketQueue()
        self.received: Final = SequenceSet()
        self._host: Final = host
        self._scheduler: Final = scheduler
        self._log: Final = log
        self._window: Final = window
        self._flow: i64 = 0
        self._seen: i64 = 0
        self._rtt_s = 0.0
        self._echo_at = NEVER
        self._quick_acks: i64 = _QUICK_ACKS
        self._released: i64 = 0
        self._sacks: i64 = 0
        self._compressed: i64 = 0
        self._ack_due = NEVER

    def accept(self, packet: Packet, now: float) -> None:
        if self._host is not None:
            self._host.fire(now)
        elif now >= self._ack_due:  # a timer due at this very instant goes first, as it does there
            self.fire(now)
        segment = cast(Segment, packet)
        self._flow = segment.flow
        if segment.sequence < 0 or self._take(segment, now):
            self._acknowledge(Segment() if self.fresh_acks else segment, now)

    def fire(self, now: float) -> float:
        if now >= self._ack_due:
            self._acknowledge(Segment(), now)
        return self._ack_due

    def _take(self, segment: Segment, now: float) -> bool:
        """Returns whether to acknowledge at once."""
        if segment.echo_at != self._echo_at:
            self._echo_at = segment.echo_at
            rtt_s = now - segment.echo_at  # the estimate falls at once, and rises slowly
            self._rtt_s = min(rtt_s, self._rtt_s + (rtt_s - self._rtt_s) * _RTT_GAIN) if self._seen else rtt_s
        if now - self._log.last_received_at > self._rtt_s + _SILENCE_S:
            self._quick_acks = _QUICK_ACKS
        self._log.received(segment, now)
        segment.received_at = now
        segment.marked = segment.ecn == CE
        if segment.marked:
            self._quick_acks = max(self._quick_acks, _QUICK_ACKS_FOR_MARK)
        self.arrivals.push(segment)
        self._seen += 1
        had_holes, expected = self.received.beyond > 0, segment.sequence == self.received.cumulative
        if not self.received.add(segment.sequence):
            self._quick_acks = _QUICK_ACKS
        if expected and now - self._window.measured_at >= self._rtt_s:
            self._window.measure(self.received.cumulative, now)
        if self._window.packets < self._window.clamp:
            self._window.grow()
            self._quick_acks |= 1
        if expected and had_holes:
            self._sacks = 0
            self._released = self.received.cumulative - segment.sequence
        if self._quick_acks > 0:
            return True
        if not expected:
            return self._sack_now(now)
        if segment.pushed or self._ack_due < NEVER:
            if had_holes or not self.bunched:
                return True
            self._delay_ack(min(self._ack_due, now + _BUNCH_S))
        elif had_holes:
            return True
        else:
            self._delay_ack(now + _DELAYED_ACK_S)
        return False

    def _sack_now(self, now: float) -> bool:
        self._sacks += 1
        if self._sacks <= _PROMPT_SACKS or self._compressed >= _MOST_COMPRESSED_SACKS:
            return True
        self._compressed += 1
        if self._ack_due >= NEVER:
            self._delay_ack(now + min(_COMPRESSION_S, _COMPRESSION_RTTS * self._rtt_s))
        return False

    def _delay_ack(self, until: float) -> None:
        self._ack_due = until
        if until >= self.due:
            return
        if self._host is None:
            self._scheduler.wake(self, until)
        else:
            self._host.wake(self, until)

    def _acknowledge(self, ack: Segment, now: float) -> None:
        self._ack_due = NEVER
        self._compressed = 0
        if self._quick_acks > 0 and self._seen > 0:
            self._quick_acks -= 1
        ack.size = _SACK_ACK_BYTES if self.received.beyond > 0 else ACK_BYTES
        ack.flow = self._flow
        ack.ecn = NOT_ECT
        ack.acked_at = now
        ack.seen = self._seen
        ack.window_end = self._window.offer(self.received.cumulative, self.received.beyond, self._released)
        self._released = 0
        if self.route is not None:
            self.route.accept(ack, now)
