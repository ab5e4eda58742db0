"""From transitions over one interval to a continuous-time generator (Wei, Wang and Towsley, section 2.2)."""

import numpy as np

from nettwin._fit.hmm.descent import descend
from nettwin._fit.hmm.gaps import Floats

# Rates in this module are jumps per interval. Faster ones change nothing that probes see, and cost time.
MAX_JUMPS = 20.0
_SAME = 1e-9  # a divergence, in nats, that no series could show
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


def generator_of(transition: Floats, interval_s: float) -> tuple[Floats, str]:
    """A valid generator, per second, with the stationary distribution of `transition`, and how it was found.

    The method is "logarithm", "first-order" or "refined": whichever best gives back `transition`.
    """
    shares = stationary(transition)
    joint = shares[:, None] * transition
    first_order = _with_diagonal(transition)
    found = {"logarithm": _conform(_logarithm(transition), shares), "first-order": first_order}
    errors = {method: _divergence(joint, rates) for method, rates in found.items()}
    if min(errors.values()) > _SAME:
        starts = [found["logarithm"], *(first_order * speed for speed in (1, 2, 4, 8))]
        start = min(starts, key=lambda rates: _divergence(joint, rates))
        found["refined"] = _conform(_refine(0.97 * start + 0.03 * first_order, joint), shares)
        errors["refined"] = _divergence(joint, found["refined"])
    method = next(method for method, error in errors.items() if error <= min(errors.values()) + _SAME)
    return found[method] / interval_s, method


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


def _refine(start: Floats, joint: Floats) -> Floats:
    """Lower the divergence by L-BFGS.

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
        value, slope = _cross_entropy(joint, _with_diagonal(rates))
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


def _cross_entropy(joint: Floats, rates: Floats) -> tuple[float, Floats]:
    """-sum(joint * log(expm(rates))) and its derivative by each rate."""
    powers = _squarings(rates)
    implied = np.maximum(powers.pop(), 1e-30)
    slope = -joint / implied
    for power in reversed(powers):
        slope = slope @ power.T + power.T @ slope
    slope = slope + (slope @ rates.T + rates.T @ slope) / 2 ** (_SQUARINGS + 1)
    return -float(np.sum(joint * np.log(implied))), slope / 2**_SQUARINGS
