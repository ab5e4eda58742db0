"""The probability that each group of links is overloaded, by expectation propagation.

Delays are in units of the threshold. Each group's delay follows a mixture of narrow normal laws, some
healthy and some overloaded. Each mixture is replaced by the one normal law that gives the same mean and
variance in the light of everything else, until those agree. docs/methods/locate.md has the model.
"""

from typing import NamedTuple

import numpy as np

from nettwin._emulate.locate.enumeration import weigh
from nettwin._emulate.locate.system import Floats, System

NOISE_FLOOR = 0.05
_USUAL_NOISE = 0.03
_FEARED_NOISE = 0.15
_HEALTHY_MEAN = np.array([0.06, 0.3, 0.72])
_HEALTHY_SD = np.array([0.06, 0.15, 0.13])
_HEALTHY_SHARE = np.array([0.85, 0.13, 0.02])
_HEALTHY = len(_HEALTHY_MEAN)
_LEAST_OVERLOAD = 1.17
_STEP = 1.3
_PRIOR_LINKS = 2.0  # The stated share of faulty links counts as much as this many links seen.
_DAMPING = 0.6
_ROUNDS = 30
_SETTLED = 0.004
_MOST_ENUMERATED = 24
_MOST_WEIGHED = 2e4  # With larger delays, rounding would swamp a healthy link's.
_MOST_BLOCKS = 100
_LARGE = 150  # Past this many groups, those on a quiet path are left out of the matrix that is inverted.


class Posterior(NamedTuple):
    """By group. `odds_factor` is how much more common faults seem than the priors said."""

    probability: Floats
    delay: Floats
    odds_factor: float
    relative_noise: float
    alternatives: list[tuple[int, int]]
    blamed: Floats


def infer(system: System, prior: Floats) -> Posterior:
    """`prior` is the chance that any link of a group is overloaded."""
    if len(prior) <= _LARGE:
        return _propagate(system, prior, np.zeros(len(system.excess)))
    quiet = system.over_paths(np.asarray(system.excess < 0.6, dtype=float))
    loud = system.over_paths(np.asarray(system.excess >= 0.6, dtype=float))
    cleared = (quiet > 0) & (quiet >= 0.05 * loud)
    delay = np.full(len(prior), np.inf)
    np.minimum.at(
        delay, system.columns, (system.excess.clip(0) / system.along_paths(np.ones(len(prior))))[system.rows]
    )
    delay = np.where(cleared, delay, 0.0)
    probability = np.zeros(len(prior))
    kept = np.flatnonzero(~cleared)
    if not len(kept):
        return Posterior(probability, delay, 1.0, _USUAL_NOISE, [], probability)
    entries = ~cleared[system.columns]
    paths, rows = np.unique(system.rows[entries], return_inverse=True)
    columns = np.searchsorted(kept, system.columns[entries])
    excess = (system.excess - system.along_paths(delay))[paths]
    rest = System([system.groups[group] for group in kept], rows, columns, excess)
    found = _propagate(
        rest, prior[kept], system.along_paths(np.where(cleared, 0.15**2, 0.0))[paths], int(cleared.sum())
    )
    blamed = np.zeros(len(prior))
    probability[kept], delay[kept], blamed[kept] = found.probability, found.delay, found.blamed
    alternatives = [(int(kept[one]), int(kept[other])) for one, other in found.alternatives]
    return found._replace(probability=probability, delay=delay, alternatives=alternatives, blamed=blamed)


class _Mixture:
    """The law of each group's delay before the measurements: a row for each group, a column for each part."""

    def __init__(self, system: System) -> None:
        sizes = np.array([len(group) for group in system.groups])[:, None]
        count = int(np.log(max(system.excess.max(), 10.0)) / np.log(_STEP)) + 1
        levels = _LEAST_OVERLOAD * _STEP ** np.arange(count)
        others_mean = _HEALTHY_SHARE @ _HEALTHY_MEAN
        others_variance = _HEALTHY_SHARE @ (_HEALTHY_MEAN**2 + _HEALTHY_SD**2) - others_mean**2
        self.mean = np.concatenate([_HEALTHY_MEAN, levels]) + (sizes - 1) * others_mean
        self.variance = np.concatenate([_HEALTHY_SD, 0.12 * levels]) ** 2 + (sizes - 1) * others_variance
        # Halfway between a law that is even in the delay and one that is even in its logarithm.
        self.log_share = np.log(np.concatenate([_HEALTHY_SHARE, levels**0.5 / np.sum(levels**0.5)]))
        self.overloaded = np.asarray(np.arange(_HEALTHY + count) >= _HEALTHY, dtype=float)

    def given(self, precision: Floats, shift: Floats, odds: Floats) -> tuple[Floats, Floats, Floats]:
        """Probability of overload, mean and variance, after the evidence exp(shift x - precision x² / 2)."""
        seen, seen_variance = (shift / precision)[:, None], (1 / precision)[:, None]
        spread = self.variance + seen_variance
        gap = seen - self.mean
        log_weight = self.log_share - 0.5 * (gap * gap / spread + np.log(spread))
        log_weight[:, _HEALTHY:] += np.log(odds)[:, None]
        weight = np.exp(log_weight - log_weight.max(axis=1, keepdims=True))
        weight /= weight.sum(axis=1, keepdims=True)
        gain = self.variance / spread
        means = self.mean + gain * gap
        mean = (weight * means).sum(axis=1)
        variance = (weight * (gain * seen_variance + (means - mean[:, None]) ** 2)).sum(axis=1)
        return weight @ self.overloaded, mean, variance


