"""How well a chain explains pairs of probes that lie several intervals apart.

EM rewards foretelling the next probe, which says little about a rhythm that takes dozens of probes, such as
a queue that fills and drains. The likelihood of distant pairs, added to EM's, is a composite likelihood.
"""

import numpy as np
from numpy.typing import NDArray

from nettwin._infer.hmm.gaps import Floats

_LAGS = (2, 3, 4, 6, 8, 12, 16, 24, 32)  # probes; each scale of time counts about the same
_MOST_STEPS_PER_PROBE = 4


class Pairs:
    """The pairs among probes that showed `symbols` (-1 if lost), `steps` intervals after each other.

    `shows[state, symbol]` is the chance that a probe in that state arrives with that symbol. Only pairs
    that both arrived count: a few long outages would otherwise lengthen every burst of loss.
    """

    def __init__(self, symbols: NDArray[np.int64], steps: NDArray[np.int64], shows: Floats) -> None:
        self._shows, count = shows, shows.shape[1]
        self._probes, seen = len(steps), symbols >= 0
        at, shown = np.cumsum(steps)[seen], symbols[seen]
        self._shares: dict[int, Floats] = {}
        usual = min(int(np.median(steps)), _MOST_STEPS_PER_PROBE)
        for lag in (usual * probes for probes in _LAGS):
            later = np.minimum(np.searchsorted(at, at + lag), len(at) - 1)
            codes = (shown * count + shown[later])[at[later] == at + lag]
            counts = np.bincount(codes, minlength=count**2).reshape(count, count)
            self._shares[lag] = counts / self._probes

    def misfit(self, transition: Floats) -> float:
        """The log-likelihood per probe that the chain lacks to explain the pairs, beyond chance."""
        best = chance = 0.0
        for seen in self._shares.values():
            filled = seen[seen > 0]
            best -= float(filled @ np.log(filled / filled.sum()))
            chance += len(filled) / 2 / self._probes  # the mean of half a chi-square
        return self.cost(transition)[0] - best - chance

    def cost(self, transition: Floats) -> tuple[float, Floats]:
        """Minus the log-likelihood per probe of the pairs, and its derivative by each transition."""
        size = len(transition)
        fundamental = np.linalg.inv(np.eye(size) - transition + 1 / size)
        shares = np.maximum(fundamental.mean(axis=0), 1e-15)
        reached = [self._shows.T * shares]
        for _ in range(max(self._shares)):
            reached.append(reached[-1] @ transition)
        value, back, backs = 0.0, np.zeros_like(reached[0]), []
        for lag in range(len(reached) - 1, 0, -1):
            if (seen := self._shares.get(lag)) is not None:
                implied = np.maximum(reached[lag] @ self._shows, 1e-30)
                arrived = implied.sum()
                value -= float(np.sum(seen * np.log(implied / arrived)))
                back = back - (seen / implied - seen.sum() / arrived) @ self._shows.T
            backs.append(back)
            back = back @ transition.T
        slope = np.vstack(reached[-2::-1]).T @ np.vstack(backs)
        # The stationary shares move with the transitions too.
        by_share = np.sum(back * self._shows.T, axis=0)
        return value, slope + np.outer(shares, fundamental @ (by_share - by_share @ shares))
