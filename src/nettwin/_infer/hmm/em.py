"""Fit a hidden Markov model to probes by expectation maximisation (Wei, Wang and Towsley, section 2.1)."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from librt.vecs import vec
from mypy_extensions import i32, i64
from numpy.typing import NDArray

from nettwin._infer.hmm.gaps import Floats, GapPowers
from nettwin._infer.hmm.generator import stationary
from nettwin._infer.hmm.passes import Passes
from nettwin._vectors import as_array

# Imagined observations for each state: enough to keep what was never seen possible, too few to be noticed.
_PRIOR_COUNT = 1e-4
_LEAST_LOSS = 1e-12
_TRIAL_ITERATIONS = 7


@dataclass(frozen=True)
class Observations:
    """For each probe: its symbol (-1 if unknown), grid intervals since the one before, and if it was lost."""

    symbols: NDArray[np.integer[Any]]
    steps: NDArray[np.integer[Any]]
    lost: NDArray[np.bool_]


@dataclass(frozen=True)
class Model:
    """Transitions over one grid interval, the first state's distribution, and each state's chance of loss."""

    transition: Floats
    start: Floats
    loss: Floats
    hidden: int


@dataclass(frozen=True)
class Fit:
    """`iterations` counts the EM steps of the run that won."""

    model: Model
    log_likelihood: float
    converged: bool
    iterations: int


def _packed(values: Floats) -> vec[float]:
    return vec[float](np.ascontiguousarray(values, np.float64).ravel())


class Series:
    """Observations laid out once for many steps on models of one shape."""

    def __init__(self, observations: Observations, symbols: int, hidden: int) -> None:
        seen = np.asarray(observations.symbols, np.int64)
        if not 0 < len(seen) == len(observations.steps) == len(observations.lost):
            raise ValueError("symbols, steps and lost must have one length, of at least 1")
        if hidden < 1 or symbols < 1 or seen.max() >= symbols:
            raise ValueError(f"the observations do not fit {symbols} symbols with {hidden} hidden states")
        self.length, self._states = len(seen), symbols * hidden
        steps = np.maximum(observations.steps, 1).astype(np.int64)
        steps[0] = steps[-1] if len(steps) > 1 else 1  # nothing leads to the first probe
        self._gaps, gap_index = np.unique(steps, return_inverse=True)
        width = np.where(seen < 0, self._states, hidden)
        self._passes = Passes(
            self._states,
            vec[i32]((np.maximum(seen, 0) * hidden).astype(np.int32)),
            vec[i32](width.astype(np.int32)),
            vec[i64](gap_index.astype(np.int64) * self._states**2),
            vec[i32](np.where(observations.lost, self._states, 0).astype(np.int32)),
            _packed(np.zeros(width.sum())),
        )
        share = np.repeat(np.bincount(seen[seen >= 0], minlength=symbols) + 0.01, hidden)
        self._prior = _PRIOR_COUNT * share / share.sum()

    def log_likelihood(self, model: Model) -> float:
        powers = _packed(GapPowers(model.transition, self._gaps).powers)
        return self._passes.forward(_packed(model.start), powers, _emission(model))

    def step(self, model: Model) -> tuple[Model, float]:
        """The next model, and the log-likelihood of the given one."""
        crossing = GapPowers(model.transition, self._gaps)
        powers, emission = _packed(crossing.powers), _emission(model)
        likelihood = self._passes.forward(_packed(model.start), powers, emission)
        if not math.isfinite(likelihood):
            return model, -math.inf
        weights, visits = _packed(np.zeros_like(crossing.powers)), _packed(np.zeros(2 * self._states))
        start = as_array(self._passes.backward(powers, emission, weights, visits), np.float64)
        counts = crossing.expected_transitions(as_array(weights, np.float64).reshape(crossing.powers.shape))
        arrived, lost = as_array(visits, np.float64).reshape(2, -1)
        loss = np.clip(lost / (arrived + lost + _PRIOR_COUNT), _LEAST_LOSS, 1 - _LEAST_LOSS)
        return Model(
            _shares(counts + self._prior), _shares(start + self._prior), loss, model.hidden
        ), likelihood


def _emission(model: Model) -> vec[float]:
    return _packed(np.concatenate([1 - model.loss, model.loss]))


def _shares(counts: Floats) -> Floats:
    shares: Floats = counts / counts.sum(axis=-1, keepdims=True)
    return shares


def log_likelihood(model: Model, observations: Observations) -> float:
    """The natural logarithm of the probability of the symbols and losses."""
    return Series(observations, len(model.start) // model.hidden, model.hidden).log_likelihood(model)


def fit_em(
    observations: Observations,
    symbols: int,
    hidden: int,
    *,
    seed: int = 0,
    restarts: int = 3,
    max_iterations: int = 200,
    tolerance: float = 1e-6,
) -> Fit:
    """Try `restarts` seeded starts briefly and continue the best.

    A fit has converged when a round of three steps gains less than `tolerance` in log-likelihood per probe.
    """
    series = Series(observations, symbols, hidden)
    random = np.random.default_rng(seed)
    tries = max(restarts, 1) if hidden > 1 else 1
    starts = [_first_guess(observations, symbols, hidden, random) for _ in range(tries)]
    runs = [_Restart(series, start) for start in starts]
    for run in runs:
        run.advance(min(_TRIAL_ITERATIONS, max_iterations), -math.inf)  # a start may lie on a plateau
    best = max(runs, key=lambda run: run.likelihood)
    converged = best.advance(max_iterations, tolerance * series.length)
    # One series has one first state, which says little about where another begins.
    model = replace(best.model, start=(best.model.start + stationary(best.model.transition)) / 2)
    return Fit(model, series.log_likelihood(model), converged, best.iterations)


class _Restart:
    """EM from one start, sped up by squared extrapolation (Varadhan and Roland's SQUAREM)."""

    def __init__(self, series: Series, model: Model) -> None:
        self._series, self.model, self.iterations, self._reach = series, model, 0, 4.0
        self._next, self.likelihood = self._step(model)

    def advance(self, max_iterations: int, least_gain: float) -> bool:
        """Go on until a round gains too little (True) or the steps are spent (False)."""
        while self.iterations + 3 <= max_iterations:
            before = self.likelihood
            self._round()
            if self.likelihood - before < least_gain:
                return True
        while self.iterations < max_iterations and math.isfinite(least_gain):
            self._move_to(self._next)
        return False

    def _step(self, model: Model) -> tuple[Model, float]:
        self.iterations += 1
        return self._series.step(model)

    def _move_to(self, model: Model) -> None:
        self.model = model
        self._next, self.likelihood = self._step(model)

    def _round(self) -> None:
        """Step, leap along the curve of the last two steps if that is no worse, and step again."""
        origin = _roots(self.model)
        self._move_to(self._next)
        slope = _roots(self.model) - origin
        bend = _roots(self._next) - origin - 2 * slope
        length = min(max(math.sqrt((slope @ slope) / (bend @ bend + 1e-300)), 1.0), self._reach)
        leap = _from_roots(origin + 2 * length * slope + length**2 * bend, self._next)
        settled, likelihood = self._step(leap)
        if likelihood >= self.likelihood:
            self._reach *= 3 if length == self._reach else 1
            self._move_to(settled)
        else:
            self._reach = max(length / 3, 2.0)
            self._move_to(self._next)


def _roots(model: Model) -> Floats:
    """Square roots of the probabilities: no leap among them can give a negative one."""
    return np.concatenate([model.transition.ravel(), model.loss]) ** 0.5


def _from_roots(roots: Floats, like: Model) -> Model:
    states = len(like.start)
    transition = _shares(roots[:-states].reshape(states, states) ** 2 + 1e-30)
    loss = np.clip(roots[-states:] ** 2, _LEAST_LOSS, 1 - _LEAST_LOSS)
    return Model(transition, _shares(like.start + 1e-30), loss, like.hidden)


def _first_guess(observations: Observations, symbols: int, hidden: int, random: np.random.Generator) -> Model:
    """The symbols' own chain, under lasting hidden regimes that each favour some symbols and some loss."""
    known = observations.symbols >= 0
    seen = observations.symbols[known].astype(np.int64)
    probes = np.bincount(seen, minlength=symbols) + 0.01
    pairs = np.bincount(seen[:-1] * symbols + seen[1:], minlength=symbols**2).reshape(symbols, symbols)
    leave = 10 ** random.uniform(-2, -0.5)
    regimes = (1 - leave) * np.eye(hidden) + leave / hidden
    trend = np.outer(np.linspace(-1, 1, symbols), np.linspace(-1, 1, hidden))
    favour = np.exp(trend + random.normal(0, 0.5, (symbols, hidden))).ravel()
    blocks = np.einsum("ab,ij->aibj", pairs + _shares(probes.astype(np.float64)), regimes)
    transition: Floats = blocks.reshape(len(favour), -1) * favour
    transition = _shares(transition * random.uniform(0.5, 1.5, transition.shape))
    moving = 1 / max(float(np.median(observations.steps)), 1.0)
    transition = moving * transition + (1 - moving) * np.eye(symbols * hidden)
    rate = np.bincount(seen, observations.lost[known], symbols) / probes + np.mean(observations.lost & ~known)
    loss = np.outer(rate, random.permutation(np.geomspace(2, 0.25, hidden))).ravel()
    return Model(transition, _shares(np.repeat(probes, hidden)), np.clip(loss, _LEAST_LOSS, 0.9), hidden)