def _propagate(system: System, prior: Floats, path_variance: Floats, cleared: int = 0) -> Posterior:
    size = len(prior)
    mixture = _Mixture(system)
    excess = system.excess.clip(0)
    below = system.excess[system.excess < 0]
    # A delay cannot be negative, so those that are show the size of the absolute noise.
    floor = min(max(NOISE_FLOOR, -1.5 * float(np.median(below))), 0.3) if len(below) else NOISE_FLOOR
    steady = path_variance + floor**2
    widest = max(float(excess.max()), 10.0) ** 2
    precision, shift = np.full(size, 4 / widest), np.zeros(size)
    odds, stated = prior / (1 - prior), float(prior.mean())
    factor, noise, level, probability = 1.0, _USUAL_NOISE, excess, prior
    # A round costs the cube of the size, so very large problems get fewer.
    for done in range(int(np.clip(6e9 / size**3, 10, _ROUNDS))):
        weights = 1 / (steady + (noise * level) ** 2)
        matrix = system.gram(weights)
        matrix.flat[:: size + 1] += precision
        covariance = np.asarray(np.linalg.inv(matrix), dtype=np.float64)
        centre = covariance @ (system.over_paths(weights * excess) + shift)
        spread = np.maximum(covariance.diagonal(), 1e-12)
        outer_precision = np.maximum(1 / spread - precision, 1e-3 / widest)
        outer_shift = centre * (outer_precision + precision) - shift
        before, sites = probability, (precision, shift)
        probability, mean, variance = mixture.given(outer_precision, outer_shift, odds * factor)
        if done > 3 and np.abs(probability - before).max() < _SETTLED:
            break
        wanted = np.maximum(1 / variance - outer_precision, 1 / widest)
        spare = max(len(excess) - size + float(spread @ precision), 0.0)
        # Damping the variance as well as its inverse keeps a link from being declared healthy too early.
        precision = precision ** (1 - _DAMPING) * wanted**_DAMPING
        aim = centre + _DAMPING * (mean - centre)
        shift = aim * (outer_precision + precision) - outer_shift
        fitted = system.along_paths(centre)
        level = (excess + fitted.clip(0)) / 2
        misfit = float(weights @ (excess - fitted) ** 2) * noise**2
        noise = _noise(misfit, spare)
        share = (float(probability.sum()) + _PRIOR_LINKS * stated) / (size + cleared + _PRIOR_LINKS)
        factor = max(share / (1 - share) * (1 - stated) / stated, 1.0)
    sizes = np.array([len(group) for group in system.groups], dtype=float)
    blamed = np.asarray(probability > 0.5, dtype=float)
    for block in _blocks(probability, matrix):
        if len(block) == size:
            evidence = system.gram(weights), system.over_paths(weights * excess)
        else:
            evidence = _evidence(covariance[np.ix_(block, block)], centre[block], *(s[block] for s in sites))
        known = None if len(block) == size + cleared else factor
        largest = max(float((mean[block] + np.sqrt(variance[block])).max()), 10.0)
        if largest > _MOST_WEIGHED:
            continue
        probability[block], mean[block], blamed[block] = weigh(
            *evidence, odds[block], sizes[block], largest, known
        )
    return Posterior(
        probability.clip(0, 1), mean.clip(0), factor, noise, _alternatives(probability, covariance), blamed
    )


def _evidence(covariance: Floats, centre: Floats, precision: Floats, shift: Floats) -> tuple[Floats, Floats]:
    """What is known of a block apart from its own laws, without the directions that are only rounding."""
    joint = np.linalg.inv((covariance + covariance.T) / 2)
    values, vectors = np.linalg.eigh(joint - np.diag(precision))
    real = values > 1e-13 * np.abs(joint).max()
    basis = vectors[:, real]
    return (basis * values[real]) @ basis.T, basis @ (basis.T @ (joint @ centre - shift))


def _noise(misfit: float, spare: float) -> float:
    """The relative noise, from the squared relative misfit of `spare` redundant measurements.

    A few of them may agree by luck, so unless they agree closely the estimate leans to the high side.
    """
    feared = min(max(spare - 1, 0.0), 1.0) * min(_FEARED_NOISE**2, 100 * misfit)
    return float(min(((misfit + _USUAL_NOISE**2 + feared) / (spare + 1)) ** 0.5, 0.5))


def _blocks(probability: Floats, matrix: Floats) -> list[list[int]]:
    """Sets of doubtful groups that share paths, and are few enough to enumerate."""
    doubtful = (probability > 0.001) & (probability < 0.999)
    if len(probability) <= _MOST_ENUMERATED:
        return [list(range(len(probability)))] if doubtful.any() else []
    blocks = []
    while doubtful.any():
        block = [int(doubtful.argmax())]
        doubtful[block] = False
        for group in block:
            near = np.flatnonzero(doubtful & (matrix[group] > 0))
            doubtful[near] = False
            block += near.tolist()
        if 2 < len(block) <= _MOST_ENUMERATED:
            blocks.append(block)
    return blocks[:_MOST_BLOCKS]


def _alternatives(probability: Floats, covariance: Floats) -> list[tuple[int, int]]:
    """Pairs of doubtful groups of which one's delay can be traded for the other's."""
    doubtful = np.flatnonzero((probability > 0.1) & (probability < 0.9))
    block = covariance[doubtful][:, doubtful]
    deviation = np.sqrt(np.abs(block.diagonal()))
    pairs = np.argwhere(block < -0.7 * np.outer(deviation, deviation))
    return [(int(doubtful[one]), int(doubtful[other])) for one, other in pairs if one < other]
