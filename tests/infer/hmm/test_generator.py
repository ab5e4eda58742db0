import numpy as np
import pytest
from scipy.linalg import expm

from nettwin._infer.hmm.generator import MAX_JUMPS, generator_of, stationary

RATES = np.array([[-3.0, 2, 1], [0, -4, 4], [5, 1, -6]])


def test_the_stationary_distribution_of_two_states():
    assert stationary(np.array([[0.9, 0.1], [0.3, 0.7]])) == pytest.approx([0.75, 0.25])
    assert stationary(np.array([[-1.0, 1], [3, -3]])) == pytest.approx([0.75, 0.25])


def test_the_logarithm_gives_back_a_true_generator():
    generator, method = generator_of(expm(RATES * 0.1), 0.1)
    assert method == "logarithm"
    assert generator == pytest.approx(RATES, abs=1e-8)


def test_independent_probes_stay_independent():
    transition = np.tile([0.6, 0.3, 0.09, 0.01], (4, 1))
    assert expm(generator_of(transition, 0.5)[0] * 0.5) == pytest.approx(transition, abs=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_any_chain_gives_a_valid_generator_with_its_stationary_distribution(seed):
    states = 1 + seed
    transition = np.random.default_rng(seed).dirichlet(np.full(states, 0.3 if seed % 2 else 5), states)
    generator, _ = generator_of(transition, 1.0)
    shares = np.linalg.matrix_power(transition, 4096)[0]
    assert (generator[~np.eye(states, dtype=bool)] >= 0).all()
    assert generator.min() >= -MAX_JUMPS * (1 + 1e-9)
    assert generator.sum(axis=1) == pytest.approx(0, abs=1e-12)
    assert shares @ generator == pytest.approx(0, abs=1e-9)
    joint = shares[:, None] * transition
    fallback = expm(transition - np.eye(states))
    assert np.sum(joint * np.log(expm(generator) / fallback)) >= 0
