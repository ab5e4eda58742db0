"""The fewest moves that keep linked nodes off barred pairs of hosts, as an integer program."""

from typing import Any, Final

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse.csgraph import connected_components

from nettwin._fidelity.placement_problem import Indices, Problem
from nettwin._trace.packets import Floats

_OPTIMAL, _INFEASIBLE = 0, 2
_TIE_LIMIT_S: Final = 2.0


def fewest_moves(
    problem: Problem, old: Indices, barred: NDArray[np.bool_], limit_s: float
) -> tuple[Indices | None, bool]:
    """The placement, if one was found, and whether it is proved least, or proved not to exist.

    Variable `n * hosts + h` is 1 if node n is on host h. Among the placements with that many
    moves, a second, short search takes the one that cuts least.
    """
    nodes, hosts, links = len(problem.nodes), len(problem.hosts), len(problem.a)
    a, b = (sparse.eye_array(nodes, format="csr")[ends] for ends in (problem.a, problem.b))
    same = np.eye(hosts)
    rules: list[Any] = [
        (sparse.kron(sparse.eye_array(nodes), np.ones((1, hosts))), 1.0, 1.0),
        (sparse.kron(np.ones((1, nodes)), same), 0.0, problem.capacity),
    ]
    # Hosts that are barred from the same others share one row, which is both smaller and tighter.
    kinds, kind = np.unique(barred, axis=0, return_inverse=True)
    members = (kind.ravel() == np.arange(len(kinds))[:, None]).astype(float)
    rules.append((sparse.kron(a, members) + sparse.kron(b, kinds.astype(float)), 0.0, 1.0))
    stays, low = same[old].ravel(), (problem.pinned[:, None] == np.arange(hosts)).ravel().astype(float)
    at, proved = _solve(-stays, rules, low, (nodes, hosts), limit_s)
    if at is None or not proved:
        return at, proved
    # One more variable for each link, which is 1 where the link is cut.
    rules.append((sparse.csr_array(stays[None]), float((at == old).sum()), np.inf))
    wider = [
        (sparse.hstack([rows, sparse.csr_array((rows.shape[0], links))]), *ends) for rows, *ends in rules
    ]
    cut = sparse.kron(sparse.eye_array(links), np.ones((hosts, 1)))
    wider.append((sparse.hstack([sparse.kron(a - b, same), -cut]), -np.inf, 0.0))
    cost = np.concatenate([np.zeros(nodes * hosts), problem.weight])
    tidier, _ = _solve(cost, wider, np.pad(low, (0, links)), (nodes, hosts), min(limit_s, _TIE_LIMIT_S))
    return at if tidier is None else min(tidier, at, key=problem.score), True


def _solve(
    cost: Floats, rules: list[Any], low: Floats, shape: tuple[int, int], limit_s: float
) -> tuple[Indices | None, bool]:
    chosen = shape[0] * shape[1]
    result = milp(
        cost,
        constraints=[LinearConstraint(sparse.csr_array(rows), least, most) for rows, least, most in rules],
        integrality=(np.arange(len(cost)) < chosen).astype(int),
        bounds=Bounds(low, 1),
        options={"time_limit": limit_s, "mip_rel_gap": 0},
    )
    at = None if result.x is None else result.x[:chosen].reshape(shape).argmax(axis=1)
    return at, result.status in (_OPTIMAL, _INFEASIBLE)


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
