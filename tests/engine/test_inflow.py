import pytest

from nettwin._engine.core.events import Scheduler
from nettwin._engine.link.inflow import Inflow, RateWindow
from nettwin._engine.link.queue import Queue
from nettwin._engine.link.red_law import RedLaw

RATE, BUFFER = 1e6, 1e5


def shared(red=None):
    queue = Queue(RATE, BUFFER)
    return queue, Inflow(queue, red, Scheduler(1).random)


def test_the_excess_fills_the_buffer_and_then_spills():
    queue, inflow = shared()
    inflow.change(1.5e6, 0.0)
    inflow.advance(0.1)
    assert (queue.backlog_bytes(0.1), inflow.dropped_bytes) == pytest.approx((5e4, 0.0))
    inflow.advance(1.0)
    assert (queue.backlog_bytes(1.0), inflow.dropped_bytes) == pytest.approx((BUFFER, 4e5))
    assert inflow.offered_bytes == pytest.approx(1.5e6)


def test_overlapping_windows_share_only_the_loss_of_their_own_time():
    _, inflow = shared()
    early, steady, brief = RateWindow(), RateWindow(), RateWindow()
    inflow.open(steady, 1e6, 0.0)
    inflow.open_until(brief, 5e5, 0.0, 1.0)
    inflow.open_until(early, 5e5, 0.0, 0.1)  # ends as the buffer fills
    inflow.close(steady, 2.0)
    assert early.dropped_bytes == pytest.approx(0.0, abs=1e-3)
    assert early.mean_backlog_bytes == pytest.approx(BUFFER / 2)
    assert (steady.dropped_bytes, brief.dropped_bytes) == pytest.approx((3e5, 1.5e5))
    assert (inflow.rate, inflow.windows) == (0.0, 0)


def test_a_short_burst_counts_by_its_bytes_in_the_expected_rate():
    _, inflow = shared()
    inflow.open_until(RateWindow(), 1e8, 0.0, 1e-4)
    assert inflow.expected_rate(0.1) == pytest.approx(1e5)


def test_packets_at_a_full_buffer_lose_the_same_share_as_continuous_traffic():
    _, inflow = shared()
    inflow.change(1.7e6, 0.0)
    dropped = []
    for packet in range(200, 20_000):  # 0.3 MB/s
        inflow.advance(packet * 0.005)
        dropped.append(inflow.admit(1500.0, packet * 0.005) < 0.0)
    assert sum(dropped) / len(dropped) == pytest.approx(0.5, abs=0.02)
    assert inflow.dropped_bytes / inflow.offered_bytes == pytest.approx(0.5, abs=0.02)


def test_red_settles_where_its_drops_equal_the_excess():
    """Uniform spacing drops 2 p_b, so a tenth is dropped halfway between the thresholds."""
    queue, inflow = shared(RedLaw(1e4, 9e4, 0.1, 0.02, RATE))
    inflow.change(RATE / 0.9, 0.0)
    inflow.advance(30.0)
    assert queue.backlog_bytes(30.0) == pytest.approx(5e4, rel=0.01)
