"""Connections over whole paths: the hosts' limits, ECN, reordering, and what limited a flow."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nettwin
from nettwin._engine.apps.source import Source
from nettwin._engine.cc.adapter import ControllerAdapter
from nettwin._engine.cc.registry import BUILT_IN
from nettwin._engine.core.events import NEVER
from nettwin._engine.core.log import FlowLog
from nettwin._model.twin.model import Hosts, Link, Spells, Twin
from nettwin._sim.path import EnginePath


class Fixed(nettwin.CongestionControl):
    def __init__(self, packets=3):
        self.cwnd, self.marked_bytes, self.told = packets * 1500, 0.0, []

    def on_ack(self, sample):
        self.marked_bytes += sample.marked_bytes

    def on_loss(self, sample):
        self.told.append(("loss", sample.now_s))

    def on_ecn(self, sample):
        self.told.append(("ecn", sample.now_s))


def connect(twin, cc, packets=0, seed=1, **hosts):
    path = EnginePath(twin, seed)
    controller = BUILT_IN[cc]() if isinstance(cc, str) else ControllerAdapter(cc, nettwin.CongestionControl)
    source = Source(size_bytes=packets * 1500)
    return path, path.connect(path.route, controller, source, FlowLog(100), Hosts(**hosts))


def flights(sender, rtt_s, count):
    send_s = np.array(list(sender.log.send_s)[: sender.log.sent_packets])
    return np.histogram(send_s, count, (0, count * rtt_s))[0]


def test_autotuning_keeps_ahead_of_slow_start_and_ends_at_about_3_mb():
    path, sender = connect(Twin(Link(10_000, 150)), "reno")
    path.scheduler.run_until(6)
    sent = flights(sender, 0.3, 20)
    assert list(sent[:7]) == pytest.approx([10 * 2**n for n in range(7)], rel=0.05)
    assert 2.6e6 < sent[12:].mean() * 1448 <= 3 << 20


@pytest.mark.parametrize("name", ["receive_window_bytes", "send_buffer_bytes"])
def test_a_stated_buffer_is_the_flight(name):
    path, sender = connect(Twin(Link(1000, 50)), "reno", **{name: 150_000})
    path.scheduler.run_until(2)
    assert flights(sender, 0.1, 20)[10:].mean() == pytest.approx(100, rel=0.03)


def test_a_stated_receive_window_lifts_the_stock_limit():
    path, sender = connect(Twin(Link(10_000, 150)), "reno", receive_window_bytes=6_000_000)
    path.scheduler.run_until(3.6)
    assert flights(sender, 0.3, 12)[-1] == pytest.approx(4000, rel=0.03)


MARKING = Twin(Link(12, 10, queue="codel", ecn=True))


def test_a_users_controller_hears_of_every_mark_but_cuts_once_a_window():
    user = Fixed(200)
    path, sender = connect(MARKING, user, 3000)
    path.scheduler.run_until(10)
    kinds, times = zip(*user.told, strict=True)
    assert set(kinds) == {"ecn"}
    assert user.marked_bytes / 1500 == path.route.forward[0].qdisc.marked_packets > 3 * len(times)
    assert np.diff(times).min() >= 0.19  # 200 packets at one a millisecond
    assert sender.log.sent_packets == 3000


@pytest.mark.parametrize(("cc", "heeds"), [("cubic", True), ("reno", True), ("bbr", False)])
def test_marks_cut_the_window_of_all_but_bbr_and_nothing_is_sent_again(cc, heeds):
    path, sender = connect(MARKING, cc, 3000)
    path.scheduler.run_until(10)
    assert path.route.forward[0].qdisc.marked_packets > 0
    assert (sender.recovery.cuts > 0) == heeds
    assert sender.log.sent_packets == sender.receiver.received.cumulative == 3000


@pytest.mark.parametrize("seed", range(4))
def test_rack_learns_to_wait_for_reordered_packets(seed):
    """Packets are overtaken by up to 24 ms all along, and RACK first waits a quarter of the least 29 ms."""
    twin = Twin(Link(12, 20, jitter_ms=12, reorder=True), Link(delay_ms=20))
    path, sender = connect(twin, "reno", 4000, seed)
    path.scheduler.run_until(60)
    assert 0 < sender.log.sent_packets - 4000 < 80
    assert sender.completed_at < 5  # four seconds at the link's rate


rough = st.builds(
    Link,
    st.sampled_from([0.5, 5.0]),
    st.just(20.0),
    buffer_packets=st.sampled_from([3, 30]),
    loss_rate=st.sampled_from([0.0, 0.03, 0.15]),
    jitter_ms=st.sampled_from([0.0, 3.0, 20.0]),
    reorder=st.booleans(),
    queue=st.sampled_from(["fifo", "fq_codel", "cake"]),
    ecn=st.booleans(),
    outages=st.sampled_from([None, Spells(2.0, 0.5)]),
)


@pytest.mark.parametrize("cc", list(BUILT_IN))
@given(rough, rough, st.integers(0, 1000))
def test_a_transfer_completes_under_loss_and_reordering_both_ways(cc, forward, reverse, seed):
    path, sender = connect(Twin(forward, reverse), cc, 150, seed)
    assert path.scheduler.run_until(1e4, 200_000)
    assert sender.completed_at < NEVER
    assert (sender.receiver.received.cumulative, sender.receiver.received.beyond) == (150, 0)
    assert sender.acked_packets == 150


@pytest.mark.parametrize("cc", ["ledbat", "reno", "bbr"])
def test_lost_copies_of_acknowledged_packets_do_not_fill_the_window_for_ever(cc):
    """The outage holds the whole flight, and the full buffer drops the probe and each retransmission."""
    link = Link(12, 10, buffer_packets=2, outages=Spells(spans_s=((0.0, 20.0),)))
    path, sender = connect(Twin(link), cc, 50, receive_window_bytes=3000)
    path.scheduler.run_until(1e3)
    assert sender.completed_at < 25


@pytest.mark.parametrize(
    ("limit", "loss_rate", "options"),
    [
        ("link", 0.0, {}),
        ("loss", 0.03, {}),
        ("receive window", 0.0, {"receive_window_bytes": 15_000}),
        ("send buffer", 0.0, {"send_buffer_bytes": 15_000}),
        ("application", 0.0, {"send_rate_mbps": 1.0}),
        ("controller", 0.0, {"cc": Fixed}),
    ],
)
def test_a_prediction_says_what_limited_the_flow(limit, loss_rate, options):
    twin = Twin(Link(12, 20, buffer_packets=60, loss_rate=loss_rate))
    assert nettwin.simulate(twin, duration_s=5, runs=1, **options).limited_by == limit


@pytest.mark.parametrize(
    "parts", [{"outages": Spells(spans_s=((0.5, 1.0),), period_s=1.0)}, {"slots": nettwin.Slots(9, 11, 2)}]
)
def test_outages_and_small_slots_count_as_the_links_own_limit(parts):
    twin = Twin(Link(12, 20, buffer_packets=60, **parts))
    prediction = nettwin.simulate(twin, duration_s=5, runs=1)
    assert (prediction.limited_by, prediction.throughput_mbps < 7) == ("link", True)


def test_the_handshake_waits_for_a_slot_as_any_packet_does():
    seen = []

    class Watching(Fixed):
        def on_ack(self, sample):
            seen.append(sample.min_rtt_s)

    back = Link(delay_ms=20, slots=nettwin.Slots(10, 10))
    nettwin.simulate(Twin(Link(100, 20, buffer_packets=60), back), Watching, duration_s=1, runs=1)
    assert seen[0] == pytest.approx(0.05, abs=0.001)
