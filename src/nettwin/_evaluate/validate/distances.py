"""Normalised Wasserstein distances between two sets of results, each point of a set weighing the same."""

import math
from typing import Any, Final

import numpy as np
from numpy.typing import ArrayLike

from nettwin._errors import NettwinError
from nettwin._trace.packets import Floats

_MOST_ASSIGNED: Final = 2000  # points a side; the assignment takes cubic time
_MOST_ROUTES: Final = 250_000  # unknowns of the linear program
_LEAST_SPAN: Final = 1e-9  # a smaller spread is rounding error, and must not be stretched to 1


def normalised_distances(first: ArrayLike, second: ArrayLike) -> tuple[list[float], float | None]:
    """The 1-D distance of each column, and the 2-D distance of the first two, all from 0 to 1.

    Each column is scaled so that it spans 0 to 1 over both sets, and the 2-D distance is divided by the
    diagonal of the unit square. That one is None if the sets are too large to solve exactly.
    """
    a, b = np.asarray(first, np.float64), np.asarray(second, np.float64)
    spans = np.ptp(np.vstack([a, b]), axis=0)
    spans[spans < _LEAST_SPAN] = math.inf
    a, b = a / spans, b / spans
    joint = wasserstein_2d(a[:, :2], b[:, :2])
    each = [wasserstein_1d(x, y) for x, y in zip(a.T, b.T, strict=True)]
    return each, None if joint is None else joint / math.sqrt(2)


def wasserstein_1d(a: Floats, b: Floats) -> float:
    """The area between the two empirical distribution functions."""
    steps = np.sort(np.concatenate([a, b]))
    below_a, below_b = (np.searchsorted(np.sort(x), steps[:-1], side="right") / len(x) for x in (a, b))
    return float(np.abs(below_a - below_b) @ np.diff(steps))


def wasserstein_2d(a: Floats, b: Floats) -> float | None:
    """The least mean Euclidean distance that moves the rows of `a` onto those of `b`, if not too many."""
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    common = math.lcm(len(a), len(b))
    if common <= _MOST_ASSIGNED:
        # With each point repeated until the sets are equally large, some best plan splits no point.
        costs = cdist(a.repeat(common // len(a), axis=0), b.repeat(common // len(b), axis=0))
        return float(costs[linear_sum_assignment(costs)].mean())
    return _transport(cdist(a, b)) if len(a) * len(b) <= _MOST_ROUTES else None


def _transport(costs: Floats) -> float:
    """Each of n rows ships m units and each of m columns takes n, as cheaply as can be."""
    from scipy import sparse
    from scipy.optimize import linprog

    n, m = costs.shape
    shipped = sparse.kron(sparse.eye(n), np.ones((1, m)))
    taken = sparse.kron(np.ones((1, n)), sparse.eye(m))
    totals: Any = sparse.vstack([shipped, taken])  # SciPy's type stubs know only dense constraints
    plan = linprog(costs.ravel(), A_eq=totals, b_eq=[m] * n + [n] * m)
    if plan.fun is None or not plan.success:
        raise NettwinError(f"the 2-D distance could not be computed: {plan.message}")
    return float(plan.fun / (n * m))
