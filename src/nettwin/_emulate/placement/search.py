"""A first placement: grow a region on each host, then move and swap nodes while that lowers the cost."""

from typing import Final

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from nettwin._emulate.placement.problem import Indices, Problem
from nettwin._trace.packets import Floats

_MOST_STARTS: Final = 24
_NODES_OVER_ALL_STARTS: Final = 3000
_PRICE_ROUNDS: Final = 5
_MOST_SWEEPS: Final = 8


def search(problem: Problem) -> tuple[Indices, bool]:
    """The best of several seeded starts, and whether it fits. An overfull underlay link's price rises."""
    rng = np.random.default_rng(0)
    weights, rates = _adjacency(problem, problem.weight), _adjacency(problem, problem.weight - 1)
    found = []
    for start in range(min(_MOST_STARTS, max(2, _NODES_OVER_ALL_STARTS // max(len(problem.nodes), 1)))):
        hosts = (
            rng.permutation(len(problem.hosts)) if start % 2 else np.argsort(-problem.capacity, stable=True)
        )
        at = _grow(problem, weights, hosts, rng)
        prices = np.zeros(len(problem.limit_mbps))
        for attempt in range(_PRICE_ROUNDS):
            # The small price of a hop settles ties in favour of hosts that are near each other.
            _improve(problem, at, weights, rates, problem.between_hosts(prices + 1e-3))
            found.append((problem.score(at), at.copy()))
            if not found[-1][0][0]:
                break
            prices += 4.0**attempt * (problem.load_mbps(at) > problem.limit_mbps)
        if found[-1][0] == (0, 0):
            break
    (excess_mbps, _), best = min(found, key=lambda one: one[0])
    return best, not excess_mbps


def evacuate(problem: Problem, old: Indices, barred: NDArray[np.bool_]) -> Indices | None:
    """A placement on hosts that all reach each other, for a network too large to solve; None if none fits.

    Hosts with pins are kept, then those cut off from the fewest nodes. Other nodes join their neighbours.
    """
    count, pinned = len(problem.hosts), problem.pinned >= 0
    at = np.where(pinned, problem.pinned, old)
    held = np.bincount(at, minlength=count)
    kept = np.zeros(count, dtype=np.bool_)
    for host in np.lexsort((-held, barred @ held, ~np.isin(np.arange(count), problem.pinned))):
        kept[host] = not barred[host, kept].any()
    room = np.where(kept, problem.capacity, 0)
    if room.sum() < len(at) or not kept[at[pinned]].all():
        return None
    for node in np.argsort(~pinned, kind="stable"):
        if room[at[node]] > 0:
            room[at[node]] -= 1
        else:
            at[node] = -1
    weights = _adjacency(problem, problem.weight)
    for node in np.flatnonzero(at < 0).tolist():
        others, values = _row(weights, node)
        pull = np.bincount(at[others] + 1, values, count + 1)[1:]
        at[node] = np.where(room > 0, pull, -1.0).argmax()
        room[at[node]] -= 1
    return at


def _adjacency(problem: Problem, values: Floats) -> "csr_array[np.float64]":
    ends = np.concatenate([problem.a, problem.b]), np.concatenate([problem.b, problem.a])
    return csr_array((np.tile(values, 2), ends), shape=(len(problem.nodes),) * 2)


def _row(matrix: "csr_array[np.float64]", node: int) -> tuple[Indices, Floats]:
    span = slice(matrix.indptr[node], matrix.indptr[node + 1])
    return matrix.indices[span].astype(np.intp), matrix.data[span]


def _grow(
    problem: Problem, weights: "csr_array[np.float64]", hosts: Indices, rng: np.random.Generator
) -> Indices:
    """Fill one host after another, always with the neighbour that adds least to the cut."""
    at = problem.pinned.copy()
    jitter = rng.random(len(at)) * 1e-6
    for host in hosts:
        pull, outward = weights @ (at == host).astype(float), weights @ (at < 0).astype(float)
        for _ in range(min(problem.capacity[host] - (at == host).sum(), (at < 0).sum())):
            gain = np.where(pull > 0, pull - outward, -1e6) + jitter
            node = int(np.where(at < 0, gain, -np.inf).argmax())
            at[node] = host
            others, values = _row(weights, node)
            pull[others] += values
            outward[others] -= values
    return at


def _improve(
    problem: Problem,
    at: Indices,
    weights: "csr_array[np.float64]",
    rates: "csr_array[np.float64]",
    prices: Floats,
) -> None:
    """Change `at` in place. `cost[n, h]` is what node n's links would cost with it on host h."""
    apart, everyone, free = 1 - np.eye(len(problem.hosts)), np.arange(len(at)), problem.pinned < 0
    cost = np.asarray(weights @ apart[at]) + np.asarray(rates @ prices[at])
    room = problem.capacity - np.bincount(at, minlength=len(problem.hosts))

    def move(node: int, host: int) -> None:
        others, values = _row(weights, node)
        cost[others] += np.outer(values, apart[host] - apart[at[node]])
        cost[others] += np.outer(_row(rates, node)[1], prices[host] - prices[at[node]])
        room[at[node]] += 1
        room[host] -= 1
        at[node] = host

    for _ in range(_MOST_SWEEPS):
        before = at.copy()
        for node in np.flatnonzero(free).tolist():
            home = int(at[node])
            change = cost[node] - cost[node, home]
            if change.min() > -1e-9:
                continue
            moves = np.where(room > 0, change, np.inf)
            swaps = np.where(free, change[at] + cost[:, home] - cost[everyone, at], np.inf)
            # A link between the two that swap stays cut, though each side counted it as saved.
            others, values = _row(weights, node)
            swaps[others] += 2 * (values * apart[home, at[others]])
            swaps[others] += 2 * (_row(rates, node)[1] * prices[home, at[others]])
            if moves.min() <= swaps.min() and moves.min() < -1e-9:
                move(node, int(moves.argmin()))
            elif swaps.min() < -1e-9:
                other = int(swaps.argmin())
                move(node, int(at[other]))
                move(other, home)
        if (at == before).all():
            return
