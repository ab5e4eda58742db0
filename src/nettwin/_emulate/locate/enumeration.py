"""Weigh whole combinations of idle and busy links, which sees coincidences that one link at a time hides.

Delays are in units of the threshold. Every link starts with a wide normal law. Link by link, each
combination splits in two: the link is pinned near zero (idle), or left free. Only the likeliest
combinations are kept. A free link is overloaded if its delay is above 1, and merely busy if below.
"""

import numpy as np

from nettwin._emulate.locate.system import Floats

_KEPT = 64
_IDLE_MEAN = 0.08
_IDLE_VARIANCE = 0.07**2
_BUSY_FROM = 0.2
_BUSY_DENSITY = 0.05  # Of a healthy link's delay, between _BUSY_FROM and 1.
_ODDS_FACTORS = np.array([1.0, 4.0, 20.0, 50.0])
_FACTOR_SHARES = np.array([0.35, 0.15, 0.35, 0.15])


def weigh(
    precision: Floats, shift: Floats, odds: Floats, sizes: Floats, largest: float, factor: float | None
) -> tuple[Floats, Floats, Floats]:
    """Each group's probability of overload, its delay, and 1 if it is to be blamed.

    The evidence is exp(shift·x - x·precision·x/2).
    Faults are `factor` times as common as `odds` say; if that is None, it is unknown and averaged over.
    """
    count = len(odds)
    wide_mean, wide_variance = largest / 3, (largest / 3) ** 2
    covariance = np.linalg.inv(precision + np.eye(count) / wide_variance)
    covariance = (covariance + covariance.T) / 2
    means = (covariance @ (shift + wide_mean / wide_variance))[None]
    covariances = covariance[None]
    free = np.ones((1, count), dtype=bool)
    log_weight = np.zeros(1)
    others = (sizes - 1) * _IDLE_MEAN
    search_odds = odds * (factor or 10.0)
    for link in np.argsort(covariance.diagonal(), kind="stable"):
        column = covariances[:, link]
        spread = column[:, link].clip(0) + _IDLE_VARIANCE * sizes[link]
        gap = _IDLE_MEAN * sizes[link] - means[:, link]
        pinned = -0.5 * (gap**2 / spread + np.log(spread / wide_variance) - wide_mean**2 / wide_variance)
        gain = column / spread[:, None]
        variances = covariances.diagonal(axis1=1, axis2=2)
        variances = np.concatenate([variances, variances - gain * column])
        means = np.concatenate([means, means + gain * gap[:, None]])
        log_weight = np.concatenate([log_weight, log_weight + pinned])
        free = np.concatenate([free, free])
        free[len(column) :, link] = False
        room = _log_below((means + 0.1) / np.sqrt(variances.clip(1e-9))) * free
        promise = log_weight + room.sum(axis=1) + free @ np.log(search_odds + 0.1)
        kept = np.argsort(-promise)[:_KEPT]
        kept = kept[promise[kept] > promise[kept[0]] - 15]
        parent = kept % len(column)
        step = gain[parent] * (kept >= len(column))[:, None]
        covariances = covariances[parent] - step[:, :, None] * column[parent][:, None, :]
        means, log_weight, free = means[kept], log_weight[kept], free[kept]
    deviation = np.sqrt(covariances.diagonal(axis1=1, axis2=2).clip(1e-9))
    above = _log_below((means - others - 1) / deviation)
    between = _log_below((means - others - _BUSY_FROM) / deviation) + _log_below(
        (1 + others - means) / deviation
    )
    # The wide normal law is exchanged for the true one, at a delay typical of the combination.
    typical = np.hypot(means.clip(1), deviation / 2)
    over = (
        above
        - _log_normal(typical, wide_mean, wide_variance)
        - np.log((largest**0.75 - 1) / 0.75 * typical**0.25)
    )
    busy = between - _log_normal(np.array(0.6), wide_mean, wide_variance) + np.log(_BUSY_DENSITY * sizes)
    factors, shares = (_ODDS_FACTORS, _FACTOR_SHARES) if factor is None else (np.array([factor]), np.ones(1))
    all_odds = factors[:, None] * odds
    over = over + np.log(all_odds)[:, None, :]
    either = np.logaddexp(over, busy)
    total = (
        log_weight + (either * free).sum(axis=2) + (np.log(shares) - np.log1p(all_odds).sum(axis=1))[:, None]
    )
    weight = np.exp(total - total.max())
    weight /= weight.sum()
    joint = np.einsum("fc,fcl->cl", weight, np.exp(over - either) * free)
    weight = weight.sum(axis=0) + 1e-300
    blamed, agreeing = _blame(weight, joint / weight[:, None])
    return joint.sum(axis=0), agreeing @ means.clip(0) / agreeing.sum(), blamed


def _blame(weight: Floats, chance: Floats) -> tuple[Floats, Floats]:
    """The combination with the best sum of its chance of being exactly right and its expected F1.

    Also each combination's weight if that answer is right.
    """
    answers = np.asarray(chance > 0.5, dtype=float)
    chance = chance.clip(1e-9, 1 - 1e-9)
    exact = np.exp(answers @ np.log(chance).T + (1 - answers) @ np.log1p(-chance).T)
    f1 = (2 * answers @ chance.T + 1e-6) / (answers.sum(axis=1)[:, None] + chance.sum(axis=1) + 1e-6)
    best = ((exact + f1) @ weight).argmax()
    return answers[best], exact[best] * weight


def _log_below(z: Floats) -> Floats:
    """The logarithm of the normal distribution function, by a logistic curve that is within 0.001 of it."""
    power = -z * (1.5976 + 0.070566 * z * z)
    # The curve falls too fast in the far tail, where the parabola is right.
    return np.asarray(np.maximum(-np.logaddexp(0, power), -0.5 * z * z - 3), dtype=float)


def _log_normal(x: Floats, mean: float, variance: float) -> Floats:
    return np.asarray(-0.5 * ((x - mean) ** 2 / variance + np.log(2 * np.pi * variance)), dtype=float)
