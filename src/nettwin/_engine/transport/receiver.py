"""The receiving end: decides when to acknowledge."""

from typing import Final, final

from mypy_extensions import i64

from nettwin._engine.events import NEVER, Scheduler
from nettwin._engine.log import FlowLog
from nettwin._engine.packet import Packet, PacketQueue, Sink
from nettwin._engine.transport.host import FarHost
from nettwin._engine.transport.segment import Segment, SequenceSet

ACK_BYTES: Final = 52  # IP, TCP and the timestamp option
_DELAYED_ACK_S: Final = 0.040  # Linux's least
# Linux acknowledges every packet while the window that it advertises is still opening. That took this
# many packets in captures of Linux 6.18, which covers slow start, and HyStart's ACK trains depend on it.
_QUICK_ACKS: Final = 380


@final
class Receiver(Sink):
    """Acknowledges every second packet, and at once when data is missing (RFC 5681, section 4.2).

    An ACK's number says how many packets had arrived when it left, and the sender reads them from
    `arrivals`. That is SACK without a limit on blocks: a later ACK makes up for a lost one.
    """

    def __init__(self, scheduler: Scheduler, log: FlowLog, host: FarHost | None = None) -> None:
        super().__init__()
        self.early_until = 0.0 if host is None else host.early_until
        self._host: Final = host
        self.route = Sink()
        self.arrivals: Final = PacketQueue()
        self.spare_acks: Final = PacketQueue()
        self._scheduler: Final = scheduler
        self._log: Final = log
        self._received: Final = SequenceSet()
        self._quick_acks: i64 = _QUICK_ACKS
        self._ack_due = NEVER

    def accept(self, packet: Packet, now: float) -> None:
        if self._host is not None:
            self._host.fire(now)
        if not isinstance(packet, Segment):  # the opening of the handshake
            self._acknowledge(now)
            return
        self._log.received(packet, now)
        self.arrivals.push(packet)
        in_order = self._received.beyond == 0 and packet.sequence == self._received.cumulative
        self._received.add(packet.sequence)
        if self._quick_acks > 0:
            self._quick_acks -= 1
        elif in_order and self._ack_due >= NEVER:
            self._ack_due = now + _DELAYED_ACK_S
            if self.ticket < 0:
                self._set_timer()
            return
        self._acknowledge(now)

    def fire(self, now: float) -> float:
        if now >= self._ack_due:
            self._acknowledge(now)
        return self._ack_due

    def _set_timer(self) -> None:
        if self._host is None:
            self._scheduler.wake(self, self._ack_due)
        else:
            self._host.wake(self, self._ack_due)

    def _acknowledge(self, now: float) -> None:
        self._ack_due = NEVER
        ack = self.spare_acks.pop() if self.spare_acks.count > 0 else Packet(ACK_BYTES)
        ack.number = self._log.received_packets
        self.route.accept(ack, now)
