"""From the chain that EM finds, which moves in steps, to one in continuous time."""

import numpy as np

from nettwin._infer.hmm.generator import MAX_JUMPS, generator_of, stationary
from nettwin._infer.hmm.pairs import Pairs
from nettwin._infer.probes.symbols import UNKNOWN, Coding
from nettwin._trace.packets import Floats


def continuous_chain(transition: Floats, loss: Floats, coding: Coding) -> tuple[Floats, Floats, Floats]:
    """The generator, its stationary distribution and each state's loss rate.

    In the long run the chain gives each symbol its measured share, and loses as many probes as were lost.
    """
    states = len(transition)
    leak = 0.01 / len(coding.lost)  # so that every state can be reached
    transition = (1 - leak) * transition + leak / states
    generator, _ = generator_of(transition, 1.0, _pairs(coding, loss))
    before = np.maximum(stationary(generator), 1e-15)
    after, loss = _measured_shares(before, np.clip(loss, 0, 1), coding)
    slower = before / after
    generator = generator * slower[:, None]
    generator /= max(1.0, float(-generator.diagonal().min()) / (5 * MAX_JUMPS))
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


def _pairs(coding: Coding, loss: Floats) -> Pairs:
    symbol_of_state = np.repeat(np.eye(coding.count), len(loss) // coding.count, axis=0)
    shows = (symbol_of_state * (1 - loss)[:, None])[:, : len(coding.delays_s)]
    return Pairs(np.where(coding.lost, UNKNOWN, coding.symbols), coding.steps, shows)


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
