import numpy as np
from scipy.linalg import expm

from benchmarks.hmm_decode import most_likely_symbols


def test_each_instant_gets_the_symbol_that_makes_the_probes_most_likely():
    random = np.random.default_rng(0)
    generator = random.exponential(1, (6, 6))
    generator -= np.diag(generator.sum(axis=1))
    times, symbols = np.array([0.9, 0.2, 0.5, 0.6, 1.6]), np.array([1, 0, 2, -1, 0])

    def chance(at, symbol):
        weights, before = np.full(6, 1 / 6), -100.0
        for time, seen in sorted([*zip(times, symbols, strict=True), (at, symbol)]):
            weights = weights @ expm(generator * (time - before)) * ((np.arange(6) // 2 == seen) | (seen < 0))
            before = time
        return weights.sum()

    asked = np.r_[random.uniform(-0.5, 2.5, 60), times]
    expected = [max(range(3), key=lambda symbol: chance(at, symbol)) for at in asked]
    assert most_likely_symbols(generator, 2, times, symbols, asked).tolist() == expected
    assert most_likely_symbols(generator, 2, times, symbols, np.tile(asked, 9)).tolist() == expected * 9
