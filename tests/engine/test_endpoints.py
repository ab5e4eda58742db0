"""The receiver, recovery and bursts on their own, against Linux's tcp_input and tcp_output."""

import pytest
from librt.random import Random

from nettwin._engine.cc.reno import Reno
from nettwin._engine.cc.sample import AckSample
from nettwin._engine.core.events import Scheduler
from nettwin._engine.core.log import FlowLog
from nettwin._engine.core.packet import PacketQueue, Sink
from nettwin._engine.link.link import Link
from nettwin._engine.link.queue import Queue
from nettwin._engine.link.route import route
from nettwin._engine.transport.buffers import ReceiveWindow
from nettwin._engine.transport.offload import Offload
from nettwin._engine.transport.receiver import Receiver
from nettwin._engine.transport.recovery import Recovery
from nettwin._engine.transport.rtt import RttEstimator
from nettwin._engine.transport.scoreboard import Scoreboard
from nettwin._engine.transport.segment import Segment


class FarEnd:
    def __init__(self, window=40):
        self.scheduler = Scheduler()
        self.back = Link(self.scheduler, Queue(), 0.0)
        self.receiver = Receiver(self.scheduler, FlowLog(), ReceiveWindow(1448, window))
        self.receiver.route = route([self.back], Sink())

    def acks_for(self, sequences):
        """They all arrive at 0.1 s."""
        before = self.back.offered_packets
        for sequence in sequences:
            segment = Segment()
            segment.sequence = sequence
            self.receiver.accept(segment, 0.1)
        return self.back.offered_packets - before

    def acks_by(self, now):
        before = self.back.offered_packets
        self.scheduler.run_until(now)
        return self.back.offered_packets - before


def test_sixteen_quick_acks_then_every_second_packet_or_40_ms():
    end = FarEnd()
    assert (end.acks_for(range(16)), end.acks_for(range(16, 37))) == (16, 10)
    assert (end.acks_by(0.139), end.acks_by(0.141)) == (0, 1)


def test_acks_are_quick_while_the_window_opens():
    """tcp_grow_window only sets the count's lowest bit, so the first sixteen are still to come after it."""
    end = FarEnd(245)  # from 64 kB, two packets at a time
    assert (end.acks_for(range(100)), end.acks_for(range(100, 200))) == (100, 16 + 84 / 2)


def test_sacks_after_the_third_are_compressed_by_44_or_a_millisecond():
    end = FarEnd()
    end.acks_for(range(20))
    assert [end.acks_for(run) for run in (range(21, 24), range(24, 68), [68], [69])] == [3, 0, 1, 0]
    assert (end.acks_by(0.1009), end.acks_by(0.1011)) == (0, 1)
    assert end.acks_for([20]) == 1


@pytest.mark.parametrize("losses", [0, 1])
def test_timeouts_cut_the_threshold_once_for_a_window(losses):
    reno = Reno()
    reno.start(1000.0, 0.0, 0.1, Random(0))
    reno.cwnd = 80_000.0
    recovery = Recovery(reno, Scoreboard(PacketQueue()), AckSample())
    for _ in range(losses):
        recovery.on_loss(100)
    recovery.on_timeout(1.0, 100)
    recovery.on_timeout(2.0, 100)
    assert (reno.cwnd, reno.ssthresh) == (1000, 40_000)


@pytest.mark.parametrize(
    ("allowed", "window", "ack_due_in_s", "waits"),
    [(3, 100, 0.0005, True), (3, 9, 0.0005, False), (3, 100, 0.06, False), (45, 900, 0.0005, False)],
)
def test_a_small_burst_waits_only_for_an_ack_that_is_near(allowed, window, ack_due_in_s, waits):
    rtt = RttEstimator()
    rtt.start(0.1)
    assert Offload(1448).worth_waiting(allowed, window, ack_due_in_s, rtt) == waits
