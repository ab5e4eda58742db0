"""The most likely symbol at instants that no probe saw."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from nettwin._infer.hmm.gaps import Floats
from nettwin._infer.hmm.generator import stationary

_TICK_S = 1e-6
_CHUNK = 50_000
_FLOOR = 1e-100  # so that a probe which the model rules out still counts


def most_likely_symbols(
    generator: Floats,
    hidden: int,
    probe_times: Floats,
    probe_symbols: NDArray[np.integer[Any]],
    at_times: Floats,
) -> NDArray[np.int64]:
    """For each of `at_times`, the symbol of highest probability given all probes.

    Times are seconds, taken to the microsecond, in any order. Probes whose symbol is -1 say nothing.
    """
    order = np.argsort(probe_times, kind="stable")
    order = order[np.asarray(probe_symbols)[order] >= 0]
    probes, asked = _ticks(probe_times)[order], _ticks(at_times)
    past, future = _evidence(generator, hidden, probes, np.asarray(probe_symbols)[order])
    symbols = np.empty(len(asked), np.int64)
    padded = np.concatenate([[0], probes, [0]])
    for begin in range(0, len(asked), _CHUNK):
        at = asked[begin : begin + _CHUNK]
        slot = np.searchsorted(probes, at, side="right")
        since = np.where(slot > 0, at - padded[slot], 0)
        until = np.where(slot < len(probes), padded[slot + 1] - at, 0)
        weight = _carry(past[slot], generator, since) * _carry(future[slot], generator.T, until)
        symbols[begin : begin + _CHUNK] = weight.reshape(len(at), -1, hidden).sum(axis=2).argmax(axis=1)
    return symbols


def _ticks(times_s: Floats) -> NDArray[np.int64]:
    return np.rint(np.asarray(times_s) / _TICK_S).astype(np.int64)


def _evidence(
    generator: Floats, hidden: int, ticks: NDArray[np.int64], symbols: NDArray[np.integer[Any]]
) -> tuple[Floats, Floats]:
    """Row k: the state at probe k - 1 given the probes so far, and the chance of probes k on by state."""

    @lru_cache(maxsize=4096)
    def over(gap: int) -> Floats:
        return np.asarray(expm(generator * (gap * _TICK_S)), np.float64)

    def observe(values: Floats, symbol: int, into: Floats) -> None:
        block = slice(symbol * hidden, (symbol + 1) * hidden)
        kept = np.maximum(values[block], _FLOOR)
        into[block] = kept / kept.sum()

    past, future = np.zeros((2, len(ticks) + 1, len(generator)))
    past[0], future[-1] = stationary(generator), 1.0
    gaps = [0, *np.diff(ticks).tolist(), 0]
    for k in range(len(ticks)):
        observe(past[k] @ over(gaps[k]), int(symbols[k]), past[k + 1])
    for k in reversed(range(len(ticks))):
        observe(over(gaps[k + 1]) @ future[k + 1], int(symbols[k]), future[k])
    return past, future


def _carry(rows: Floats, generator: Floats, ticks: NDArray[np.int64]) -> Floats:
    """Each row times expm(generator * its own time), one binary digit of the times after another."""
    distinct, which = np.unique(ticks, return_inverse=True)
    size = len(generator)
    if len(distinct) * size < len(rows):  # times on a grid repeat: make each one's matrix once
        matrices = _carry(np.tile(np.eye(size), (len(distinct), 1)), generator, np.repeat(distinct, size))
        return np.asarray(sum(rows[:, [i]] * matrices[which * size + i] for i in range(size)))
    for digit in range(int(ticks.max()).bit_length()):
        chosen = (ticks >> digit & 1).astype(bool)
        rows = np.where(chosen[:, None], rows @ expm(generator * (2**digit * _TICK_S)), rows)
    return rows
