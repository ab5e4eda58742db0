"""Give each pair of routers one of the sampled rates, so that the highest utilisation is low.

`usage` has a row for each pair and a column for each direction: the utilisation that one Mbit/s causes.
All effort is counted in steps, not seconds, so that a seed gives the same result on a busy machine.
"""

from dataclasses import dataclass
from typing import Final, TypeAlias

import numpy as np
from scipy import sparse

from nettwin._traffic.paths import Floats

Usage: TypeAlias = "sparse.csr_array[np.float64]"

_MILP_PAIRS: Final = 30
_MILP_NODES: Final = 500
_MILP_SECONDS: Final = 60.0
_SWAP_CELLS: Final = 200_000
_SHARPNESS: Final = (8.0, 30.0, 100.0, 300.0)
_CLOSE: Final = 1e-6


@dataclass(frozen=True, eq=False)
class Assignment:
    """The rate of each pair. No assignment has a highest utilisation below `bound`."""

    rates: Floats
    highest: float
    bound: float
    solver: str


def assign(usage: Usage, rates: Floats, random: np.random.Generator) -> Assignment:
    """Local search, and then the integer programme where it is small enough to help."""
    found = search(usage, rates, random)
    if len(rates) > _MILP_PAIRS or found.highest <= found.bound * (1 + _CLOSE):
        return found
    exact = solve_exactly(usage, rates)
    if exact is None:
        return found
    best = exact if exact.highest <= found.highest * (1 + _CLOSE) else found
    return Assignment(best.rates, best.highest, max(exact.bound, found.bound), best.solver)


def search(usage: Usage, rates: Floats, random: np.random.Generator) -> Assignment:
    """Start from the best assignment that the bound met, re-sort blocks of pairs, then swap single ones."""
    bound, placed = _price_links(usage, np.sort(rates))
    for improve in (_sort_blocks, _swap_pairs):
        for sharpness in _SHARPNESS:
            if _highest(usage, placed) > bound * (1 + _CLOSE):
                tried = improve(usage, placed.copy(), sharpness, random)
                placed = min(placed, tried, key=lambda option: _highest(usage, option))
    return Assignment(placed, _highest(usage, placed), bound, "local search")


def solve_exactly(usage: Usage, rates: Floats, nodes: int = _MILP_NODES) -> Assignment | None:
    """HiGHS on one binary for each pair and rate; None if it found nothing or ran out of time."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    count = len(rates)
    unit = _highest(usage, rates)
    loads = np.kron(usage.T.toarray() / unit, rates)
    once = np.vstack([np.kron(np.eye(count), np.ones(count)), np.kron(np.ones(count), np.eye(count))])
    binary = np.append(np.ones(count * count, dtype=int), 0)
    result = milp(
        1.0 - binary,
        integrality=binary,
        bounds=Bounds(0, np.where(binary, 1, np.inf)),
        constraints=[
            LinearConstraint(np.column_stack([loads, -np.ones(len(loads))]), -np.inf, 0),
            LinearConstraint(np.column_stack([once, np.zeros(len(once))]), 1, 1),
        ],
        options={"node_limit": nodes, "time_limit": _MILP_SECONDS, "mip_rel_gap": _CLOSE},
    )
    if result.x is None or "Time limit" in result.message:
        return None
    placed = rates[result.x[:-1].reshape(count, count).argmax(axis=1)]
    return Assignment(placed, _highest(usage, placed), (result.mip_dual_bound or 0.0) * unit, "MILP")


def _loads(usage: Usage, placed: Floats) -> Floats:
    return np.asarray(usage.T @ placed)


def _highest(usage: Usage, placed: Floats) -> float:
    return float(_loads(usage, placed).max())


def _cheapest(prices: Floats, ascending: Floats) -> Floats:
    """The largest rates go to the pairs with the lowest prices, which minimises the total price."""
    placed = np.empty_like(ascending)
    placed[np.argsort(-prices, kind="stable")] = ascending
    return placed


def _price_links(usage: Usage, ascending: Floats) -> tuple[float, Floats]:
    """A lower bound, and the best assignment met on the way to it.

    The highest utilisation is at least any weighted mean of utilisations, whose minimum a sort finds.
    Weight moves to the links that stay hot. The largest rate must also cross some pair's narrowest link.
    """
    bound = float(ascending[-1] * np.maximum.reduceat(usage.data, usage.indptr[:-1]).min())
    best, lowest = ascending, np.inf
    even = _loads(usage, np.ones(len(ascending)))
    scores = 8 * even / even.max()
    for step in range(int(np.clip(5e8 / usage.nnz, 10, 300))):
        weights = np.exp(scores - scores.max())
        weights /= weights.sum()
        placed = _cheapest(np.asarray(usage @ weights), ascending)
        loads = _loads(usage, placed)
        bound = max(bound, float(weights @ loads))
        if loads.max() < lowest:
            best, lowest = placed, loads.max()
        scores += 3 * loads / loads.max() / np.sqrt(1 + step / 4)
    return bound, best


def _heat(loads: Floats, sharpness: float) -> Floats:
    """Each link's term in a smooth stand-in for the maximum; `loads` are fractions of about that maximum."""
    return np.exp(np.minimum(sharpness * (loads - 1), 50))


def _sort_blocks(usage: Usage, placed: Floats, sharpness: float, random: np.random.Generator) -> Floats:
    """Re-sort the rates of random pairs by the heat of their routes. The block grows while that helps."""
    loads = _loads(usage, placed)
    size, largest = 16.0, min(len(placed), 20_000)
    for _ in range(int(np.clip(len(placed), 100, 1000))):
        top = loads.max()
        heat = _heat(loads / top, sharpness)
        block = random.choice(len(placed), min(int(size), largest), replace=False)
        rows = usage[block]
        moved = _cheapest(np.asarray(rows @ heat), np.sort(placed[block]))
        after = loads + _loads(rows, moved - placed[block])
        if _heat(after / top, sharpness).sum() <= heat.sum():
            placed[block], loads, size = moved, after, min(size * 1.3, largest)
        else:
            size = max(size * 0.8, 3)
    return placed


def _swap_pairs(usage: Usage, placed: Floats, sharpness: float, random: np.random.Generator) -> Floats:
    """Give a pair on the hottest link its best exchange of rates. Only small networks need steps so fine."""
    if usage.shape[0] * usage.shape[1] > _SWAP_CELLS:
        return placed
    rows = usage.toarray()
    loads = placed @ rows
    best, lowest, stuck = placed.copy(), loads.max(), 0
    for _ in range(min(600, 20_000_000 // rows.size)):
        crossing = np.flatnonzero(rows[:, loads.argmax()])
        one = random.choice(crossing)
        after = loads + (placed - placed[one])[:, None] * (rows[one] - rows)
        other = _heat(after / loads.max(), sharpness).sum(axis=1).argmin()
        stuck = stuck + 1 if placed[other] == placed[one] else 0
        if stuck > 2 * len(crossing):  # a local minimum, left by a random exchange
            other, stuck = random.choice(len(placed)), 0
        placed[[one, other]], loads = placed[[other, one]], after[other]
        if loads.max() < lowest:
            best, lowest = placed.copy(), loads.max()
    return best
