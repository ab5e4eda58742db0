"""Each controller against its specification: on a fake clock, then on a link."""

import numpy as np
import pytest
from librt.random import Random

import nettwin
from nettwin._engine.cc.registry import BUILT_IN
from nettwin._engine.cc.sample import AckSample

MSS = 1000.0


class Story:
    def __init__(self, name, window=10):
        self.controller, self.now_s = BUILT_IN[name](), 0.0
        self.controller.start(MSS, 0.0, 0.1, Random(0))
        self.controller.cwnd = window * MSS

    @property
    def window(self):
        return self.controller.cwnd / MSS

    def rounds(self, count, rtt_s=0.1, spread_s=None, limited=True, **fields):
        """Acknowledge `count` whole windows, a packet at a time."""
        for _ in range(count):
            packets = int(self.window)
            for index in range(packets):
                sample = AckSample()
                sample.now_s = self.now_s + (spread_s or rtt_s) * index / packets
                sample.rtt_s, sample.acked_bytes = rtt_s, MSS
                sample.round_start, sample.cwnd_limited = index == 0, limited
                sample.in_order, sample.prior_in_flight_bytes = True, packets * MSS
                for name, value in fields.items():
                    setattr(sample, name, value)
                self.controller.on_ack(sample)
            self.now_s += rtt_s
        return self

    def lose(self):
        self.controller.on_loss(AckSample())
        return self


def test_reno_doubles_then_halves_then_adds_one_a_round():
    story = Story("reno")
    assert story.rounds(3).window == 80
    assert story.lose().window == 40
    assert story.rounds(5).window == 45
    story.controller.on_timeout(story.now_s)
    assert (story.window, story.controller.ssthresh) == (1, 22 * MSS)


@pytest.mark.parametrize("name", ["reno", "cubic"])
def test_an_unused_window_does_not_grow(name):
    assert Story(name).rounds(5, limited=False).window == 10


def test_cubic_follows_the_curve_of_rfc_9438():
    story = Story("cubic", 1000).lose()
    assert story.window == 700
    k = (300 / 0.4) ** (1 / 3)
    for _ in range(15):
        story.rounds(10)
        assert story.window == pytest.approx(1000 + 0.4 * (story.now_s - k) ** 3, rel=0.01)


def test_cubic_is_no_slower_than_reno_on_short_paths():
    story = Story("cubic", 30).lose().rounds(400, rtt_s=0.002)
    assert story.window == pytest.approx(21 + 400 * 3 * 0.3 / 1.7, rel=0.05)


def test_hystart_leaves_on_a_rise_of_an_eighth_but_not_on_less():
    assert Story("cubic").rounds(1).rounds(1, rtt_s=0.112).window == 40
    assert Story("cubic").rounds(1).rounds(1, rtt_s=0.113).controller.ssthresh == 28 * MSS


def test_hystart_leaves_when_a_train_of_acks_lasts_half_a_round_trip():
    assert Story("cubic", 80).rounds(1, spread_s=0.045).window == 160
    assert Story("cubic", 80).rounds(1, spread_s=0.08).controller.ssthresh == pytest.approx(
        131 * MSS, abs=MSS
    )


@pytest.mark.parametrize("name", ["reno", "cubic", "vegas"])
@pytest.mark.parametrize("fields", [{"in_order": False, "has_holes": True}, {"in_recovery": True}])
def test_sacks_and_recovery_do_not_grow_the_window(name, fields):
    assert Story(name).rounds(3, **fields).window == 10


@pytest.mark.parametrize(("timeouts", "window"), [(1.5, 40), (2.5, 20), (9.0, 10)])
def test_an_idle_window_halves_for_each_timeout_as_in_rfc_2861(timeouts, window):
    story = Story("reno", 80)
    story.controller.on_idle(timeouts)
    assert story.window == window


def test_cubic_converges_fast_on_a_lower_plateau_after_a_second_loss():
    story = Story("cubic", 1000).lose().lose()
    assert story.window == 490
    plateau = 700 * (1 + 0.7) / 2
    assert story.rounds(round(10 * ((plateau - 490) / 0.4) ** (1 / 3))).window == pytest.approx(
        plateau, abs=3
    )


def test_cubic_starts_slowly_after_a_timeout_and_forgets_its_plateau():
    story = Story("cubic", 1000).lose()
    story.controller.on_timeout(0.0)
    assert (story.window, story.controller.ssthresh) == (1, 490 * MSS)
    assert story.rounds(9, spread_s=0.01).window == pytest.approx(490, abs=2)
    assert story.rounds(5).window == pytest.approx(490 * 1.05**5, rel=0.02)  # Linux's 5 % before any loss


