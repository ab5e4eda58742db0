"""BBRv1 state by state, with the constants of Linux's tcp_bbr. The path holds 100 packets in 100 ms."""

import pytest
from librt.random import Random

from nettwin._engine.cc.bbr import Bbr
from nettwin._engine.cc.sample import AckSample

MSS, RATE = 1000.0, 1e6
HIGH_GAIN = 2.885


class Story:
    def __init__(self, seed=0):
        self.bbr, self.now_s, self.delivered = Bbr(), 0.0, 0.0
        self.bbr.start(MSS, 0.0, 0.1, Random(seed))

    @property
    def window(self):
        return self.bbr.cwnd / MSS

    def gain(self, rate=RATE):
        return round(self.bbr.pacing_rate / 0.99 / rate, 2)

    def sample(self, rate=RATE, flight=100, acked=100, after_s=0.101, new_round=True, **fields):
        sample = AckSample()
        sample.prior_delivered_bytes = self.delivered if new_round else -MSS
        self.now_s += after_s
        self.delivered += acked * MSS
        sample.now_s, sample.rtt_s, sample.delivery_rate = self.now_s, 0.1, rate
        sample.acked_bytes, sample.delivered_bytes = acked * MSS, self.delivered
        sample.in_flight_bytes = sample.prior_in_flight_bytes = flight * MSS
        for name, value in fields.items():
            setattr(sample, name, value)
        return sample

    def ack(self, times=1, **fields):
        """By default each ACK is a whole round."""
        for _ in range(times):
            self.bbr.on_ack(self.sample(**fields))
        return self

    def steady(self):
        return self.ack(4, flight=300).ack()

    def reach(self, gain):
        assert any(self.ack(flight=140).gain() == gain for _ in range(8))
        return self


def test_startup_paces_at_the_high_gain_and_grows_by_what_is_acknowledged():
    story = Story()
    assert story.gain(10 * MSS / 0.1) == pytest.approx(HIGH_GAIN, abs=0.01)
    assert story.ack(acked=10).window == 20
    assert story.gain() == pytest.approx(HIGH_GAIN, abs=0.01)
    assert story.ack(rate=RATE / 2, acked=20).window == 40


@pytest.mark.parametrize(("growth", "gain"), [(1.26, HIGH_GAIN), (1.24, 1 / HIGH_GAIN)])
def test_startup_ends_after_three_rounds_without_a_quarter_more(growth, gain):
    story = Story().ack(3, flight=300)
    assert story.gain() > 2.8
    assert story.ack(rate=RATE * growth, flight=300).gain(RATE * growth) == pytest.approx(gain, abs=0.01)


def test_rounds_limited_by_the_application_do_not_end_startup():
    assert Story().ack(9, app_limited=True).gain() > 2.8


def test_drain_lasts_until_the_flight_fits_the_path():
    story = Story().ack(6, flight=110)
    assert story.gain() == 0.34
    assert story.ack(flight=106).gain() >= 1.0  # the product, and three bursts of two


def test_the_cycle_starts_anywhere_but_on_its_way_down():
    assert {Story(seed).steady().gain() for seed in range(40)} == {1.0, 1.25}


def test_the_cycle_has_eight_phases_under_a_window_of_twice_the_path():
    story = Story().steady().reach(1.25)
    assert [story.ack(flight=140).gain() for _ in range(8)] == [0.75, *[1.0] * 6, 1.25]
    assert story.ack(11, acked=1, flight=140).window == pytest.approx(2 * 100 + 6, abs=2)


@pytest.mark.parametrize("ending", [{"flight": 134}, {"lost_bytes": MSS}])
def test_probing_lasts_a_round_trip_and_until_its_target_or_a_loss(ending):
    story = Story().steady().reach(1.25)
    assert story.ack(after_s=0.05, **ending).gain() == 1.25
    assert story.ack(3, flight=125).gain() == 1.25
    assert story.ack(**ending).gain() == 0.75


