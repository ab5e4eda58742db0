"""Senders with no acknowledgements and no congestion control, like UDP. Each is its own receiver."""

from collections.abc import Sequence
from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

from nettwin._engine.core.events import NEVER, Scheduler
from nettwin._engine.core.log import FlowLog
from nettwin._engine.core.packet import Packet, PacketQueue, Sink
from nettwin._engine.link.link import Link
from nettwin._engine.link.route import route


class _OpenLoop(Sink):
    def __init__(self, scheduler: Scheduler, links: Sequence[Link], log: FlowLog) -> None:
        super().__init__()
        self._flow = scheduler.new_flow()
        self.log: Final = log
        self._spare: Final = PacketQueue()
        self._route: Final = route(links, self)

    def _send(self, size: float, now: float) -> None:
        packet = self._spare.pop() if self._spare.count > 0 else Packet(size)
        packet.size = size
        packet.flow = self._flow
        self.log.sent(packet, now)
        self._route.accept(packet, now)

    def accept(self, packet: Packet, now: float) -> None:
        self.log.received(packet, now)
        self._spare.push(packet)


@final
class Stream(_OpenLoop):
    """Sends a packet every `interval_s` from `start_s` until before `end_s`."""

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
        super().__init__(scheduler, links, log)
        self._packet_bytes = float(packet_bytes)
        self._interval_s = interval_s
        self._start_s = start_s
        self._end_s = end_s
        if start_s < end_s:
            scheduler.wake(self, start_s)

    def fire(self, now: float) -> float:
        self._send(self._packet_bytes, now)
        due = self._start_s + float(self.log.sent_packets) * self._interval_s
        return due if due < self._end_s - 1e-9 * self._interval_s else NEVER


@final
class Playback(_OpenLoop):
    """Sends packets of `sizes` at `times`, which are in order."""

    def __init__(
        self, scheduler: Scheduler, links: Sequence[Link], log: FlowLog, times: vec[float], sizes: vec[float]
    ) -> None:
        super().__init__(scheduler, links, log)
        self._times = times
        self._sizes = sizes
        if len(times):
            scheduler.wake(self, times[0])

    def fire(self, now: float) -> float:
        self._send(self._sizes[self.log.sent_packets], now)
        return self._times[self.log.sent_packets] if self.log.sent_packets < len(self._times) else NEVER
