import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nettwin._engine.apps.source import Source
from nettwin._engine.apps.stream import Stream
from nettwin._engine.cc.registry import BUILT_IN
from nettwin._engine.core.events import NEVER, Scheduler
from nettwin._engine.core.log import FlowLog
from nettwin._engine.link.curve import RateCurve
from nettwin._engine.link.link import Link
from nettwin._engine.link.loss import Loss
from nettwin._engine.link.queue import DROPPED, Queue
from nettwin._engine.link.replay import Replay
from nettwin._engine.transport.sender import Sender


@pytest.mark.parametrize("limit", [{"buffer_bytes": 3000.0}, {"buffer_packets": 3}])
def test_the_buffer_includes_the_packet_being_sent(limit):
    queue = Queue(1000.0, **limit)
    assert [queue.admit(1000.0, 0.0) for _ in range(4)] == [1.0, 2.0, 3.0, DROPPED]
    assert queue.admit(1000.0, 0.999) == DROPPED
    assert queue.admit(1000.0, 1.0) == 4.0


def test_a_token_bucket_passes_its_depth_at_once_and_refills_no_further():
    queue = Queue(1000.0, burst_bytes=2500.0)
    for now in (0.0, 100.0):
        assert [queue.admit(1000.0, now) - now for _ in range(4)] == [0.0, 0.0, 0.5, 1.5]


def test_a_curve_and_its_inverse_cross_outages_and_repeat():
    curve = RateCurve([100.0, 0.0, 300.0], 2.0)
    assert [curve.bytes_by(t) for t in (1.0, 3.0, 5.0, 7.0)] == [100.0, 200.0, 500.0, 900.0]
    assert [curve.time_of(b) for b in (100.0, 200.0, 500.0, 800.0, 900.0)] == [1.0, 2.0, 5.0, 6.0, 7.0]
    assert RateCurve([0.0], 1.0).time_of(1.0) == NEVER


def test_replayed_traffic_builds_a_queue_at_its_excess_rate():
    queue = Queue(1e6)
    Replay(RateCurve([1.5e6], 1.0), 1000.0, 0.5).catch_up(queue, 2.0)
    assert queue.backlog_bytes(2.0) == pytest.approx(1e6, abs=1000)


def lossy(scheduler, queue, delay_s, loss_rate):
    link = Link(scheduler, queue, delay_s)
    link.loss = Loss(scheduler.new_random(), loss_rate)
    return link


def test_random_loss_is_binomial():
    scheduler = Scheduler(1)
    link = lossy(scheduler, Queue(), 0.01, 0.1)
    stream = Stream(scheduler, [link], FlowLog(), 100, 1e-4, 0.0, 4.0)
    scheduler.run_until(NEVER)
    assert stream.log.sent_packets == 40_000
    assert stream.log.received_packets == pytest.approx(36_000, abs=4 * 60)


links = st.tuples(st.floats(2e4, 5e5), st.floats(0.0, 0.05), st.integers(2, 60), st.sampled_from([0.0, 0.02]))


@given(
    st.lists(links, min_size=1, max_size=3), st.lists(st.sampled_from(list(BUILT_IN)), min_size=1, max_size=3)
)
def test_packets_are_conserved_stay_in_order_and_never_exceed_the_rate(shape, protocols):
    scheduler = Scheduler(7)
    forward = [lossy(scheduler, Queue(rate, 0.0, size), delay, loss) for rate, delay, size, loss in shape]
    reverse = [lossy(scheduler, Queue(1e5, 0.0, 20), 0.01, 0.05)]
    logs = [FlowLog(10) for _ in protocols]
    senders = [
        Sender(
            scheduler, forward, reverse, BUILT_IN[name](), Source(size_bytes=300_000), log, known_rtt_s=0.1
        )
        for name, log in zip(protocols, logs, strict=True)
    ]
    assert scheduler.run_until(NEVER, 1_000_000)

    assert all(sender.completed_at < NEVER for sender in senders)
    dropped = sum(link.lost_packets + link.queue_drops() for link in forward)
    assert sum(log.sent_packets - log.received_packets for log in logs) == dropped
    send_s, recv_s = (
        np.concatenate([np.frombuffer(getattr(log, column))[: log.sent_packets] for log in logs])
        for column in ("send_s", "recv_s")
    )
    assert np.isnan(recv_s).sum() == dropped
    arrived = np.flatnonzero(~np.isnan(recv_s))
    by_arrival = arrived[np.argsort(recv_s[arrived])]
    assert (np.diff(send_s[by_arrival]) >= 0).all()
    assert np.diff(recv_s[by_arrival]).min() >= 1500 / min(rate for rate, *_ in shape) - 1e-9
    assert (recv_s - send_s)[arrived].min() >= sum(d + 1500 / rate for rate, d, *_ in shape) - 1e-9
