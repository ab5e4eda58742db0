"""From transitions over one interval to a continuous-time generator (Wei, Wang and Towsley, section 2.2)."""

import numpy as np

from nettwin._infer.hmm.descent import descend
from nettwin._infer.hmm.gaps import Floats
from nettwin._infer.hmm.pairs import Pairs

# Rates in this module are jumps per interval. Faster ones change nothing that probes see, and cost time.
MAX_JUMPS = 20.0
_SAME = 1e-9  # a divergence, in nats, that no series could show
# Nats a probe. Below it the pairs have little to add, and would bend rare states, such as outages, to get it.
_PAIRS_MISFIT = 0.1
_REFINE_ITERATIONS = 80
_SQUARINGS = 14


def stationary(matrix: Floats) -> Floats:
    """The long-run distribution of a transition matrix or a generator.

    State reduction (Grassmann, Taksar and Heyman) never subtracts, so rare states keep their precision.
    """
    rates = np.maximum(np.asarray(matrix, np.float64), 1e-40)
    for k in range(len(rates) - 1, 0, -1):
        rates[:k, k] /= rates[k, :k].sum()
        rates[:k, :k] += np.outer(rates[:k, k], rates[k, :k])
    shares = np.ones(len(rates))
    for k in range(1, len(rates)):
        shares[k] = shares[:k] @ rates[:k, k]
        shares[: k + 1] /= shares[: k + 1].sum()
    return shares


def generator_of(transition: Floats, interval_s: float, pairs: Pairs | None = None) -> tuple[Floats, str]:
    """A valid generator, per second, with the stationary distribution of `transition`, and how it was found.

    The method is "logarithm", "first-order" or "refined": whichever best gives back `transition`.
    If that explains the distant `pairs` badly, the method is "pairs": the rates are refined to suit both,
    and their stationary distribution may differ.
    """
    shares = stationary(transition)
    joint = shares[:, None] * transition
    if pairs is not None and pairs.misfit(transition) > _PAIRS_MISFIT:
        return _refine(_start(transition, shares), joint, pairs) / interval_s, "pairs"
    found = {"logarithm": _conform(_logarithm(transition), shares), "first-order": _with_diagonal(transition)}
    errors = {method: _divergence(joint, rates) for method, rates in found.items()}
    if min(errors.values()) > _SAME:
        found["refined"] = _conform(_refine(_start(transition, shares), joint, None), shares)
        errors["refined"] = _divergence(joint, found["refined"])
    method = next(method for method, error in errors.items() if error <= min(errors.values()) + _SAME)
    return found[method] / interval_s, method


def _start(transition: Floats, shares: Floats) -> Floats:
    """The best of some simple generators, with a little of every move, since a rate of zero stays zero."""
    joint, first_order = shares[:, None] * transition, _with_diagonal(transition)
    starts = [_conform(_logarithm(transition), shares), *(first_order * speed for speed in (1, 2, 4, 8))]
    return 0.97 * min(starts, key=lambda rates: _divergence(joint, rates)) + 0.03 * first_order


def _with_diagonal(rates: Floats) -> Floats:
    """The generator with these off-diagonal rates, the negative ones made zero."""
    valid = np.maximum(rates, 0.0)
    np.fill_diagonal(valid, 0.0)
    np.fill_diagonal(valid, -valid.sum(axis=1))
    return valid


def _logarithm(transition: Floats) -> Floats:
    """The real part of the logarithm; what is forgotten within an interval decays at a finite rate."""
    values, vectors = np.linalg.eig(transition)
    logarithms = np.log(np.where(np.abs(values) < 1e-6, 1e-6, values).astype(complex))
    return _with_diagonal(((vectors * logarithms) @ np.linalg.pinv(vectors)).real)


def _conform(rates: Floats, shares: Floats) -> Floats:
    """A generator near `rates` that has exactly these stationary shares and keeps to MAX_JUMPS."""
    flows = stationary(rates)[:, None] * np.maximum(rates, 0.0)
    most = MAX_JUMPS * shares
    flows *= (most / np.maximum(flows.sum(axis=1), most))[:, None]
    flows *= most / np.maximum(flows.sum(axis=0), most)
    surplus = flows.sum(axis=0) - flows.sum(axis=1)
    owes, lacks = np.maximum(surplus, 0.0), np.maximum(-surplus, 0.0)
    flows += np.outer(owes, lacks) / max(owes.sum(), lacks.sum(), 1e-300)
    return _with_diagonal(flows / shares[:, None])


def _divergence(joint: Floats, rates: Floats) -> float:
    """Kullback-Leibler divergence of the generator's pairs of successive states from `joint`."""
    implied = joint.sum(axis=1, keepdims=True) * _squarings(rates)[-1]
    return float(np.sum(joint * np.log(np.maximum(joint, 1e-100) / np.maximum(implied, 1e-100))))


def _refine(start: Floats, joint: Floats, pairs: Pairs | None) -> Floats:
    """Lower the divergence, with the cost of any `pairs` added, by L-BFGS.

    The unknowns are square roots of flows between states, which evens out the curvature. Each row
    saturates at MAX_JUMPS, so that every point is a valid generator.
    """
    size = len(joint)
    shares = np.maximum(joint.sum(axis=1, keepdims=True), 1e-12)

    def rates_at(roots: Floats) -> tuple[Floats, Floats]:
        flows = roots.reshape(size, size) ** 2
        time = shares + flows.sum(axis=1, keepdims=True) / MAX_JUMPS
        return flows / time, time

    def cost(roots: Floats) -> tuple[float, Floats]:
        rates, time = rates_at(roots)
        value, slope = _cross_entropy(joint, _with_diagonal(rates), pairs)
        slope = slope - np.diag(slope)[:, None]
        slope = (slope - np.sum(slope * rates, axis=1, keepdims=True) / MAX_JUMPS) / time
        return value, 2 * roots * slope.ravel()

    room = np.maximum(1 + np.diag(start)[:, None] / MAX_JUMPS, 0.2)
    first = np.sqrt(shares * np.maximum(start, 0.0) / room).ravel()
    return _with_diagonal(rates_at(descend(cost, first, _REFINE_ITERATIONS))[0])


def _squarings(rates: Floats) -> list[Floats]:
    """A second-order step squared again and again. The last is expm(rates), and is cheap to differentiate."""
    small = rates / 2**_SQUARINGS
    powers = [np.eye(len(rates)) + small + small @ small / 2]
    for _ in range(_SQUARINGS):
        powers.append(powers[-1] @ powers[-1])
    return powers


def _cross_entropy(joint: Floats, rates: Floats, pairs: Pairs | None) -> tuple[float, Floats]:
    """-sum(joint * log(expm(rates))), plus the cost of any `pairs`, and its derivative by each rate."""
    powers = _squarings(rates)
    implied = np.maximum(powers.pop(), 1e-30)
    value, slope = -float(np.sum(joint * np.log(implied))), -joint / implied
    if pairs is not None:
        further, by_transition = pairs.cost(implied)
        value, slope = value + further, slope + by_transition
    for power in reversed(powers):
        slope = slope @ power.T + power.T @ slope
    slope = slope + (slope @ rates.T + rates.T @ slope) / 2 ** (_SQUARINGS + 1)
    return value, slope / 2**_SQUARINGS
