"""Placement as an integer program: the fewest moves off barred pairs of hosts, or off overfull links."""

from typing import Any, Final

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse.csgraph import connected_components

from nettwin._emulate.placement.problem import Indices, Problem
from nettwin._emulate.placement.search import evacuate
from nettwin._trace.packets import Floats

_OPTIMAL, _INFEASIBLE = 0, 2
_TIE_LIMIT_S: Final = 2.0
_MOST_RATE_VARIABLES: Final = 400
_MOST_BRANCHES: Final = 200


def fewest_moves(
    problem: Problem, old: Indices, barred: NDArray[np.bool_], limit_s: float
) -> tuple[Indices | None, bool]:
    """The placement, if one was found, and whether it is proved least, or proved not to exist.

    Among the placements with that many moves, short searches then look for one that cuts least, and for
    one within the underlay's rates.
    """
    program = _Program(problem)
    program.require(program.crossings(barred)[0], 0, 1)
    at, proved = program.solve(-program.stays(old), time_limit=limit_s)
    if not proved:
        valid = (one for one in (at, evacuate(problem, old, barred)) if one is not None)
        return min(valid, key=lambda one: int((one != old).sum()), default=None), False
    if at is None:
        return None, True
    program.require(program.stays(old)[None], (at == old).sum(), np.inf)
    cost = program.count_cuts()
    found = [program.solve(cost, time_limit=_TIE_LIMIT_S)[0], at]
    at = min((one for one in found if one is not None), key=problem.score)
    if problem.score(at)[0] and program.keep_rates():
        fitting = program.solve(cost, time_limit=_TIE_LIMIT_S)[0]
        at = at if fitting is None else fitting
    return at, True


def within_rates(problem: Problem, near: Indices) -> Indices:
    """A placement that overfills no link, or else `near`. The work is bounded by count, so it repeats."""
    program = _Program(problem)
    if not program.keep_rates():
        return near
    at = program.solve(-program.stays(near), node_limit=_MOST_BRANCHES)[0]
    return near if at is None else at


class _Program:
    """Variable `n * hosts + h` is 1 if node n is on host h. Those added after them are fractions."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.shape = problem, (len(problem.nodes), len(problem.hosts))
        self.choices = self.width = self.shape[0] * self.shape[1]
        self.same, nodes = np.eye(self.shape[1]), sparse.eye_array(self.shape[0], format="csr")
        self.a, self.b = nodes[problem.a], nodes[problem.b]
        self.rules: list[tuple[Any, Any, Any]] = []
        self.require(sparse.kron(nodes, np.ones((1, self.shape[1]))), 1, 1)
        self.require(sparse.kron(np.ones((1, self.shape[0])), self.same), 0, problem.capacity)

    def require(self, rows: Any, least: Any, most: Any) -> None:
        self.rules.append((sparse.csr_array(rows), least, most))

    def stays(self, at: Indices) -> Floats:
        """The coefficients that count the nodes on their hosts of `at`, where -1 is no host."""
        return np.asarray(at[:, None] == np.arange(self.shape[1]), np.float64).ravel()

    def crossings(self, pairs: NDArray[np.bool_]) -> tuple[Any, int]:
        """Rows, and how many for each overlay link; one of them is 2 if the link joins one of `pairs`.

        Hosts that are paired with the same others share a row, which is both smaller and tighter.
        """
        kinds, kind = np.unique(pairs, axis=0, return_inverse=True)
        members = (kind.ravel() == np.arange(len(kinds))[:, None]).astype(float)
        return sparse.kron(self.a, members) + sparse.kron(self.b, kinds.astype(float)), len(kinds)

    def count_cuts(self) -> Floats:
        """The coefficients that add up the weight cut."""
        return self._flag(sparse.kron(self.a - self.b, self.same), self.shape[1], 0, self.problem.weight)

    def keep_rates(self) -> bool:
        """Hold each underlay link's load to its rate, unless that makes the program too large."""
        problem = self.problem
        tight = np.flatnonzero(problem.limit_mbps < problem.rate_mbps.sum())
        if self.choices + len(tight) * len(problem.a) > _MOST_RATE_VARIABLES:
            return False
        for link in tight:
            using = problem.between_hosts((np.arange(len(problem.limit_mbps)) == link).astype(float)) > 0
            shares = problem.rate_mbps / problem.limit_mbps[link]
            self.require(self._flag(*self.crossings(using), 1, shares)[None], 0, 1)
        return True

    def solve(self, cost: Floats, **limits: Any) -> tuple[Indices | None, bool]:
        """The best placement found, if any, and whether the search came to its end."""
        for rows, _, _ in self.rules:
            rows.resize((rows.shape[0], self.width))
        options: Any = {"mip_rel_gap": 0, **limits}
        result = milp(
            np.pad(cost, (0, self.width - len(cost))),
            constraints=[LinearConstraint(*rule) for rule in self.rules],
            integrality=(np.arange(self.width) < self.choices).astype(int),
            bounds=Bounds(np.pad(self.stays(self.problem.pinned), (0, self.width - self.choices)), 1),
            options=options,
        )
        at = None if result.x is None else result.x[: self.choices].reshape(self.shape).argmax(axis=1)
        return at, result.status in (_OPTIMAL, _INFEASIBLE)

    def _flag(self, rows: Any, each: int, most: int, values: Floats) -> Floats:
        """Add a variable for each overlay link, which is 1 if any of its rows is over `most`.

        Returns the coefficients that add up `values` over those links.
        """
        rows = sparse.csr_array(rows)
        rows.resize((rows.shape[0], self.width))
        flags = sparse.kron(sparse.eye_array(len(values)), np.ones((each, 1)))
        self.require(sparse.hstack([rows, -flags]), -np.inf, most)
        self.width += len(values)
        return np.pad(values, (self.width - len(values), 0))


def obstacle(problem: Problem, barred: NDArray[np.bool_]) -> str | None:
    """A plain reason why no placement exists, for the cases that have one."""
    for a, b in zip(problem.a, problem.b, strict=True):
        if min(problem.pinned[a], problem.pinned[b]) >= 0 and barred[problem.pinned[a], problem.pinned[b]]:
            return (
                f"the hosts that {problem.nodes[a]!r} and {problem.nodes[b]!r} are pinned to "
                "cannot reach each other; unpin one of them"
            )
    ends = sparse.csr_array((problem.weight, (problem.a, problem.b)), shape=(len(problem.nodes),) * 2)
    joined = np.bincount(connected_components(ends, directed=False)[1]).max()
    groups = connected_components(~barred, directed=False)[1]
    room = int(np.bincount(groups, problem.capacity).max())
    if joined > room:
        return (
            f"hosts that still reach each other have room for at most {room:,} of the {joined:,} "
            "linked nodes; raise a `capacity`, or add a host"
        )
    return None
