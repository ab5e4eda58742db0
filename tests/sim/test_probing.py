"""Delay models in the engine, against the closed forms of a two-state chain."""

import numpy as np
import pytest
from msgspec.structs import replace

import nettwin
from nettwin import InputError, Link, Twin
from nettwin._model.twin.model import DelayModel
from nettwin._sim.probing import simulate_probes

# Calm for 0.5 s on average, then busy for 0.125 s.
MODEL = DelayModel(0.02, ((-2.0, 2.0), (8.0, -8.0)), (0.8, 0.2), (0.0, 0.1), ((0.0,), (5.0, 15.0)))
TWIN = Twin(Link(delay_ms=20, delay_model=MODEL), duration_s=2000)


def test_probes_show_the_stationary_delay_and_loss():
    predicted = simulate_probes(TWIN, 0.02)
    assert predicted.probes == 100_000
    assert predicted.loss_rate == pytest.approx(0.02, rel=0.05)
    assert predicted.mean_delay_ms == pytest.approx(20 + 10 * 0.18 / 0.98, rel=0.005)


@pytest.mark.parametrize("interval_s", [0.02, 0.05])
def test_correlation_decays_with_time_not_with_probes(interval_s):
    series = simulate_probes(TWIN, interval_s, runs=1).series
    busy = ~(series.delay_s < 0.0201)
    lag = round(0.1 / interval_s)
    assert np.corrcoef(busy[lag:], busy[:-lag])[0, 1] == pytest.approx(np.exp(-10 * 0.1), abs=0.02)


def test_dense_packets_keep_their_order_and_nearly_their_delay():
    series = simulate_probes(TWIN, 0.0002, duration_s=200, runs=1).series
    assert (np.diff((series.send_s + series.delay_s)[~series.lost]) > -1e-12).all()
    assert np.nanmean(series.delay_s) == pytest.approx(0.022, abs=0.0004)


def test_a_round_trip_meets_both_directions():
    both = replace(TWIN, reverse=Link(delay_ms=5, delay_model=MODEL))
    predicted = simulate_probes(both, 0.05, round_trip=True)
    assert predicted.loss_rate == pytest.approx(1 - 0.98**2, rel=0.05)
    assert predicted.mean_delay_ms == pytest.approx(25 + 2 * 10 * 0.18 / 0.98, rel=0.01)


def test_a_window_limits_a_flow_where_no_rate_does_and_a_large_flow_is_flagged():
    lossless = Twin(Link(delay_ms=20, delay_model=replace(MODEL, loss_rates=(0.0, 0.0))))
    small = nettwin.simulate(lossless, "reno", receive_window_bytes=3000)
    assert small.throughput_mbps == pytest.approx(0.024 / 0.042, rel=0.03)
    assert not any("changed the path" in warning for warning in small.warnings)
    large = nettwin.simulate(lossless, "reno", duration_s=5, runs=1)
    assert any("changed the path" in warning for warning in large.warnings)
    assert any("1 MiB held the flow back" in warning for warning in large.warnings)


@pytest.mark.parametrize(
    "damage",
    [
        {"generator": ((-2.0, 1.0), (8.0, -8.0))},
        {"generator": ((2.0, -2.0), (8.0, -8.0))},
        {"start": (1.0,)},
        {"delays_ms": ((), (1.0,))},
        {"delays_ms": ((float("nan"),), (1.0,))},
    ],
)
def test_a_damaged_model_is_refused(damage):
    with pytest.raises(InputError, match="delay_model"):
        simulate_probes(Twin(Link(delay_model=replace(MODEL, **damage))), 0.1)
