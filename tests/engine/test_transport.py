"""Stories of one connection, told by a controller that writes down what it is told."""

import numpy as np
import pytest

from nettwin import CongestionControl
from nettwin._engine.apps.source import Source
from nettwin._engine.cc.adapter import ControllerAdapter
from nettwin._engine.core.events import NEVER, Scheduler
from nettwin._engine.core.log import FlowLog
from nettwin._engine.link.link import Link
from nettwin._engine.link.policer import Policer
from nettwin._engine.link.queue import Queue
from nettwin._engine.transport.limits import RECEIVE_WINDOW
from nettwin._engine.transport.segment import SequenceSet
from nettwin._engine.transport.sender import Sender

RATE = 1.5e6  # a packet a millisecond


class Witness(CongestionControl):
    def __init__(self, packets=20, pacing_rate=None):
        self.cwnd, self.pacing_rate = packets * 1500, pacing_rate
        self.told, self.acks, self.out_of_order = [], [], 0

    def on_ack(self, sample):
        self.acks.append((sample.acked_bytes, sample.delivery_rate, sample.app_limited))
        self.out_of_order += not sample.in_order

    def on_loss(self, sample):
        self.told.append(("loss", sample.now_s))
        self.cwnd /= 2

    def on_recovered(self, sample):
        self.told.append(("recovered", sample.now_s))

    def on_timeout(self, now_s):
        self.told.append(("timeout", now_s))
        super().on_timeout(now_s)


class Connection:
    """A round trip of 100 ms."""

    def __init__(self, witness, source=None, rate=RATE, **options):
        self.scheduler, self.witness, self.log = Scheduler(), witness, FlowLog(100)
        self.forward = Link(self.scheduler, Queue(rate, 1.5e6), 0.05)
        links = [self.forward], [Link(self.scheduler, Queue(), 0.05)]
        options.setdefault("known_rtt_s", 0.1)
        self.sender = Sender(
            self.scheduler,
            *links,
            ControllerAdapter(witness, CongestionControl),
            source or Source(),
            self.log,
            **options,
        )

    def run(self, until_s):
        self.scheduler.run_until(until_s)
        return self

    def lose(self, packets):
        """Drop what is sent until at least that many packets are lost."""
        before = self.forward.policed_packets
        self.forward.policer = Policer(0.0, 0.0)
        while self.forward.policed_packets < before + packets:
            assert not self.scheduler.run_until(NEVER, 1), "the sender fell silent"
        self.forward.policer = None
        return self

    def sent_between(self, start_s, end_s):
        send_s = np.frombuffer(self.log.send_s)[: self.log.sent_packets]
        return send_s[(send_s >= start_s) & (send_s < end_s)]

    def story(self):
        return [what for what, _ in self.witness.told]


def test_a_handshake_and_one_flight_take_two_round_trips():
    connection = Connection(Witness(), Source(size_bytes=15_000), known_rtt_s=0.0).run(5)
    assert connection.sender.completed_at == pytest.approx(0.2 + 0.010, abs=1e-4)


def test_the_receive_window_caps_the_flight():
    connection = Connection(Witness(100), receive_window_bytes=15_000).run(1)
    assert len(connection.sent_between(0, 0.1)) == 10
    assert connection.sender.limits.seconds(RECEIVE_WINDOW, 1.0) == pytest.approx(1.0)


def test_acks_cover_one_packet_at_first_and_two_later_and_measure_the_link():
    acks = Connection(Witness(200)).run(2).witness.acks
    assert {acked for acked, *_ in acks[:16]} == {1500}
    assert {acked for acked, *_ in acks[-300:]} == {3000}
    assert acks[-1][1] == pytest.approx(RATE)


def test_a_pushed_packet_is_acknowledged_at_once():
    """As in captures of Linux 6.18: after a burst of three, an ACK for one packet circles for good."""
    connection = Connection(Witness(20)).run(3)
    assert {acked for acked, *_ in connection.witness.acks[-40:]} == {3000}
    connection.witness.cwnd += 1500
    since = len(connection.run(4).witness.acks)
    acked = [acked for acked, *_ in connection.run(5).witness.acks[since:]]
    assert acked.count(1500) == pytest.approx(10, abs=1)  # one each round trip


@pytest.mark.parametrize("packets", [500, 501])
def test_the_last_packet_waits_for_no_delayed_ack(packets):
    connection = Connection(Witness(200), Source(size_bytes=packets * 1500)).run(5)
    assert connection.sender.completed_at == pytest.approx(connection.log.last_received_at + 0.05)


