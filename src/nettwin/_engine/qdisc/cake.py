"""CAKE with one tin, fair by flow (Høiland-Jørgensen, Täht and Morton, 2018).

Its AQM is COBALT: a CoDel whose count winds down while the queue is short, and BLUE for flows that overflow.
"""

import math
from typing import Final, final

from librt.random import Random
from mypy_extensions import i64

from nettwin._engine.core.packet import Packet
from nettwin._engine.qdisc.base import Qdisc
from nettwin._engine.qdisc.fair import FairQueue, FlowQueue

# Linux's steps of BLUE's probability.
_BLUE_RISE: Final = 1 / 256
_BLUE_FALL: Final = 1 / 4096


@final
class CobaltQueue(FlowQueue):
    def __init__(self, target_s: float, interval_s: float, random: Random) -> None:
        super().__init__()
        self.count: i64 = 0
        self.p_drop = 0.0
        self._target_s = target_s
        self._interval_s = interval_s
        self._random = random
        self._dropping = False
        self._drop_next = 0.0
        self._blue_at = -target_s
        self._empty_since = -1.0

    def dequeue(self, qdisc: Qdisc, now: float) -> Packet | None:
        while True:
            packet = qdisc.pop(self.queue)
            if packet is None:
                self._dropping = False
                if self._empty_since < 0.0:
                    self._empty_since = now
                return None
            if self._empty_since >= 0.0:
                self._rest(packet.enqueued_at)
            # A flow's last packet is spared, so that the loss can be noticed without a timeout.
            if not self._should_drop(qdisc, packet, now) or self.queue.packets.count == 0:
                return packet
            qdisc.drop(packet)

    def overflow(self, qdisc: Qdisc, now: float) -> None:
        if now - self._blue_at > self._target_s:
            self.p_drop = min(self.p_drop + _BLUE_RISE, 1.0)
            self._blue_at = now
        self._dropping = True
        self._drop_next = now
        self.count = max(self.count, 1)
        packet = qdisc.pop(self.queue)
        if packet is not None:
            qdisc.drop(packet)

    def _rest(self, until: float) -> None:
        """Make up for the time that the queue was empty, in which both AQMs wind down."""
        if self.p_drop > 0.0:
            steps = 1.0 + float(i64((until - self._empty_since) / self._target_s))
            self.p_drop = max(self.p_drop - steps * _BLUE_FALL, 0.0)
        self._wind_down(until)
        self._empty_since = -1.0

    def _should_drop(self, qdisc: Qdisc, packet: Packet, now: float) -> bool:
        due = self.count > 0 and now >= self._drop_next
        above = now - packet.enqueued_at > self._target_s
        if above and not self._dropping:
            self._drop_next = now + self._gap_s()
        self._dropping = above
        if above and self.count == 0:
            self.count = 1
        drop = False
        if due and above:
            drop = not qdisc.mark(packet)
            self.count += 1
            self._drop_next += self._gap_s()
        elif due:
            self._wind_down(now)
        if self.p_drop > 0.0 and self._random.random() < self.p_drop:
            drop = True
        if self.count == 0:
            self._drop_next = now + self._interval_s
        elif now > self._drop_next and not drop:
            self._drop_next = now
        return drop

    def _wind_down(self, now: float) -> None:
        while self.count > 0 and now >= self._drop_next:
            self.count -= 1
            self._drop_next += self._gap_s()

    def _gap_s(self) -> float:
        return self._interval_s / math.sqrt(float(max(self.count, 1)))


@final
class Cake(FairQueue):
    def __init__(
        self,
        limit_bytes: float,
        limit_packets: i64,
        ecn: bool,
        target_s: float,
        interval_s: float,
        random: Random,
    ) -> None:
        super().__init__(limit_bytes, limit_packets, ecn)
        self._target_s = target_s
        self._interval_s = interval_s
        self._random = random

    def new_queue(self) -> FlowQueue:
        return CobaltQueue(self._target_s, self._interval_s, self._random)
