import numpy as np
import pytest
from scipy.signal import lfilter

from nettwin._report import curves
from nettwin._trace.packets import PacketTrace


def test_one_spike_among_many_packets_survives_the_reduction():
    delay_s = np.full(200_000, 0.02)
    delay_s[[77, 123_456]] = np.nan, 0.9
    times_s, least, _, most = curves.delay_band(np.arange(200_000) / 1e3, delay_s)
    assert len(times_s) <= curves.MOST_POINTS
    assert (least.min(), most.max()) == (20, 900)
    assert times_s[most.argmax()] == pytest.approx(123.456, abs=0.5)


def test_throughput_counts_only_what_arrived():
    send_s = np.arange(30_000) / 1e3
    recv_s = np.where(np.arange(30_000) % 2, np.nan, send_s + 0.01)
    _, mbps = curves.throughput(PacketTrace(send_s, recv_s, np.full(30_000, 1500, np.int32)))
    assert mbps == pytest.approx(6, rel=0.01)


def test_a_coarser_series_carries_the_same_bits():
    edges_s, mbps = curves.rate_steps(0.1, tuple(range(1001)))
    assert len(mbps) <= 120
    assert np.diff(edges_s) @ mbps == pytest.approx(0.1 * 500_500)


def test_the_autocorrelation_of_an_ar1_process_is_not_biased_by_loss():
    rng = np.random.default_rng(0)
    delay_s = 1 + lfilter([0.01], [1, -0.9], rng.normal(size=200_000))
    delay_s[rng.random(200_000) < 0.3] = np.nan
    lags, values = curves.autocorrelation(delay_s, 30)
    assert values == pytest.approx(0.9**lags, abs=0.03)
