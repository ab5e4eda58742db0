"""FQ-CoDel (RFC 8290): a queue for each flow, each under CoDel."""

from typing import Final, final

from mypy_extensions import i64

from nettwin._engine.core.packet import Packet
from nettwin._engine.qdisc.base import Qdisc
from nettwin._engine.qdisc.codel import CodelState
from nettwin._engine.qdisc.fair import FairQueue, FlowQueue

_DROP_BATCH_PACKETS: Final = 64  # section 4.1


@final
class _CodelQueue(FlowQueue):
    def __init__(self, target_s: float, interval_s: float) -> None:
        super().__init__()
        self._state: Final = CodelState(target_s, interval_s)

    def dequeue(self, qdisc: Qdisc, now: float) -> Packet | None:
        return self._state.dequeue(qdisc, self.queue, now)

    def overflow(self, qdisc: Qdisc, now: float) -> None:
        """Half of the queue, up to a batch. The drops count towards CoDel's rate."""
        kept_bytes = self.queue.size_bytes / 2.0
        for _ in range(_DROP_BATCH_PACKETS):
            packet = qdisc.pop(self.queue)
            if packet is not None:
                qdisc.drop(packet)
                self._state.count += 1
            if self.queue.size_bytes <= kept_bytes:
                return


@final
class FqCodel(FairQueue):
    def __init__(
        self, limit_bytes: float, limit_packets: i64, ecn: bool, target_s: float, interval_s: float
    ) -> None:
        super().__init__(limit_bytes, limit_packets, ecn)
        self._target_s = target_s
        self._interval_s = interval_s

    def new_queue(self) -> FlowQueue:
        return _CodelQueue(self._target_s, self._interval_s)
