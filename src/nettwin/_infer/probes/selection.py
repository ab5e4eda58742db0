"""The number of symbols and of hidden states, by the likelihood of probes that were held out."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Final

import numpy as np
from numpy.typing import NDArray

from nettwin._infer.hmm import em
from nettwin._infer.probes.options import MOST_STATES, ProbeOptions
from nettwin._infer.probes.symbols import Coding, encode
from nettwin._trace.probes import ProbeSeries

SYMBOL_COUNTS: Final = (1, 2, 4, 6, 9, 13)

_HIDDEN_COUNTS: Final = (1, 2, 4, 6)
_FEWEST_PROBES: Final = 40
_MOST_PROBES: Final = 24_000
_BLOCKS: Final = 16
_LEAST_GAIN: Final = 2.0  # in log-likelihood, for a larger model to be preferred


def choose_size(
    series: ProbeSeries, options: ProbeOptions, seed: int, advance: Callable[[], None]
) -> tuple[Coding, int]:
    """The coding and the number of hidden states that best predict held-out probes."""
    if len(series) < _FEWEST_PROBES or (options.symbols and options.hidden_states):
        return encode(series, options.symbols or 1, options), options.hidden_states or 1
    training, held_out = _split(len(series))
    best: tuple[float, Coding, int] | None = None
    tried = 0
    for bins in (options.symbols,) if options.symbols else SYMBOL_COUNTS:
        coding = encode(series, bins, options)
        advance()
        if coding.count == tried or bins * (options.hidden_states or 1) > MOST_STATES:
            continue
        tried, last = coding.count, -math.inf
        for hidden in (options.hidden_states,) if options.hidden_states else _HIDDEN_COUNTS:
            if bins * hidden > MOST_STATES:
                break
            score = _score(coding, hidden, training, held_out, seed)
            if best is None or score > best[0] + _LEAST_GAIN:
                best = (score, coding, hidden)
            if score < last + _LEAST_GAIN:
                break
            last = score
    assert best is not None
    return best[1], best[2]


def _split(probes: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Rows to train on and rows to score, in blocks from all over the series."""
    blocks = [block[: _MOST_PROBES // _BLOCKS] for block in np.array_split(np.arange(probes), _BLOCKS)]
    training = [block for number, block in enumerate(blocks) if number % 4 != 2]
    return np.concatenate(training), np.concatenate(blocks[2::4])


def _score(
    coding: Coding, hidden: int, training: NDArray[np.int64], held_out: NDArray[np.int64], seed: int
) -> float:
    """The log density of the held-out delays, less a term that is the same for every coding."""
    model = em.fit_em(
        coding.observations(training),
        coding.count,
        hidden,
        seed=seed,
        restarts=1,
        max_iterations=60,
        tolerance=1e-5,
    ).model
    # What training never saw is rare, not impossible.
    states = len(model.start)
    unseen = min(states / len(training), 0.5)
    smoothed = replace(
        model,
        transition=(1 - unseen) * model.transition + unseen / states,
        start=np.full(states, 1 / states),
        loss=np.clip(model.loss, 1 / len(training), 1 - 1 / len(training)),
    )
    symbols = coding.symbols[held_out][~coding.lost[held_out]]
    within_symbols = -float(np.log(coding.shares[symbols[symbols >= 0]]).sum())
    return em.log_likelihood(smoothed, coding.observations(held_out)) + within_symbols
