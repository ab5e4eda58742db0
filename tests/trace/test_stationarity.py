import re

import numpy as np
import pytest

from nettwin._trace.probes import ProbeSeries
from nettwin._trace.span import select_span
from nettwin._trace.stationarity import stationarity_warning

COUNT = 10_000


def markov(seed, stay=20, added_s=0.0, added_loss=0.0):
    rng = np.random.default_rng(seed)
    bad = np.cumsum(rng.random(COUNT) < 1 / stay) % 2
    lost = rng.random(COUNT) < 0.05 * bad + added_loss
    delay_s = 0.03 + 0.02 * bad + rng.exponential(0.005, COUNT) + added_s
    return ProbeSeries(np.arange(COUNT) / 10, np.where(lost, np.nan, delay_s), lost, True)


@pytest.mark.parametrize("stay", [2, 20, 200])
def test_stationary_series_seldom_warn(stay):
    assert sum(bool(stationarity_warning(markov(seed, stay))) for seed in range(100)) <= 2


def test_a_shift_names_the_steady_span():
    series = markov(0, added_s=0.02 * (np.arange(COUNT) < 3000))
    start_s, end_s = map(float, re.search(r"--span (\S+)s:(\S+)s", stationarity_warning(series)).groups())
    assert 300 <= start_s < 350
    assert end_s == 1000
    assert stationarity_warning(select_span(series, start_s, end_s)) is None


def test_drift_and_loss():
    assert "delay drifts" in stationarity_warning(markov(0, added_s=np.linspace(0, 0.03, COUNT)))
    assert "loss rate shifts" in stationarity_warning(markov(0, added_loss=0.1 * (np.arange(COUNT) > 6000)))
