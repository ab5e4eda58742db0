from itertools import permutations

import numpy as np
import pytest
from scipy.sparse import csr_array

from nettwin._traffic.assignment import assign, search, solve_exactly


def case(seed, pairs, links=5):
    random = np.random.default_rng(seed)
    crossed = random.random((pairs, links)) < 0.3
    crossed[np.arange(pairs), random.integers(links, size=pairs)] = True
    return crossed / random.choice([1.0, 2.0], links), random.lognormal(0, 1, pairs), random


@pytest.mark.parametrize("seed", range(6))
def test_both_solvers_and_the_bound_against_brute_force(seed):
    usage, rates, random = case(seed, 7)
    best = (np.array(list(permutations(rates))) @ usage).max(axis=1).min()
    found, exact = search(csr_array(usage), rates, random), assign(csr_array(usage), rates, random)
    assert sorted(found.rates) == sorted(exact.rates) == sorted(rates)
    assert found.bound <= best * (1 + 1e-9)
    assert (found.rates @ usage).max() == pytest.approx(best, rel=0.01)
    assert (exact.highest, exact.bound) == pytest.approx((best, best), rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_local_search_comes_close_to_the_integer_programme(seed):
    usage, rates, random = case(seed, 12, 8)
    found, exact = search(csr_array(usage), rates, random), solve_exactly(csr_array(usage), rates)
    assert exact.bound * (1 - 1e-5) <= found.highest <= exact.highest * 1.03
