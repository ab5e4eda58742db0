"""Random early detection (Floyd and Jacobson, 1993, figure 2), with the backlog in bytes as in Linux."""

import math
from typing import Final, final

from librt.random import Random
from mypy_extensions import i64

from nettwin._engine.core.packet import Packet
from nettwin._engine.qdisc.base import MTU_BYTES, ByteQueue, Qdisc


@final
class Red(Qdisc):
    """`rate`, in bytes a second, says how fast the mean decays while the queue is empty."""

    def __init__(
        self,
        limit_bytes: float,
        limit_packets: i64,
        ecn: bool,
        thresholds: tuple[float, float],
        max_p: float,
        w_q: float,
        rate: float,
        random: Random,
    ) -> None:
        super().__init__(limit_bytes, limit_packets, ecn)
        self.avg = 0.0
        self._min_th, self._max_th = thresholds
        self._max_p = max_p
        self._w_q = w_q
        self._packets_per_s = rate / MTU_BYTES
        self._random = random
        self._queue: Final = ByteQueue()
        self._count: i64 = -1
        self._draw = 0.0
        self._q_time = -1.0  # since when the link is idle

    def enqueue(self, packet: Packet, now: float) -> None:
        if self._q_time >= 0.0:
            self.avg *= math.pow(1.0 - self._w_q, (now - self._q_time) * self._packets_per_s)
            self._q_time = -1.0
        else:
            self.avg += self._w_q * (self.backlog_bytes - self.avg)
        if (not self._congested() or self.mark(packet)) and self.has_room(packet):
            self.push(self._queue, packet, now)
        else:
            self.drop(packet)

    def dequeue(self, now: float) -> Packet | None:
        packet = self.pop(self._queue)
        if packet is None and self._q_time < 0.0:
            self._q_time = now
        return packet

    def _congested(self) -> bool:
        """One draw for each drop spaces them uniformly (section 11 of the paper)."""
        if self.avg < self._min_th or self.avg >= self._max_th:
            self._count = -1
            return self.avg >= self._max_th
        self._count += 1
        p_b = self._max_p * (self.avg - self._min_th) / (self._max_th - self._min_th)
        hit = self._count > 0 and p_b * float(self._count) >= self._draw
        if hit or self._count == 0:
            self._count = 0
            self._draw = self._random.random()
        return hit
