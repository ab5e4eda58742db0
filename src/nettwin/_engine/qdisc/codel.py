"""CoDel (RFC 8289): drop at the head, ever faster, while the least delay stays above a target."""

from typing import Final, final

from mypy_extensions import i64

from nettwin._engine.core.packet import Packet
from nettwin._engine.qdisc.base import MTU_BYTES, ByteQueue, Qdisc

_MEMORY_INTERVALS: Final = 16.0  # section 5.5: for so long, a new spell resumes the last one's rate
_LEAST_STEP: Final = 0.25  # Newton's method fails where an overflow has raised the count many times over


@final
class CodelState:
    """The variables of section 5.2, for one queue of `qdisc`."""

    def __init__(self, target_s: float, interval_s: float) -> None:
        self.count: i64 = 0
        self.dropping = False
        self._target_s = target_s
        self._interval_s = interval_s
        self._first_above_time = 0.0
        self._drop_next = 0.0
        self._lastcount: i64 = 0
        self._inv_sqrt = 1.0

    def dequeue(self, qdisc: Qdisc, queue: ByteQueue, now: float) -> Packet | None:
        """Section 5.5."""
        packet = qdisc.pop(queue)
        if not self._ok_to_drop(qdisc, packet, now):
            self.dropping = False
            return packet
        if not self.dropping:
            self._begin_dropping(now)
            if packet is not None and not qdisc.mark(packet):
                qdisc.drop(packet)
                packet = qdisc.pop(queue)
                self._ok_to_drop(qdisc, packet, now)
            return packet
        while packet is not None and now >= self._drop_next:
            self.count += 1
            self._newton_step()
            if qdisc.mark(packet):
                self._drop_next = self._control_law(self._drop_next)
                break
            qdisc.drop(packet)
            packet = qdisc.pop(queue)
            if not self._ok_to_drop(qdisc, packet, now):
                self.dropping = False
                break
            self._drop_next = self._control_law(self._drop_next)
        return packet

    def _ok_to_drop(self, qdisc: Qdisc, packet: Packet | None, now: float) -> bool:
        """Section 5.6."""
        if packet is None or now - packet.enqueued_at < self._target_s or qdisc.backlog_bytes <= MTU_BYTES:
            self._first_above_time = 0.0
            return False
        if self._first_above_time == 0.0:
            self._first_above_time = now + self._interval_s
        return now >= self._first_above_time

    def _begin_dropping(self, now: float) -> None:
        delta = self.count - self._lastcount
        recent = now - self._drop_next < _MEMORY_INTERVALS * self._interval_s
        self.count = self._lastcount = delta if delta > 1 and recent else i64(1)
        if self.count == 1:
            self._inv_sqrt = 1.0
        else:
            self._newton_step()
        self.dropping = True
        self._drop_next = self._control_law(now)

    def _control_law(self, since: float) -> float:
        return since + self._interval_s * self._inv_sqrt

    def _newton_step(self) -> None:
        """Linux takes one step towards 1/sqrt(count), so a spell's second gap is 50 ms and not 71."""
        self._inv_sqrt *= max(1.5 - 0.5 * float(self.count) * self._inv_sqrt * self._inv_sqrt, _LEAST_STEP)


@final
class Codel(Qdisc):
    def __init__(
        self, limit_bytes: float, limit_packets: i64, ecn: bool, target_s: float, interval_s: float
    ) -> None:
        super().__init__(limit_bytes, limit_packets, ecn)
        self.state: Final = CodelState(target_s, interval_s)
        self._queue: Final = ByteQueue()

    def enqueue(self, packet: Packet, now: float) -> None:
        if self.has_room(packet):
            self.push(self._queue, packet, now)
        else:
            self.drop(packet)

    def dequeue(self, now: float) -> Packet | None:
        return self.state.dequeue(self, self._queue, now)
