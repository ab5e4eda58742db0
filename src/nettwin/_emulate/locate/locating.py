"""Name the overloaded links, say how sure that is, and say what the measurements cannot settle."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from nettwin._emulate.locate.least_delay import least_delays
from nettwin._emulate.locate.posterior import Posterior, infer
from nettwin._emulate.locate.priors import DEFAULT_PRIOR
from nettwin._emulate.locate.problem import Problem, problem_from, read_problem
from nettwin._emulate.locate.system import Floats, System
from nettwin._errors import InputError
from nettwin._files import StrPath

METHODS = ("best", "weighted", "least-delay", "minimum-norm")
SUSPECT = 0.1
_SURE = 1e-6  # A prior of 0 or 1 is moved by this, so that measurements can overrule it.


@dataclass(frozen=True)
class Location:
    """`delay_ms` and `probability` cover the links on a measured path; the rest are `unseen`."""

    overloaded: list[str]
    delay_ms: dict[str, float]
    probability: dict[str, float]
    ambiguous: list[list[str]]
    unseen: list[str]
    warnings: list[str]
    method: str = "best"
    threshold_ms: float = 1.0

    def to_dict(self) -> dict[str, Any]:
        """The fields, ready for JSON."""
        return asdict(self)


def locate(
    problem: Problem | Mapping[str, Any] | StrPath, *, method: str = "best", threshold_ms: float = 1.0
) -> Location:
    """Find the links that add more than `threshold_ms`. `problem` is a JSON file, or a dict of its fields.

    Of links that lie on the same paths, `overloaded` has the one with the highest prior, or all that tie.
    """
    if method not in METHODS:
        raise InputError(f"no method named {method!r}; choose from {', '.join(METHODS)}")
    if not 1e-3 <= threshold_ms <= 1e5:
        raise InputError(f"the threshold is {threshold_ms:g} ms; give one from 1 us to 100 s")
    if isinstance(problem, str | os.PathLike):
        problem = read_problem(problem)
    elif not isinstance(problem, Problem):
        problem = problem_from(problem, "the problem")
    system = System.of(problem, threshold_ms)
    links = problem.links
    if not system.groups:
        nothing = "no measured path crosses a link, so nothing can be located; give excess_ms for some"
        return Location([], {}, {}, [], links, [nothing], method, threshold_ms)
    prior = {link: min(max(problem.prior.get(link, DEFAULT_PRIOR), _SURE), 1 - _SURE) for link in links}
    any_of = [1 - math.prod(1 - prior[link] for link in group) for group in system.groups]
    found = infer(system, np.minimum(any_of, 1 - _SURE))
    delays, blamed = verdict(system, prior, method, found)
    delay_ms, probability = {}, {}
    for group, delay, chance in zip(system.groups, delays.tolist(), found.probability.tolist(), strict=True):
        bearers = _bearers(group, prior, method)
        for link, share in zip(group, _shares(group, prior, found.odds_factor), strict=True):
            delay_ms[link] = round(delay * threshold_ms / len(bearers), 4) if link in bearers else 0.0
            probability[link] = round(chance * share, 4)
    ambiguous = _ambiguous(system, found)
    unseen = [link for link in links if link not in delay_ms]
    warnings = _warnings(problem, threshold_ms, found, ambiguous, unseen)
    by_link = dict(sorted(delay_ms.items())), dict(sorted(probability.items()))
    return Location(blamed, *by_link, ambiguous, unseen, warnings, method, threshold_ms)


def verdict(
    system: System, prior: Mapping[str, float], method: str, found: Posterior | None = None
) -> tuple[Floats, list[str]]:
    """Each group's delay and the links to blame. Only the method `best` needs `found`."""
    bearers = [_bearers(group, prior, method) for group in system.groups]
    if method == "best":
        assert found is not None
        delays, guilty = found.delay, _likely(system, found)
    elif method == "minimum-norm":
        delays = least_delays(system, None)
        guilty = np.flatnonzero(delays > [len(group) for group in system.groups]).tolist()
    else:
        cost = [-math.log(prior[links[0]]) if method == "weighted" else 1.0 for links in bearers]
        delays = least_delays(system, np.array(cost))
        guilty = np.flatnonzero(delays > 1).tolist()
    return delays, sorted(link for group in guilty for link in bearers[group])


def _likely(system: System, found: Posterior) -> list[int]:
    """The groups to blame, others as likely, and the likeliest of a slow path left without."""
    probability, guilty = found.probability, found.blamed > 0
    for pair in map(list, found.alternatives):
        if np.ptp(probability[pair]) < 1e-4:
            guilty[pair] = guilty[pair].any()
    unexplained = (system.along_paths(guilty.astype(float)) == 0) & (system.along_paths(probability) > 0.75)
    for row in np.flatnonzero(unexplained & (system.excess > 1)):
        groups = system.columns[system.rows == row]
        if not guilty[groups].any():
            guilty[groups[probability[groups] >= probability[groups].max() - 1e-6]] = True
    return [int(group) for group in np.flatnonzero(guilty)]


def _bearers(group: list[str], prior: Mapping[str, float], method: str) -> list[str]:
    """The links of a group that are given its delay."""
    if method not in ("best", "weighted"):
        return group
    highest = max(prior[link] for link in group)
    return [link for link in group if prior[link] == highest]


def _shares(group: list[str], prior: Mapping[str, float], odds_factor: float) -> list[float]:
    """The chance that each link is overloaded, given that at least one of the group is."""
    odds = [odds_factor * prior[link] / (1 - prior[link]) for link in group]
    some = 1 - math.prod(1 / (1 + each) for each in odds)
    return [min(each / (1 + each) / some, 1.0) for each in odds]


def _ambiguous(system: System, found: Posterior) -> list[list[str]]:
    """Suspects that lie on the same paths, joined with those that explain the same delay as well."""
    joined = {int(group): {int(group)} for group in np.flatnonzero(found.probability > SUSPECT)}
    for one, other in found.alternatives:
        both = joined[one] | joined[other]
        joined.update(dict.fromkeys(both, both))
    named = {tuple(sorted(link for at in groups for link in system.groups[at])) for groups in joined.values()}
    return [list(links) for links in sorted(named) if len(links) > 1]


def _warnings(
    problem: Problem, threshold_ms: float, found: Posterior, ambiguous: list[list[str]], unseen: list[str]
) -> list[str]:
    warnings = [
        f"the measurements cannot tell {listed(links)} apart; probe a path that crosses only some of them"
        for links in ambiguous[:5]
    ]
    if len(ambiguous) > 5:
        warnings.append(f"{len(ambiguous) - 5:,} more groups of links cannot be told apart")
    measured = problem.measured
    if missing := [name for name in problem.paths if name not in measured]:
        warnings.append(f"left out for lack of a measurement: {listed(missing)}")
    if unseen:
        warnings.append(f"on no measured path, and so not judged: {listed(unseen)}")
    if local := [name for name, (route, excess) in measured.items() if not route and excess > threshold_ms]:
        warnings.append(f"slow without crossing any link: {listed(local)}; look at the load on the host")
    if early := [name for name, (_, excess) in measured.items() if excess < -threshold_ms]:
        warnings.append(f"far quicker than expected: {listed(early)}; check the clocks and expected delays")
    if found.relative_noise > 0.25:
        warnings.append("the measurements contradict each other; check the routes, or measure again")
    return warnings


def listed(names: Sequence[str], most: int = 8) -> str:
    """Names for a message, cut short if they are many."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