def vegas(window):
    """Out of slow start, with a base round trip of 100 ms."""
    story = Story("vegas", window)
    story.controller.ssthresh = 2 * MSS
    story.rounds(1).controller.cwnd = window * MSS
    return story.rounds(1, limited=False, has_holes=True)


@pytest.mark.parametrize(("queued", "change"), [(1.5, 1), (2.5, 0), (4.5, 0), (5.5, -1)])
def test_vegas_steers_by_the_packets_queued_and_keeps_a_threshold_of_three_quarters(queued, change):
    story = vegas(40).rounds(2, rtt_s=0.1 * (1 + queued / 40))
    assert story.window == 40 + change
    assert story.controller.ssthresh / MSS == pytest.approx(0.75 * story.window, abs=1.5)


def test_vegas_is_reno_while_there_are_holes():
    assert vegas(40).rounds(3, rtt_s=0.2, has_holes=True).window == 43


def test_vegas_forgets_its_base_round_trip_when_nothing_is_in_flight():
    remembers, forgets = vegas(40), vegas(40)
    forgets.controller.on_first_in_flight(forgets.now_s, 0.0)
    assert [story.rounds(4, rtt_s=0.2).window for story in (remembers, forgets)] == [37, 43]


def test_ledbat_starts_at_two_packets_and_halves_down_to_two():
    controller = BUILT_IN["ledbat"]()
    controller.start(MSS, 0.0, 0.1, Random(0))
    assert controller.cwnd == 2 * MSS
    assert [Story("ledbat", window).lose().window for window in (40, 3)] == [20, 2]


@pytest.mark.parametrize("queueing_s", [0.0, 0.05, 0.1, 0.3])
def test_ledbat_moves_each_round_by_its_distance_from_the_target(queueing_s):
    story = Story("ledbat", 100).rounds(1, one_way_delay_s=0.02)
    before = story.rounds(1, one_way_delay_s=0.02 + queueing_s).window
    change = story.rounds(1, one_way_delay_s=0.02 + queueing_s).window - before
    assert change == pytest.approx(1 - queueing_s / 0.1, abs=0.03)


def queueing_ms(cc, since_s, **link):
    twin = nettwin.Twin(nettwin.Link(12, 20, buffer_packets=1000, **link))  # a packet a millisecond
    prediction = nettwin.simulate(twin, cc, duration_s=25, runs=1)
    trace = prediction.trace
    late = trace.send_s > since_s
    return prediction, (trace.recv_s - trace.send_s)[late] * 1e3 - 21


def test_vegas_keeps_a_few_packets_queued():
    prediction, queued = queueing_ms("vegas", 5)
    assert 1 <= round(np.median(queued)) <= 5  # whole packets, but for the noise of ACKs
    assert prediction.throughput_mbps > 11.7


def test_ledbat_settles_at_its_target_and_yields_to_cubic():
    assert np.median(queueing_ms("ledbat", 23)[1]) == pytest.approx(95, abs=7)
    link = nettwin.Link(12, 20, buffer_packets=400)
    shared = nettwin.Twin(link, cross_traffic="reactive", cross_flows=(nettwin.CrossFlow("cubic"),))
    assert nettwin.simulate(shared, "ledbat", runs=1).throughput_mbps < 1.2


def test_bbr_fills_the_link_without_the_buffer_and_probes_the_round_trip():
    prediction, queued = queueing_ms("bbr", 2)
    assert prediction.throughput_mbps > 11.5
    assert queued.max() < 40  # under one bandwidth-delay product
    per_100_ms = np.histogram(prediction.trace.send_s, 250, (0, 25))[0]
    assert {(index + 10) // 10 for index in np.flatnonzero(per_100_ms[10:] < 20)} == {10, 20}


def test_random_loss_hurts_reno_as_mathis_predicts_and_spares_bbr():
    mathis_mbps = 1500 * 8 / 0.041 * np.sqrt(3 / 2 / 0.01) / 1e6
    assert queueing_ms("reno", 0, loss_rate=0.01)[0].throughput_mbps == pytest.approx(mathis_mbps, rel=0.2)
    assert queueing_ms("bbr", 0, loss_rate=0.01)[0].throughput_mbps > 11
