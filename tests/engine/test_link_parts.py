"""Each part of a link, built from a twin's description and fed packets at chosen times."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from librt.vecs import vec

from nettwin._engine.apps.stream import Playback
from nettwin._engine.core.events import Scheduler
from nettwin._engine.core.log import FlowLog
from nettwin._engine.link.curve import RateCurve
from nettwin._engine.link.replay import Replay
from nettwin._model.twin.model import DelaySeries, Link, RateProcess, RateSeries, Slots, Spells
from nettwin._sim.build.links import build_link, draw_rates

FAR_OFF = Spells(spans_s=((1e6, 1e6 + 1),))  # an outage that only makes the FIFO a general one


def play(model, times, sizes=None, replay=None, end_s=1e3):
    """The arrival times, which are NaN for a loss, and the link."""
    scheduler, log = Scheduler(1), FlowLog(len(times))
    link = build_link(scheduler, model, 1e3)
    link.replay = replay
    columns = (vec[float]([float(x) for x in column]) for column in (times, sizes or [1500] * len(times)))
    Playback(scheduler, [link], log, *columns)
    assert scheduler.run_until(end_s, 1_000_000)
    return np.array(list(log.recv_s)), link


@pytest.mark.parametrize("limit", [{"buffer_bytes": 5000}, {"buffer_packets": 1}, {"buffer_packets": 4}])
@pytest.mark.parametrize(
    "service", [{}, {"burst_bytes": 4000}, {"rate_series": RateSeries(0.0103, (2.0, 0.0, 1.0))}], ids=str
)
@given(
    st.lists(st.tuples(st.sampled_from([0, 0.00137, 0.0291]), st.integers(60, 1500)), min_size=9, max_size=25)
)
def test_the_general_fifo_equals_the_arithmetic_one(limit, service, packets):
    gaps, sizes = zip(*packets, strict=True)
    arithmetic, general = (
        play(Link(1.0, 5, outages=outages, **limit, **service), np.cumsum(gaps), sizes)[0]
        for outages in (None, FAR_OFF)
    )
    np.testing.assert_allclose(general, arithmetic, atol=1e-9)


def test_packets_that_wait_for_a_slot_leave_together_up_to_its_size():
    times = np.array([0, 1, 2, 3, 50]) / 1e3
    assert play(Link(slots=Slots(10, 10)), times)[0] * 1e3 == pytest.approx([10, 10, 10, 10, 60])
    assert play(Link(slots=Slots(10, 10, 3)), times)[0] * 1e3 == pytest.approx([10, 10, 10, 20, 60])


@pytest.mark.parametrize("model", [Link(slots=Slots(5, 15)), Link(delay_ms=10, jitter_ms=5)])
def test_a_lone_packets_wait_is_uniform(model):
    times = np.arange(2000) * 0.1
    quartiles = np.quantile(play(model, times)[0] - times, [0, 0.25, 0.5, 0.75, 1])
    assert quartiles * 1e3 == pytest.approx([5, 7.5, 10, 12.5, 15], abs=0.4)


@pytest.mark.parametrize("reorder", [False, True])
@pytest.mark.parametrize("queue", ["fifo", "codel"])
def test_jitter_keeps_order_unless_asked(reorder, queue):
    times = np.arange(500) / 1e3
    arrivals = play(Link(100, 10, jitter_ms=5, reorder=reorder, queue=queue), times)[0]
    assert (np.diff(arrivals) < 0).any() == reorder
    assert np.abs(arrivals - times - 0.01012).max() <= 0.005


def test_a_series_of_delays_adds_to_the_delay_and_repeats():
    times = np.array([0.5, 1.5, 1.999, 2.0, 2.5])
    delays = play(Link(delay_ms=10, delay_series=DelaySeries(1.0, (0, 30))), times)[0] - times
    assert delays * 1e3 == pytest.approx([10, 40, 40, 39, 10])


def test_an_outage_holds_what_fits_in_the_buffer_each_period():
    model = Link(12, buffer_packets=2, outages=Spells(spans_s=((1, 2),), period_s=10))
    arrivals = play(model, [0.5, 1.1, 1.2, 1.3, 2.5, 11.5])[0]
    np.testing.assert_allclose(arrivals, [0.501, 2.001, 2.002, np.nan, 2.501, 12.001])


def test_spells_of_loss_have_their_share_of_time_and_their_length():
    lost = np.isnan(play(Link(loss_spells=Spells(0.4, 0.1)), np.arange(40_000) / 200)[0])
    assert lost.mean() == pytest.approx(0.2, rel=0.15)
    assert lost.sum() / (np.diff(lost.astype(int)) == 1).sum() / 200 == pytest.approx(0.1, rel=0.15)


def test_loss_in_a_spell_compounds_with_random_loss():
    model = Link(loss_rate=0.2, loss_spells=Spells(spans_s=((1, 2),)), spell_loss_rate=0.5)
    lost = np.isnan(play(model, np.arange(9000) / 3000)[0])
    assert lost.reshape(3, -1).mean(axis=1) == pytest.approx([0.2, 0.6, 0.2], abs=0.03)


def test_a_stochastic_rate_has_its_mean_spread_and_correlation():
    process = RateProcess(0.5, 1.0)
    rates = np.array(draw_rates(process, 20.0, 10_000.0, 1).mbps)
    levels = np.log(rates)
    assert (rates.mean(), levels.std()) == pytest.approx((20.0, 0.5), rel=0.03)
    assert np.corrcoef(levels[:-10], levels[10:])[0, 1] == pytest.approx(1 / np.e, abs=0.03)
    assert (
        draw_rates(process, 20.0, 1.0, 1).mbps == tuple(rates[:10]) != draw_rates(process, 20.0, 1.0, 2).mbps
    )


@pytest.mark.parametrize(
    ("model", "delay_s"),
    [(Link(12, outages=FAR_OFF), 0.5), (Link(12, queue="fq_codel"), 0.0), (Link(12, queue="cake"), 0.0)],
)
def test_replayed_traffic_delays_a_packet_unless_the_queue_is_fair(model, delay_s):
    replay = Replay(RateCurve([2.25e6], 1.0), 1500.0, 0.5)
    arrivals, link = play(model, [1.0], replay=replay, end_s=2.0)
    assert arrivals[0] == pytest.approx(1.0 + delay_s, abs=0.0025)
    link.backlog_bytes(2.0)
    assert replay.delivered_bytes == pytest.approx(2 * 1.5e6, rel=0.01)


@pytest.mark.parametrize("queue", ["fifo", "codel", "fq_codel", "pie", "red", "cake"])
def test_every_packet_is_delivered_in_order_or_counted_as_dropped(queue):
    times = np.cumsum(np.random.default_rng(0).exponential(0.0007, 3000))
    model = Link(12, 5, buffer_bytes=90_000, loss_rate=0.01, queue=queue, outages=Spells(0.5, 0.05))
    arrivals, link = play(model, times)
    assert link.queue_drops() > 500
    assert np.isnan(arrivals).sum() == link.queue_drops() + link.lost_packets
    assert (link.qdisc.packets, link.qdisc.backlog_bytes) == (0, 0)
    assert np.diff(arrivals[~np.isnan(arrivals)]).min() == pytest.approx(0.001)
