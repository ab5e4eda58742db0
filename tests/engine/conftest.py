import pytest

from nettwin._engine.core.packet import NOT_ECT, Packet


class Bench:
    """A queue discipline on a fake clock, which counts whole milliseconds."""

    def __init__(self, qdisc, ecn=NOT_ECT):
        self.qdisc, self.ecn, self.ms, self.offered = qdisc, ecn, 0, []

    def signals(self):
        return self.qdisc.dropped_packets + self.qdisc.marked_packets

    def put(self, count=1, flow=1, size=1500.0):
        """Returns the places, among these packets, of those whose arrival brought a drop or a mark."""
        hits = []
        for place in range(count):
            packet, before = Packet(size), self.signals()
            packet.flow, packet.ecn, packet.number = flow, self.ecn, len(self.offered)
            self.offered.append(packet)
            self.qdisc.enqueue(packet, self.ms / 1e3)
            if self.signals() > before:
                hits.append(place)
        return hits

    def take(self, count=1):
        return [self.qdisc.dequeue(self.ms / 1e3) for _ in range(count)]

    def hold(self, delay_ms, span_ms, depth=6):
        """Each millisecond, serve a queue that has waited `delay_ms`. Returns when it dropped or marked."""
        times = []
        for _ in range(span_ms):
            while self.qdisc.packets < depth:
                self.put()
            for packet in self.offered[-200:]:
                packet.enqueued_at = (self.ms - delay_ms) / 1e3
            before = self.signals()
            self.take()
            times += [self.ms] * (self.signals() - before)
            self.ms += 1
        return times


@pytest.fixture
def bench():
    return Bench