def test_a_paced_sender_keeps_its_rate():
    connection = Connection(Witness(1000, pacing_rate=300_000)).run(3)
    assert len(connection.sent_between(1, 3)) == pytest.approx(400, abs=2)


def test_a_slow_application_marks_its_samples():
    connection = Connection(Witness(), Source(rate=30_000.0)).run(2.99)
    assert len(connection.sent_between(0, 3)) == 60
    assert all(limited for *_, limited in connection.witness.acks[1:])


def test_a_loss_is_repaired_in_a_round_trip_while_the_window_falls_gradually():
    connection = Connection(Witness(100)).run(0.2).lose(1).run(1)
    (_, lost_at), (_, recovered_at) = connection.witness.told
    assert connection.story() == ["loss", "recovered"]
    assert recovered_at - lost_at == pytest.approx(0.1, abs=0.005)
    # RFC 6937: one packet for every two delivered, rather than silence for half the round trip.
    assert len(connection.sent_between(lost_at, lost_at + 0.05)) == pytest.approx(25, abs=3)


def test_a_lost_tail_is_found_by_a_probe_without_a_timeout():
    connection = Connection(Witness(10), Source(size_bytes=30_000)).run(0.1085).lose(2).run(5)
    assert connection.sender.timeouts == 0
    assert connection.sent_between(0.12, 5)[0] == pytest.approx(0.21 + 2 * 0.105, abs=0.01)
    assert connection.sender.completed_at < 0.7


def test_an_outage_brings_timeouts_that_double_and_then_recovery():
    connection = Connection(Witness(4), Source(size_bytes=60_000)).run(0.15).lose(4 + 1 + 3).run(60)
    gaps = np.diff(connection.sent_between(0.5, 60)[:4])
    assert gaps[1:] / gaps[:-1] == pytest.approx([2, 2])
    assert connection.story() == ["timeout", "recovered"]
    assert connection.sender.completed_at < NEVER


def test_a_timeout_caused_by_delay_alone_is_undone():
    connection = Connection(Witness(20)).run(1)
    connection.forward.queue.admit(0.9 * RATE, 1.0)
    connection.run(4)
    assert connection.story() == ["timeout", "recovered"]
    assert connection.witness.cwnd == 20 * 1500


def test_small_bursts_are_deferred_while_acks_stream_in():
    """At 120 Mbit/s an ACK frees two packets, and tcp_tso_autosize asks for 1.2 ms of them."""
    connection = Connection(Witness(1100), rate=10 * RATE).run(2)
    _, bursts = np.unique(connection.sent_between(1.5, 2), return_counts=True)
    assert np.median(bursts) == pytest.approx(12, abs=2)


def test_a_sequence_set_agrees_with_a_plain_set():
    numbers, plain = SequenceSet(), set()
    for number in np.random.default_rng(0).integers(0, 500, 3000).tolist():
        assert numbers.add(number) == (number not in plain)
        plain.add(number)
        assert numbers.cumulative == min(set(range(501)) - plain)
        assert numbers.beyond == len(plain) - numbers.cumulative


def test_a_cut_for_a_packet_that_was_only_overtaken_is_undone():
    connection = Connection(Witness(100)).run(0.5)
    connection.forward.reorders, connection.forward.delay_s = True, 0.1
    connection.run(0.502).forward.delay_s = 0.05
    connection.run(2)
    assert connection.story() == ["loss", "recovered"]
    assert connection.witness.cwnd == 100 * 1500


def test_acks_that_only_sack_are_not_in_order():
    """Reno and Cubic grow on no others, as in tcp_may_raise_cwnd."""
    connection = Connection(Witness(100)).run(0.5)
    assert connection.witness.out_of_order == 0
    assert connection.lose(1).run(1).witness.out_of_order > 30


def test_a_loss_found_during_a_recovery_is_answered_when_that_ends():
    """Linux recovers whenever something is lost and not yet repaired (`tcp_time_to_recover`)."""
    connection = Connection(Witness(40)).run(2).lose(1)
    connection.run(2.12).lose(12).run(5)  # the first repair, which prolongs it, and new data behind that
    (_, began), (_, ended), (again, at), _ = connection.witness.told
    assert (again, at) == ("loss", ended)
    assert ended - began > 0.2
