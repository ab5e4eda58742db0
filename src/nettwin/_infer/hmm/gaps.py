"""Crossing gaps between probes: powers of the transition matrix, and the transitions made on the way."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class GapPowers:
    """`powers[k]` is the transition matrix over `gaps[k]` intervals. The gaps are distinct and ascending."""

    def __init__(self, transition: Floats, gaps: NDArray[np.int64]) -> None:
        self._transition = transition
        self._rises: list[int] = [later - gap for gap, later in pairwise([0, *gaps.tolist()])]
        self._factors = {rise: np.linalg.matrix_power(transition, rise) for rise in set(self._rises)}
        self.powers = np.empty((len(gaps), *transition.shape))
        for k, rise in enumerate(self._rises):
            self.powers[k] = self.powers[k - 1] @ self._factors[rise] if k else self._factors[rise]

    def expected_transitions(self, weights: Floats) -> Floats:
        """Expected one-interval transitions, from the log-likelihood's derivative by each power.

        An expected count is a probability times the derivative by it, so this is the chain rule, run back
        through the products that made the powers.
        """
        size = len(self._transition)
        by_factor = {rise: np.zeros((size, size)) for rise in self._factors}
        carried = np.zeros((size, size))
        for k, rise in reversed(list(enumerate(self._rises))):
            carried = carried + weights[k]
            by_factor[rise] += self.powers[k - 1].T @ carried if k else carried
            if k:
                carried = carried @ self._factors[rise].T
        derivative = np.sum([self._through(rise, weight) for rise, weight in by_factor.items()], axis=0)
        counts: Floats = self._transition * derivative
        return counts

    def _through(self, exponent: int, weight: Floats) -> Floats:
        """The sum of A^k W A^(exponent - 1 - k) over k, for A the transposed matrix, by doubling."""
        base = self._transition.T
        power, total = base, weight
        for bit in f"{exponent:b}"[1:]:
            power, total = power @ power, power @ total + total @ power
            if bit == "1":
                power, total = power @ base, power @ weight + total @ base
        return total
