"""The scaled forward and backward passes, compiled. Each probe touches only the states that it allows.

The compiled code checks every index, which costs more than the arithmetic. So the inner loops take several
states at once: they share loads and checks, and their sums run side by side.
"""

import math

from librt.vecs import vec
from mypy_extensions import i32, i64


class Passes:
    """One series of probes, with room for its forward values.

    Probe `t` allows the `width[t]` states from `first[t]` on. The matrix that leads to it begins at
    `matrix[t]` in the flat `powers`, and its row of `emission` (arrived or lost) at `outcome[t]`.
    """

    def __init__(
        self,
        states: i64,
        first: vec[i32],
        width: vec[i32],
        matrix: vec[i64],
        outcome: vec[i32],
        alpha: vec[float],
    ) -> None:
        self.states = states
        self.first = first
        self.width = width
        self.matrix = matrix
        self.outcome = outcome
        self.alpha = alpha
        self.inverse_scale = vec[float]([0.0] * len(first))

    def forward(self, start: vec[float], powers: vec[float], emission: vec[float]) -> float:
        """The log-likelihood. Each probe's values in `alpha` sum to one once times its `inverse_scale`."""
        alpha, first, width, matrix, outcome = self.alpha, self.first, self.width, self.matrix, self.outcome
        inverse_scale, states = self.inverse_scale, self.states
        logarithm, product, inverse = 0.0, 1.0, 1.0
        here: i64 = 0
        rows: i64 = 0
        row: i64 = 0
        for t in range(i64(len(first))):
            column, columns = i64(first[t]), i64(width[t])
            corner = matrix[t] + row * states + column
            seen = i64(outcome[t]) + column
            before = here - rows
            total = 0.0
            j: i64 = 0
            while rows and j + 4 <= columns:
                a = b = c = d = 0.0
                cell = corner + j
                for i in range(before, here):
                    value = alpha[i]
                    a += value * powers[cell]
                    b += value * powers[cell + 1]
                    c += value * powers[cell + 2]
                    d += value * powers[cell + 3]
                    cell += states
                a *= emission[seen + j] * inverse
                b *= emission[seen + j + 1] * inverse
                c *= emission[seen + j + 2] * inverse
                d *= emission[seen + j + 3] * inverse
                alpha[here + j] = a
                alpha[here + j + 1] = b
                alpha[here + j + 2] = c
                alpha[here + j + 3] = d
                total += (a + b) + (c + d)
                j += 4
            while rows and j + 2 <= columns:
                a = b = 0.0
                cell = corner + j
                for i in range(before, here):
                    value = alpha[i]
                    a += value * powers[cell]
                    b += value * powers[cell + 1]
                    cell += states
                a *= emission[seen + j] * inverse
                b *= emission[seen + j + 1] * inverse
                alpha[here + j] = a
                alpha[here + j + 1] = b
                total += a + b
                j += 2
            while j < columns:
                value = start[column + j] if t == 0 else 0.0
                for i in range(rows):
                    value += alpha[before + i] * powers[corner + i * states + j]
                value *= emission[seen + j] * inverse
                alpha[here + j] = value
                total += value
                j += 1
            if not total > 1e-200:
                return -math.inf
            inverse = 1.0 / total
            inverse_scale[t] = inverse
            product *= total
            if product < 1e-100:  # a logarithm for every probe would cost as much as all the rest
                logarithm += math.log(product)
                product = 1.0
            here += columns
            row, rows = column, columns
        return logarithm + math.log(product)

    def backward(
        self, powers: vec[float], emission: vec[float], weights: vec[float], visits: vec[float]
    ) -> vec[float]:
        """After `forward`: the posterior of the first state.

        Adds the log-likelihood's derivative by each entry of `powers` to `weights`, and the expected number
        of probes for each entry of `emission` to `visits`.
        """
        alpha, first, width, matrix, outcome = self.alpha, self.first, self.width, self.matrix, self.outcome
        inverse_scale, states = self.inverse_scale, self.states
        if len(weights) != len(powers):  # this also lets the C compiler check each index once for both
            raise ValueError("weights and powers must have one length")
        beta = vec[float]([1.0] * states)
        ahead = vec[float]([0.0] * states)
        posterior = vec[float]([0.0] * states)
        here: i64 = len(alpha)
        t: i64 = len(first) - 1
        while t >= 0:
            column, columns = i64(first[t]), i64(width[t])
            seen = i64(outcome[t]) + column
            here -= columns
            inverse = inverse_scale[t]
            for j in range(columns):
                scaled = beta[j] * inverse
                visits[seen + j] += alpha[here + j] * scaled
                ahead[j] = scaled * emission[seen + j]
            if t == 0:
                for j in range(columns):
                    posterior[column + j] = alpha[j] * beta[j] * inverse
                break
            rows = i64(width[t - 1])
            cell = matrix[t] + i64(first[t - 1]) * states + column
            inverse = inverse_scale[t - 1]
            i: i64 = 0
            while i + 2 <= rows:
                upper, lower = alpha[here - rows + i] * inverse, alpha[here - rows + i + 1] * inverse
                a = b = 0.0
                for j in range(columns):
                    value = ahead[j]
                    a += powers[cell + j] * value
                    b += powers[cell + states + j] * value
                    weights[cell + j] += upper * value
                    weights[cell + states + j] += lower * value
                beta[i], beta[i + 1] = a, b
                cell += 2 * states
                i += 2
            if i < rows:
                behind = alpha[here - rows + i] * inverse
                total = 0.0
                for j in range(columns):
                    value = ahead[j]
                    total += powers[cell + j] * value
                    weights[cell + j] += behind * value
                beta[i] = total
            t -= 1
        return posterior
