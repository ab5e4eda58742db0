"""A constant-rate stream with no acknowledgements and no congestion control, like UDP."""

from collections.abc import Sequence
from typing import final

from mypy_extensions import i64

from nettwin._engine.events import NEVER, Scheduler
from nettwin._engine.link import Link, route
from nettwin._engine.log import FlowLog
from nettwin._engine.packet import Packet, PacketQueue, Sink


@final
class Stream(Sink):
    """Sends a packet every `interval_s` from `start_s` until before `end_s`, and receives them too."""

    def __init__(
        self,
        scheduler: Scheduler,
        links: Sequence[Link],
        log: FlowLog,
        packet_bytes: i64,
        interval_s: float,
        start_s: float,
        end_s: float,
    ) -> None:
        super().__init__()
        self.log = log
        self._packet_bytes = packet_bytes
        self._interval_s = interval_s
        self._start_s = start_s
        self._end_s = end_s
        self._spare = PacketQueue()
        self._route = route(links, self)
        if start_s < end_s:
            scheduler.wake(self, start_s)

    def fire(self, now: float) -> float:
        packet = self._spare.pop()
        if packet is None:
            packet = Packet(self._packet_bytes)
        self.log.sent(packet, now)
        self._route.accept(packet, now)
        due = self._start_s + float(self.log.sent_packets) * self._interval_s
        return due if due < self._end_s - 1e-9 * self._interval_s else NEVER

    def accept(self, packet: Packet, now: float) -> None:
        self.log.received(packet, now)
        self._spare.push(packet)