def test_the_way_down_ends_early_once_the_queue_is_gone():
    story = Story().steady().reach(0.75)
    assert story.ack(flight=110, after_s=0.01).gain() == 0.75
    assert story.ack(flight=100, after_s=0.01).gain() == 1.0


def test_the_bandwidth_is_the_highest_of_ten_rounds():
    story = Story().steady().reach(1.25)
    assert story.ack(10, rate=RATE / 2, flight=10).gain() == 1.25
    assert story.ack(rate=RATE / 2, flight=10).gain(RATE / 2) == 1.25
    assert story.ack(20, rate=RATE / 9, flight=10, app_limited=True).gain(RATE / 2) == 1.25


def test_probe_rtt_comes_after_ten_seconds_and_holds_four_packets_for_200_ms():
    story = Story().steady().ack(94)
    before = story.window
    assert before > 200
    assert (story.ack().window, story.gain()) == (4, 1.0)
    assert story.ack(5, flight=5).window == 4  # the time counts only once the flight is down
    assert story.ack(2, flight=4, acked=4).window == 4
    assert story.ack(flight=4, acked=4).window == pytest.approx(before, abs=4)


def test_probe_rtt_also_waits_for_a_round():
    story = Story().steady().ack(95).ack(6, flight=4, new_round=False)
    assert story.window == 4
    assert story.ack(flight=4).window > 200


def test_recovery_conserves_packets_for_a_round_and_then_restores_the_window():
    story = Story().steady()
    before, loss = story.window, story.sample(flight=50, acked=2, new_round=False, lost_bytes=3 * MSS)
    story.bbr.on_loss(loss)
    story.bbr.on_ack(loss)
    assert story.window == 52
    assert story.ack(5, flight=50, acked=2, new_round=False).window == 52
    assert story.ack(2, flight=50, acked=2).window == 56
    story.bbr.on_recovered(loss)
    assert story.window == before


def test_a_timeout_leaves_one_packet_and_keeps_the_model():
    story = Story().steady()
    before, rate = story.window, story.bbr.pacing_rate
    story.bbr.on_timeout(story.now_s)
    assert (story.window, story.bbr.pacing_rate) == (1, rate)
    assert story.ack(acked=1).window == 4
    story.bbr.on_recovered(AckSample())
    assert story.window == before


@pytest.mark.parametrize(("lost", "policed"), [(10, True), (9, False)])
def test_two_spells_that_lose_a_fifth_mean_a_policer_for_48_rounds(lost, policed):
    story, rate = Story().steady(), 50 * MSS / 0.101
    assert story.ack(8, acked=50, lost_bytes=lost * MSS).gain() >= 0.75
    assert (story.ack(acked=50, lost_bytes=lost * MSS).gain(rate) == 1.0) == policed
    assert (story.ack(47).gain(rate) == 1.0) == policed
    assert story.ack().gain() >= 0.75


def test_a_restart_from_idle_paces_at_the_estimate_and_skips_probe_rtt():
    story = Story().steady().reach(1.25).ack(app_limited=True)
    story.bbr.on_first_in_flight(story.now_s + 20, story.now_s)
    assert story.gain() == 1.0
    assert story.ack(after_s=20.1).window > 200


@pytest.mark.parametrize(("bunch", "extra"), [(30, 30), (150, 100)])
def test_bunched_acks_widen_the_window_by_up_to_100_ms_of_bandwidth(bunch, extra):
    story = Story().steady().ack(11, acked=1).reach(0.75).ack(11, acked=1)
    story.ack(20, acked=bunch, after_s=0.2, new_round=False)
    assert story.window == pytest.approx(2 * 100 + 6 + extra, abs=2)


def test_probing_counts_the_burst_that_is_about_to_leave():
    assert Story().steady().reach(1.25).ack(flight=131).gain() == 1.25
    assert Story().steady().reach(1.25).ack(flight=132).gain() == 0.75  # of 125 + 6, made even, + 2
