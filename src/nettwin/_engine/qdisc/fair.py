"""Deficit round robin with priority for new flows (RFC 8290, section 4), under FQ-CoDel and CAKE."""

from typing import Final, final

from mypy_extensions import i64

from nettwin._engine.core.packet import Packet
from nettwin._engine.qdisc.base import MTU_BYTES, ByteQueue, Qdisc

_FEWEST_TO_SWEEP: Final = 1024
_IDLE_S: Final = 10.0  # by then an idle queue's AQM has nothing left to remember


class FlowQueue:
    """One flow's packets. Each discipline's subclass adds the state of its AQM."""

    def __init__(self) -> None:
        self.queue: Final = ByteQueue()
        self.deficit = 0.0
        self.active = False
        self.used_at = 0.0
        self.next: FlowQueue | None = None

    def dequeue(self, qdisc: Qdisc, now: float) -> Packet | None:
        raise NotImplementedError

    def overflow(self, qdisc: Qdisc, now: float) -> None:
        """The limit is passed and this is the longest queue: drop from its head."""
        raise NotImplementedError


@final
class FlowList:
    def __init__(self) -> None:
        self.first: FlowQueue | None = None
        self._last: FlowQueue | None = None

    def append(self, flow: FlowQueue) -> None:
        flow.next = None
        last = self._last
        if self.first is None or last is None:
            self.first = flow
        else:
            last.next = flow
        self._last = flow


class FairQueue(Qdisc):
    """Every flow has a queue of its own: unlike Linux's 1,024 buckets, no two collide."""

    def __init__(self, limit_bytes: float, limit_packets: i64, ecn: bool, quantum: float = MTU_BYTES) -> None:
        super().__init__(limit_bytes, limit_packets, ecn)
        self._quantum = quantum
        self._new_flows: Final = FlowList()
        self._old_flows: Final = FlowList()
        self._flows: dict[int, FlowQueue] = {}
        self._sweep_at: i64 = _FEWEST_TO_SWEEP
        self._last_number: i64 = -1
        self._last_flow = FlowQueue()

    def new_queue(self) -> FlowQueue:
        raise NotImplementedError

    def enqueue(self, packet: Packet, now: float) -> None:
        if packet.flow != self._last_number:
            self._look_up(packet.flow, now)
        flow = self._last_flow
        flow.used_at = now
        self.push(flow.queue, packet, now)
        if not flow.active:
            flow.active = True
            flow.deficit = self._quantum
            self._new_flows.append(flow)
        while self.packets > self.limit_packets or self.backlog_bytes > self.limit_bytes:
            self._longest().overflow(self, now)

    def dequeue(self, now: float) -> Packet | None:
        while True:
            is_new = self._new_flows.first is not None
            flows = self._new_flows if is_new else self._old_flows
            flow = flows.first
            if flow is None:
                return None
            if flow.deficit <= 0.0:
                flow.deficit += self._quantum
                flows.first = flow.next
                self._old_flows.append(flow)
                continue
            packet = flow.dequeue(self, now)
            if packet is not None:
                flow.deficit -= packet.size
                return packet
            flows.first = flow.next
            if is_new and self._old_flows.first is not None:  # or it could come back as new for ever
                self._old_flows.append(flow)
            else:
                flow.active = False

    def _longest(self) -> FlowQueue:
        longest = self._last_flow
        for flows in (self._new_flows, self._old_flows):
            flow = flows.first
            while flow is not None:
                if flow.queue.size_bytes > longest.queue.size_bytes:
                    longest = flow
                flow = flow.next
        return longest

    def _look_up(self, number: i64, now: float) -> None:
        flow = self._flows.get(number)
        if flow is None:
            if len(self._flows) >= self._sweep_at:
                self._forget_idle(now)
            flow = self._flows[number] = self.new_queue()
        self._last_number = number
        self._last_flow = flow

    def _forget_idle(self, now: float) -> None:
        kept = {key: flow for key, flow in self._flows.items() if flow.active or now - flow.used_at < _IDLE_S}
        self._flows = kept
        self._sweep_at = 2 * len(kept) + _FEWEST_TO_SWEEP
