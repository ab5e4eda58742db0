"""From the chain that EM finds, which moves in steps, to one in continuous time."""

from typing import Final

import numpy as np

from nettwin._fit.hmm.generator import generator_of, stationary
from nettwin._fit.probes.symbols import Coding
from nettwin._trace.packets import Floats

_REFINEMENTS: Final = 150
_MOST_JUMPS_PER_STEP: Final = 20.0


def continuous_chain(transition: Floats, loss: Floats, coding: Coding) -> tuple[Floats, Floats, Floats]:
    """The generator, its stationary distribution and each state's loss rate.

    In the long run the chain gives each symbol its measured share, and loses as many probes as were lost.
    """
    states = len(transition)
    leak = 0.01 / len(coding.lost)  # so that every state can be reached
    transition = (1 - leak) * transition + leak / states
    generator = _nearest_generator(transition)
    before = np.maximum(stationary(_exponential(generator, np.zeros_like(generator))[0]), 1e-15)
    after, loss = _measured_shares(before, np.clip(loss, 0, 1), coding)
    slower = before / after
    generator = generator * slower[:, None]
    generator /= max(1.0, float(-generator.diagonal().min()) / (5 * _MOST_JUMPS_PER_STEP))
    return generator / coding.step_s, after, loss


def rescale_loss(loss: Floats, shares: Floats, target: float) -> Floats:
    """Loss rates in proportion to `loss`, none above 1, whose mean over `shares` is `target`."""
    if target <= 0:
        return np.zeros_like(loss)
    weights = np.maximum(loss, 1e-12)
    low, high = -60.0, 30.0
    for _ in range(60):
        middle = (low + high) / 2
        if shares @ np.minimum(weights * np.exp(middle), 1) < target:
            low = middle
        else:
            high = middle
    return np.asarray(np.minimum(weights * np.exp(high), 1))


def _nearest_generator(transition: Floats) -> Floats:
    """The rates per step under which the moves of `transition` are most likely.

    Measured chains seldom have a valid logarithm, and mending one changes the correlations. So that is
    only the start for the EM of Bladt and Sørensen (2005), whose integrals are one derivative.
    """
    states = len(transition)
    if states == 1:
        return np.zeros((1, 1))
    moves = stationary(transition)[:, None] * transition
    rates = _with_diagonal(0.9 * generator_of(transition, 1.0)[0] + 0.1 * transition)
    for _ in range(_REFINEMENTS):
        surprise = moves / np.maximum(_exponential(rates, np.zeros_like(rates))[0], 1e-12)
        integrals = _exponential(rates.T, surprise)[1]
        rates = _with_diagonal(rates * integrals / np.maximum(integrals.diagonal(), 1e-300)[:, None])
    return rates


def _exponential(rates: Floats, direction: Floats) -> tuple[Floats, Floats]:
    """exp(rates) and its derivative along `direction`, by a short series that is squared repeatedly.

    SciPy's `expm` starts threads even for small matrices, which is many times slower on a busy machine.
    """
    halvings = int(np.log2(max(-rates.diagonal().min(), 1.0))) + 5
    rates, direction = rates / 2**halvings, direction / 2**halvings
    identity = np.eye(len(rates))
    value, slope = identity, np.zeros_like(rates)
    for order in range(6, 0, -1):
        value, slope = identity + rates @ value / order, (direction @ value + rates @ slope) / order
    for _ in range(halvings):
        value, slope = value @ value, value @ slope + slope @ value
    return value, slope


def _with_diagonal(rates: Floats) -> Floats:
    rates = np.maximum(rates, 1e-14)
    np.fill_diagonal(rates, 0.0)
    rates /= np.maximum(rates.sum(axis=1, keepdims=True) / _MOST_JUMPS_PER_STEP, 1.0)
    np.fill_diagonal(rates, -rates.sum(axis=1))
    return rates


def _measured_shares(shares: Floats, loss: Floats, coding: Coding) -> tuple[Floats, Floats]:
    """The shares of time and the loss rates nearest to those given that agree with the series' totals."""
    bins, loss_rate = len(coding.delays_s), float(coding.lost.mean())
    shares, loss = shares.reshape(coding.count, -1).copy(), loss.reshape(coding.count, -1).copy()
    outage = float(np.mean(coding.symbols == bins))
    if coding.has_outage:
        # EM may also have put short runs of loss into the outage's states.
        outage = max(outage, loss_rate - float((shares[:bins] * loss[:bins]).sum()))
        loss[bins] = 1.0
        shares[bins] *= outage / shares[bins].sum()
    for _ in range(20):
        delivered = np.maximum((shares[:bins] * (1 - loss[:bins])).sum(axis=1), 1e-15)
        shares[:bins] *= (coding.shares / delivered)[:, None]
        shares[:bins] *= (1 - outage) / shares[:bins].sum()
        rescaled = rescale_loss(loss[:bins].ravel(), shares[:bins].ravel(), loss_rate - outage)
        loss[:bins] = np.minimum(rescaled, 1 - 1e-6).reshape(bins, -1)
    return shares.ravel(), loss.ravel()
