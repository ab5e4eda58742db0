from hypothesis import given
from hypothesis import strategies as st

from nettwin._engine.apps.stream import Stream
from nettwin._engine.core.events import NEVER, Scheduler
from nettwin._engine.core.log import FlowLog
from nettwin._engine.link.link import Link
from nettwin._engine.link.queue import Queue


def one_packet_at(scheduler, link, start_s):
    return Stream(scheduler, [link], FlowLog(1), 1000, 1000.0, start_s, start_s + 1)


@given(st.lists(st.integers(0, 10_000), unique=True, min_size=1, max_size=60))
def test_events_fire_in_order_of_time_whatever_the_order_of_scheduling(milliseconds):
    scheduler = Scheduler()
    link = Link(scheduler, Queue(rate=10.0), 0.0)  # 100 s a packet, so arrivals show the order of sending
    streams = {ms: one_packet_at(scheduler, link, ms / 1e3) for ms in milliseconds}
    scheduler.run_until(NEVER)
    assert sorted(streams, key=lambda ms: streams[ms].log.recv_s[0]) == sorted(milliseconds)
    assert scheduler.next_time() == NEVER


def test_a_run_stops_at_its_end_or_its_budget_of_events():
    scheduler = Scheduler()
    stream = Stream(scheduler, [Link(scheduler, Queue(), 100.0)], FlowLog(), 100, 1.0, 0.0, 50.0)
    assert scheduler.run_until(4.5)
    assert (stream.log.sent_packets, scheduler.next_time()) == (5, 5.0)
    assert not scheduler.run_until(50.0, 3)
    assert stream.log.sent_packets == 8
