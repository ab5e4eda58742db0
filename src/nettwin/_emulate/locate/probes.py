"""Choose the few extra paths whose measurement would do most to settle what is in doubt."""

from collections.abc import Sequence

import numpy as np

from nettwin._emulate.locate.locating import Location
from nettwin._emulate.locate.posterior import NOISE_FLOOR
from nettwin._emulate.locate.problem import Problem, Routes
from nettwin._emulate.locate.system import Floats

_CLEARED = 0.005
_NOISE = 0.1
_LEAST_GAIN = 0.002
_MOST_LINKS = 400
_MOST_PROBES = 50


def choose_probes(
    problem: Problem, location: Location, candidates: Routes, most: int | None = None
) -> list[str]:
    """Names of `candidates`, the most useful first; none if nothing is in doubt, or if none would help.

    Each is the one that removes the largest share of the variance of doubtful links' delays, given those
    before it. Measure them, locate again, and ask again until nothing is returned.
    """
    chance = location.probability
    # A link that no measured path crosses did not spoil the run, but its delay would blur a probe.
    links = sorted(
        (link for link in chance if chance[link] > _CLEARED), key=lambda link: abs(chance[link] - 0.5)
    )
    links = links[:_MOST_LINKS]
    doubt = np.array([min(chance[link], 1 - chance[link]) for link in links])
    for group in location.ambiguous:
        doubt[[at for at, link in enumerate(links) if link in group]] = 0.5
    measured = problem.measured
    names = [name for name in sorted(candidates) if name not in measured]
    if not names or not links or doubt.max() <= _CLEARED:
        return []
    covariance = _covariance(problem, location, links)
    routing = _routing([candidates[name] for name in names], links)
    expected_ms = np.array(
        [sum(location.delay_ms.get(link, 0) for link in candidates[name]) for name in names]
    )
    unknown = np.array([sum(link not in chance for link in candidates[name]) for name in names])
    noise = _noise_variance(expected_ms, location) + unknown * location.threshold_ms**2
    worth = doubt / covariance.diagonal()
    shared = routing @ covariance
    chosen: list[int] = []
    for _ in range(min(len(names), _MOST_PROBES if most is None else most)):
        spread = (shared * routing).sum(axis=1) + noise
        gain = shared**2 @ worth / spread
        gain[chosen] = 0
        best = int(gain.argmax())
        if gain[best] < max(_LEAST_GAIN, 0.1 * doubt.max() if chosen else 0):
            break
        chosen.append(best)
        shared -= np.outer(routing @ shared[best], shared[best] / spread[best])
    return [names[at] for at in chosen]


def _covariance(problem: Problem, location: Location, links: list[str]) -> Floats:
    """How the links' delays may vary together, given the paths measured so far."""
    routes, excess_ms = zip(*problem.measured.values(), strict=True)
    routing = _routing(routes, links)
    weights = 1 / _noise_variance(np.array(excess_ms), location)
    widest_ms = max(*location.delay_ms.values(), 3 * location.threshold_ms)
    variance = np.array([location.probability[link] for link in links]) * widest_ms**2
    return np.asarray(np.linalg.inv((routing.T * weights) @ routing + np.diag(1 / variance)), dtype=float)


def _noise_variance(excess_ms: Floats, location: Location) -> Floats:
    return (_NOISE * excess_ms) ** 2 + (2 * NOISE_FLOOR * location.threshold_ms) ** 2


def _routing(routes: Sequence[Sequence[str]], links: list[str]) -> Floats:
    column = {link: at for at, link in enumerate(links)}
    routing = np.zeros((len(routes), len(links)))
    for row, route in enumerate(routes):
        for link in route:
            if link in column:
                routing[row, column[link]] += 1
    return routing
