import numpy as np
import pytest

from nettwin import InputError, simulate_probes
from nettwin._infer.probes.delays import compact
from nettwin._infer.probes.fitting import fit_probes
from nettwin._infer.probes.options import ProbeOptions
from nettwin._trace.probes import ProbeSeries, measure_probes


def probes(delay_s, interval_s=0.1):
    delay_s = np.asarray(delay_s, dtype=float)
    return ProbeSeries(np.arange(len(delay_s)) * interval_s, delay_s, np.isnan(delay_s), round_trip=True)


def replayed(twin, interval_s=0.1, count=200_000):
    return simulate_probes(twin, interval_s, duration_s=count * interval_s, runs=1)


def two_levels(count=6000):
    """20 or 60 ms, changing with chance 0.05: the autocorrelation at lag k is 0.9 ** k."""
    rng = np.random.default_rng(1)
    return 0.02 + 0.04 * (np.cumsum(rng.random(count) < 0.05) % 2) + rng.uniform(0, 0.001, count)


def test_correlation_follows_the_closed_form():
    delay_s = replayed(fit_probes(probes(two_levels()), ProbeOptions(), 0)).series.delay_s
    for lag in (1, 5, 20):
        assert np.corrcoef(delay_s[lag:], delay_s[:-lag])[0, 1] == pytest.approx(0.9**lag, abs=0.07)


def test_waiting_behind_a_slow_probe_is_not_counted_twice():
    send_s = np.arange(5000) * 0.01
    own_s = 0.02 + np.random.default_rng(2).exponential(0.02, len(send_s))
    delay_s = np.maximum.accumulate(send_s + own_s) - send_s
    twin = fit_probes(probes(delay_s, 0.01), ProbeOptions(symbols=2, hidden_states=1), 0)
    assert replayed(twin, 0.01).mean_delay_ms == pytest.approx(1e3 * delay_s.mean(), rel=0.02)


def test_an_outage_keeps_its_length():
    delay_s = two_levels(3000)
    delay_s[1000:1100] = delay_s[50::300] = np.nan
    real = measure_probes(probes(delay_s))
    model = replayed(fit_probes(probes(delay_s), ProbeOptions(2, 1), 0), count=800_000)
    assert model.loss_rate == pytest.approx(real.loss_rate, rel=0.2)
    assert model.mean_loss_burst == pytest.approx(real.mean_loss_burst, rel=0.2)


def test_a_path_that_changed_once_keeps_both_levels():
    twin = fit_probes(probes([0.02] * 300 + [0.06] * 100), ProbeOptions(), 0)
    assert replayed(twin).mean_delay_ms == pytest.approx(30, rel=0.05)


@pytest.mark.parametrize("loss_model", ["auto", "top", "each"])
@pytest.mark.parametrize("size", [(None, None), (8, 4)])
@pytest.mark.parametrize(
    "delay_s",
    [[0.02] * 200, [0.02] * 99 + [np.nan], [0.02, 0.03, 0.025], [np.nan] * 60 + [0.02], [0.0, 0.0]],
    ids=["constant", "one loss", "three", "one reply", "zero"],
)
def test_degenerate_series_give_a_sound_twin(delay_s, size, loss_model):
    twin = fit_probes(probes(delay_s), ProbeOptions(*size, loss_model=loss_model), 0)
    model = replayed(twin, count=50_000)
    assert model.mean_delay_ms == pytest.approx(1e3 * np.nanmean(delay_s), rel=0.05)
    assert model.loss_rate == pytest.approx(np.isnan(delay_s).mean(), abs=0.01)
    assert len(delay_s) >= 100 or any("too few" in warning for warning in twin.warnings)


@pytest.mark.parametrize(
    ("delay_s", "message"), [([np.nan] * 9, "none of the 9"), ([0.1], "at least 2"), ([1, 500], "unit")]
)
def test_series_that_cannot_be_fitted(delay_s, message):
    with pytest.raises(InputError, match=message):
        fit_probes(probes(delay_s), ProbeOptions(), 0)


def test_irregular_probing_keeps_the_time_scale():
    delay_s = two_levels(30_000)
    kept = np.flatnonzero(np.random.default_rng(3).random(len(delay_s)) < 0.2)
    series = ProbeSeries((kept - kept[0]) * 0.1, delay_s[kept], np.zeros(len(kept), bool), round_trip=True)
    model_s = replayed(fit_probes(series, ProbeOptions(2, 1, binning="equal"), 0)).series.delay_s
    assert np.corrcoef(model_s[5:], model_s[:-5])[0, 1] == pytest.approx(0.9**5, abs=0.05)


def test_calibration_sets_the_loss_even_when_no_probe_was_lost():
    twin = fit_probes(probes(two_levels(1000)), ProbeOptions(2, 1, flow_loss_rate=0.03), 0)
    assert replayed(twin).loss_rate == pytest.approx(0.03, rel=0.1)
    assert any("rescaled" in warning for warning in twin.warnings)


def test_equal_bins_collapse_under_an_outlier_and_say_so():
    delay_s = two_levels(1000)
    delay_s[500] = 5.0
    twin = fit_probes(probes(delay_s), ProbeOptions(6, 1, binning="equal"), 0)
    assert any("only 2 of the 6" in warning for warning in twin.warnings)
    assert len(fit_probes(probes(delay_s), ProbeOptions(6, 1), 0).forward.delay_model.delays_ms) == 6


def test_the_same_seed_gives_the_same_twin():
    series = probes(two_levels(500))
    assert fit_probes(series, ProbeOptions(), 4) == fit_probes(series, ProbeOptions(), 4)


def test_compact_delays_keep_mean_and_variance():
    delay_s = np.sort(1 + np.random.default_rng(0).pareto(2.5, 5003))
    stored = compact(delay_s)
    assert len(stored) == 100
    assert (stored.mean(), stored.std()) == pytest.approx((delay_s.mean(), delay_s.std()))


@pytest.mark.parametrize(
    "bad",
    [
        {"symbols": 0},
        {"symbols": 2.5},
        {"symbols": 64, "hidden_states": 3},
        {"binning": "log"},
        {"loss_model": "none"},
        {"base_delay_s": -1},
        {"flow_loss_rate": float("nan")},
    ],
)
def test_options_check_their_ranges(bad):
    with pytest.raises(InputError):
        ProbeOptions(**bad)


def test_probes_on_their_way_at_the_end_are_not_losses():
    twin = fit_probes(probes([0.35] * 200 + [np.nan] * 3), ProbeOptions(), 0)
    assert replayed(twin).loss_rate == 0
    assert any("the last 3" in warning for warning in twin.warnings)
