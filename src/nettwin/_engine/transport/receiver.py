"""The receiving end: decides when to acknowledge."""

from typing import Final, final

from mypy_extensions import i64

from nettwin._engine.core.events import NEVER, Scheduler
from nettwin._engine.core.log import FlowLog
from nettwin._engine.core.packet import Packet, Sink
from nettwin._engine.link.link import Hop
from nettwin._engine.transport.host import FarHost
from nettwin._engine.transport.segment import Segment, SequenceSet

ACK_BYTES: Final = 52.0  # IP, TCP and the timestamp option
_DELAYED_ACK_S: Final = 0.040  # Linux's least
# Linux acknowledges every packet while the window that it advertises is still opening. That took this
# many packets in captures of Linux 6.18, which covers slow start, and HyStart's ACK trains depend on it.
_QUICK_ACKS: Final = 380


@final
class Receiver(Sink):
    """Acknowledges every second packet, and at once one that is pushed or follows a gap (RFC 5681, 4.2).

    An ACK bears the number of the newest transmission received, and the sender sees in its own segments
    which of those before it arrived. That is SACK without a limit on blocks: a later ACK makes up for a
    lost one.
    """

    def __init__(self, scheduler: Scheduler, log: FlowLog, host: FarHost | None = None) -> None:
        super().__init__()
        self.early_until = 0.0 if host is None else host.early_until
        self._host: Final = host
        self.route: Hop | None = None
        self._scheduler: Final = scheduler
        self._log: Final = log
        self._received: Final = SequenceSet()
        self._newest: i64 = -1
        self._quick_acks: i64 = _QUICK_ACKS
        self._ack_due = NEVER

    def accept(self, packet: Packet, now: float) -> None:
        if self._host is not None:
            self._host.fire(now)
        if isinstance(packet, Segment):  # else it opens the handshake
            self._log.received(packet, now)
            packet.received_at = now
            self._newest = packet.number
            in_order = self._received.beyond == 0 and packet.sequence == self._received.cumulative
            self._received.add(packet.sequence)
            if self._quick_acks > 0:
                self._quick_acks -= 1
            elif in_order and self._ack_due >= NEVER and not packet.pushed:
                self._ack_due = now + _DELAYED_ACK_S
                if self.ticket < 0:
                    self._set_timer()
                return
        self._acknowledge(packet, now)

    def fire(self, now: float) -> float:
        if now >= self._ack_due:
            self._acknowledge(Packet(ACK_BYTES), now)
        return self._ack_due

    def _set_timer(self) -> None:
        if self._host is None:
            self._scheduler.wake(self, self._ack_due)
        else:
            self._host.wake(self, self._ack_due)

    def _acknowledge(self, packet: Packet, now: float) -> None:
        """Turn `packet` round."""
        self._ack_due = NEVER
        packet.size = ACK_BYTES
        packet.number = self._newest
        if self.route is not None:
            self.route.accept(packet, now)
