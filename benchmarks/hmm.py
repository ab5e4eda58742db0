"""The hidden Markov core on the generator of Wei, Wang and Towsley's section 3, and beside hmmlearn."""

import time

import numpy as np
from scipy.linalg import expm

from benchmarks.common import BenchmarkError, percent, print_table
from benchmarks.hmm_decode import most_likely_symbols
from nettwin._infer.hmm import em
from nettwin._infer.hmm.generator import generator_of, stationary

PRINTED = np.array(
    [
        [-4.0, 2, 1, 1, 0, 0],
        [1, -5, 3, 0, 1, 0],
        [2, 3, -6, 0, 0, 1],
        [2, 0, 0, -7, 2, 3],
        [0, 2, 0, 3, -8, 3],
        [0, 0, 2, 2, 5, -9],
    ]
)
ORDER = [0, 3, 1, 4, 2, 5]  # the paper lists one hidden state after the other; we list by symbol
TRUTH = PRINTED[np.ix_(ORDER, ORDER)]
DURATION_MS = 1_000_000
LAGS = range(1, 21)


def symbols_each_ms(random):
    state, now, states, times = 0, 0.0, [], []
    while now < DURATION_MS / 1000:
        states.append(state)
        times.append(now)
        now += random.exponential(-1 / TRUTH[state, state])
        state = random.choice(6, p=np.maximum(TRUTH[state], 0) / -TRUTH[state, state])
    return np.array(states)[np.searchsorted(times, np.arange(DURATION_MS) / 1000, side="right") - 1] // 2


def model_autocorrelation(generator, hidden):
    shares, value = stationary(generator), np.arange(len(generator)) // hidden
    value = value - shares @ value
    covariance = [shares * value @ expm(generator * 0.1 * lag) @ value for lag in LAGS]
    return np.array(covariance) / (shares @ value**2)


def accuracy():
    random = np.random.default_rng(0)
    fine = symbols_each_ms(random)
    sampled = np.array([np.corrcoef(fine[: -100 * lag : 100], fine[100 * lag :: 100])[0, 1] for lag in LAGS])
    probings = {
        "periodic": (np.arange(0, DURATION_MS, 100), 100),
        "geometric, 10 ms grid": (10 * np.flatnonzero(random.random(DURATION_MS // 10) < 0.1), 10),
        "geometric, 1 ms grid": (np.flatnonzero(random.random(DURATION_MS) < 0.01), 1),
    }
    for name, (probes, grid_ms) in probings.items():
        seen = em.Observations(
            fine[probes], np.diff(probes, prepend=0) // grid_ms, np.zeros(len(probes), bool)
        )
        models = [("true", 2, TRUTH, "")]
        for hidden in (2, 4, 9) if name == "periodic" else (2,):
            fit = em.fit_em(seen, 3, hidden)
            models.append(("fitted", hidden, *generator_of(fit.model.transition, grid_ms / 1000)))
        for kind, hidden, generator, method in models:
            at = np.arange(DURATION_MS) / 1000
            guess = most_likely_symbols(generator, hidden, probes / 1000, fine[probes], at)
            error = np.abs(model_autocorrelation(generator, hidden) - sampled).max()
            yield name, f"{kind}, N = {hidden}", method, f"{error:.3f}", percent(np.mean(guess == fine))


def cpu_ms(work):
    spent = []
    for _ in range(3):
        began = time.process_time()
        work()
        spent.append(time.process_time() - began)
    return 1000 * min(spent)


def speed(symbols=8, hidden=4, probes=180_000):
    try:
        from hmmlearn.hmm import CategoricalHMM
    except ImportError:
        raise BenchmarkError("hmmlearn is missing; install nettwin's dev extra") from None
    random, states = np.random.default_rng(0), symbols * hidden
    transition = (np.eye(states) + random.dirichlet(np.ones(states), states)) / 2
    model = em.Model(transition, np.full(states, 1 / states), np.zeros(states), hidden)
    peer = CategoricalHMM(states, n_iter=1, params="st", init_params="", implementation="scaling")
    peer.startprob_, peer.transmat_ = model.start, transition
    peer.emissionprob_ = np.repeat(np.eye(symbols), hidden, axis=0)
    column = peer.sample(probes, random_state=0)[0]
    seen = em.Observations(column[:, 0], np.ones(probes, int), np.zeros(probes, bool))
    series, likelihood = em.Series(seen, symbols, hidden), peer.score(column)
    ours, theirs = cpu_ms(lambda: series.step(model)), cpu_ms(lambda: peer.fit(column))
    yield "nettwin", f"{ours:.1f}", f"{theirs / ours:.0f}", f"{series.step(model)[1]:.4f}"
    yield "hmmlearn", f"{theirs:.1f}", "1", f"{likelihood:.4f}"


def main():
    print_table(["probing", "model", "generator", "autocorrelation error", "symbols recovered"], accuracy())
    print_table(["EM step", "CPU ms", "relative speed", "log-likelihood"], speed())
