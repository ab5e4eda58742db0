import numpy as np
import pytest

from nettwin import read
from nettwin._infer.probes.fitting import fit_probes
from nettwin._infer.probes.options import ProbeOptions
from nettwin._infer.probes.verdict import cv_standard_error, misses
from nettwin._trace.probes import ProbeSeries, measure_probes


def steady(spikes=0, spike_s=0.06):
    delay_s = np.random.default_rng(1).normal(0.02, 0.0005, 2000)
    delay_s[50 : 50 + 40 * spikes : 40] = spike_s
    return ProbeSeries(np.arange(2000.0), delay_s, np.isnan(delay_s), round_trip=True)


def test_the_standard_error_is_that_of_normal_theory():
    assert cv_standard_error(steady()) == pytest.approx(0.025 / np.sqrt(2 * 2000), rel=0.1)


@pytest.mark.parametrize(
    ("real", "model", "passes"),
    [(steady(1), steady(), True), (steady(10), steady(), False), (steady(1), steady(3), False)],
)
def test_only_a_shortfall_that_chance_explains_is_excused(real, model, passes):
    measured, simulated = measure_probes(real), measure_probes(model)
    assert misses(measured, simulated)
    assert (not misses(measured, simulated, cv_standard_error(real))) == passes


def test_a_steady_path_with_one_spike_passes_and_says_why(shared_data):
    twin = fit_probes(read(shared_data / "cases/ping-one-spike/ping.txt"), ProbeOptions(), 0)
    assert twin.probe_check.reproduced
    assert any("few slow probes" in warning for warning in twin.warnings)
