import itertools

import numpy as np
import pytest
from hmmlearn.hmm import CategoricalHMM

from nettwin._infer.hmm import em
from nettwin._infer.hmm.generator import generator_of, stationary


def observed(symbols, steps=None, lost=None):
    steps = np.ones(len(symbols), int) if steps is None else np.array(steps)
    lost = np.zeros(len(symbols), bool) if lost is None else np.array(lost, bool)
    return em.Observations(np.array(symbols), steps, lost)


def em_step(model, seen):
    return em.Series(seen, len(model.start) // model.hidden, model.hidden).step(model)


def random_model(symbols, hidden, loss=0.5):
    random, states = np.random.default_rng(1), symbols * hidden
    rows = random.dirichlet(np.ones(states), states + 1)
    return em.Model(rows[1:], rows[0], random.uniform(0, loss, states), hidden)


def test_a_step_equals_a_sum_over_every_path():
    model, seen = random_model(2, 2), observed([0, -1, 1, -1], [1, 1, 5, 2], [0, 1, 1, 0])
    paths = np.array(list(itertools.product(range(4), repeat=9)))
    probed = paths[:, [0, 1, 6, 8]]
    chance = model.start[paths[:, 0]] * model.transition[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    chance *= np.where(seen.lost, model.loss[probed], 1 - model.loss[probed]).prod(axis=1)
    chance *= ((probed // 2 == seen.symbols) | (seen.symbols < 0)).all(axis=1)
    counts, visits, losses = np.zeros((4, 4)), np.zeros(4), np.zeros(4)
    np.add.at(counts, (paths[:, :-1], paths[:, 1:]), chance[:, None])
    np.add.at(visits, probed, chance[:, None])
    np.add.at(losses, probed, chance[:, None] * seen.lost)
    after, likelihood = em_step(model, seen)
    assert likelihood == pytest.approx(np.log(chance.sum()), rel=1e-12)
    assert after.transition == pytest.approx(counts / counts.sum(axis=1, keepdims=True), abs=2e-4)
    assert after.loss == pytest.approx(losses / visits, abs=1e-3)


@pytest.mark.parametrize("hidden", [2, 7])  # seven are taken as four, two and one
def test_a_step_equals_hmmlearns(hidden):
    model = random_model(3, hidden, loss=0)
    peer = CategoricalHMM(3 * hidden, n_iter=1, params="st", init_params="")
    peer.startprob_, peer.transmat_ = model.start, model.transition
    peer.emissionprob_ = np.repeat(np.eye(3), hidden, axis=0)
    column = peer.sample(3000, random_state=0)[0]
    after, likelihood = em_step(model, observed(column[:, 0]))
    assert likelihood == pytest.approx(peer.score(column), rel=1e-10)
    peer.fit(column)
    assert after.transition == pytest.approx(peer.transmat_, abs=1e-6)
    assert after.start == pytest.approx(peer.startprob_, abs=2e-4)


def test_the_likelihood_never_falls():
    random = np.random.default_rng(2)
    seen = observed(random.integers(-1, 3, 500), random.geometric(0.4, 500), random.random(500) < 0.1)
    model, plain = random_model(3, 2), []
    for _ in range(30):
        model, likelihood = em_step(model, seen)
        plain.append(likelihood)
    assert np.diff(plain).min() > 0
    fits = [em.fit_em(seen, 3, 2, restarts=1, max_iterations=n, tolerance=0) for n in range(7, 40, 3)]
    assert np.diff([fit.log_likelihood for fit in fits]).min() > 0
    assert not any(fit.converged for fit in fits)


@pytest.mark.parametrize("symbol_of_loss", [-1, 0])
def test_hidden_states_learn_bursts_of_loss(symbol_of_loss):
    random = np.random.default_rng(3)
    lost = np.repeat(np.tile([False, True], 400), random.geometric(np.tile([0.02, 0.2], 400)))
    fit = em.fit_em(observed(np.where(lost, symbol_of_loss, 0), lost=lost), 1, 2)
    bad = fit.model.loss.argmax()
    assert fit.converged
    assert fit.model.transition[bad, 1 - bad] == pytest.approx(0.2, rel=0.15)
    assert stationary(fit.model.transition) @ fit.model.loss == pytest.approx(lost.mean(), rel=0.02)


@pytest.mark.parametrize(
    "seen",
    [
        observed([1]),
        observed([0] * 200),
        observed([0, 2, 0]),
        observed([0, 1] * 50),
        observed([-1] * 50, lost=[1] * 50),
        observed([2] * 50, lost=[1] * 50),
        observed([0, 1, 1, 0], [0, 0, 10**9, 1]),
    ],
)
@pytest.mark.parametrize("hidden", [1, 4])
def test_degenerate_series_give_sound_models(seen, hidden):
    fit = em.fit_em(seen, 3, hidden)
    assert fit.model.transition.sum(axis=1) == pytest.approx(1)
    assert np.isfinite(fit.log_likelihood)
    assert np.isfinite(em.log_likelihood(fit.model, observed([2, 1, 0, -1, 2], lost=[0, 1, 0, 1, 1])))
    generator, _ = generator_of(fit.model.transition, 1.0)
    assert generator.sum(axis=1) == pytest.approx(0, abs=1e-9)
    assert stationary(generator) == pytest.approx(stationary(fit.model.transition), abs=1e-6)
