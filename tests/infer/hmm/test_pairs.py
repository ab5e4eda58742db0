import numpy as np
import pytest

from nettwin._infer.hmm.generator import generator_of
from nettwin._infer.hmm.pairs import Pairs


def pairs_of(symbols, count, hidden):
    return Pairs(symbols, np.ones(len(symbols), np.int64), np.repeat(np.eye(count), hidden, axis=0))


def test_the_slope_equals_a_finite_difference():
    random = np.random.default_rng(0)
    pairs = Pairs(random.integers(-1, 3, 500), random.integers(1, 4, 500), random.uniform(0, 0.3, (6, 3)))
    transition, other = (np.eye(6) + random.dirichlet(np.ones(6), (2, 6))) / 2
    move = 1e-5 * (other - transition)
    rise = (pairs.cost(transition + move)[0] - pairs.cost(transition - move)[0]) / 2
    assert np.sum(pairs.cost(transition)[1] * move) == pytest.approx(rise, rel=1e-4)


def test_a_chain_explains_its_own_pairs_and_keeps_its_generator():
    symbols = np.cumsum(np.random.default_rng(0).random(200_000) < 0.05) % 2
    transition, pairs = np.array([[0.95, 0.05], [0.05, 0.95]]), pairs_of(symbols, 2, 1)
    assert abs(pairs.misfit(transition)) < 0.01
    assert pairs.misfit(np.full((2, 2), 0.5)) > 0.5
    assert generator_of(transition, 1.0, pairs)[1] == "logarithm"


def test_a_series_without_pairs_has_no_misfit():
    assert pairs_of(np.array([0, 1]), 2, 1).misfit(np.full((2, 2), 0.5)) == 0


def test_two_states_get_the_rate_of_the_highest_composite_likelihood():
    random = np.random.default_rng(0)
    regime = np.cumsum(random.random(200_000) < 0.01) % 2
    symbols = regime ^ (random.random(200_000) < 0.1)
    lags = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32])
    changed = np.array([np.mean(symbols[lag:] != symbols[:-lag]) for lag in lags])
    rates = np.geomspace(0.001, 1, 2000)
    chance = (1 - np.exp(-2 * np.outer(rates, lags))) / 2
    best = rates[np.argmax(np.log(chance) @ changed + np.log(1 - chance) @ (1 - changed))]
    transition = np.array([[1 - changed[0], changed[0]], [changed[0], 1 - changed[0]]])
    generator, method = generator_of(transition, 1.0, pairs_of(symbols, 2, 1))
    assert method == "pairs"
    assert (generator[0, 1] + generator[1, 0]) / 2 == pytest.approx(best, rel=0.02)
