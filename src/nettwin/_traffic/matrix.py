"""A traffic matrix: read from a file or derived from the topology, and checked against its links."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np
from scipy.sparse import csr_array

from nettwin._errors import InputError
from nettwin._files import StrPath
from nettwin._model.network.model import Topology
from nettwin._traffic.assignment import assign
from nettwin._traffic.matrix_file import read_rates
from nettwin._traffic.paths import Floats, Paths, find_paths, off_diagonal

_MIN_LOG_DEVIATION: Final = 1.0


@dataclass(frozen=True, eq=False)
class Matrix:
    """`mbps[r, s]` goes from `routers[r]` to `routers[s]`. The diagonal is ignored.

    A derived matrix has its `solver`, and the `gap`: the most, as a fraction, by which another assignment
    of the same rates could lower the highest utilisation.
    """

    routers: tuple[str, ...]
    mbps: Floats
    warnings: tuple[str, ...] = ()
    source: str = "the matrix"
    solver: str | None = None
    gap: float | None = None


def read_matrix(path: StrPath, topology: Topology, line: int | None = None) -> Matrix:
    """A table of `src,dst,mbps`, or a `line` (from 1; by default the first) of the Abilene data set."""
    routers, mbps, warnings = read_rates(path, topology, line)
    return Matrix(routers, mbps, warnings, str(path))


def derive_matrix(
    topology: Topology, routers: Sequence[str], *, utilisation: float, seed: int, paths: Paths | None = None
) -> Matrix:
    """Lognormal rates, assigned to spread the load, and scaled so that the busiest link has `utilisation`."""
    if not 0 < utilisation <= 1:
        raise InputError(
            f"the utilisation is {utilisation:g}; give a fraction above 0 and up to 1, such as 0.5"
        )
    paths = paths or find_paths(topology, routers)
    crossings, capacity = paths.crossings, paths.capacity_mbps
    usage = csr_array(
        ((1 / capacity)[crossings.indices], crossings.indices, crossings.indptr), crossings.shape
    )
    if not usage.data.any():
        raise InputError(
            f"no link between the access routers of {topology.source} has a rate, so utilisation means "
            "nothing; give the links rates, or give a matrix"
        )
    random = np.random.default_rng(seed)
    limited = capacity[np.isfinite(capacity)]
    deviation = max(np.sqrt(np.log1p(limited.var() / limited.mean() ** 2)), _MIN_LOG_DEVIATION)
    found = assign(usage, random.lognormal(0.0, deviation, usage.shape[0]), random)
    mbps = np.zeros((len(routers),) * 2)
    mbps[off_diagonal(len(routers))] = found.rates * utilisation / found.highest
    gap = max(1 - found.bound / found.highest, 0.0)
    return Matrix(tuple(routers), mbps, source="the derived matrix", solver=found.solver, gap=gap)


def check_capacity(topology: Topology, matrix: Matrix, paths: Paths, scale: float = 1.0) -> None:
    """Refuse a matrix that the links cannot carry at `scale`, naming the worst of them."""
    loads = paths.loads_mbps(matrix.mbps) * scale
    scaled = "" if scale == 1 else f" at scale {scale:g}"
    used = loads / paths.capacity_mbps
    if over := int((used > 1 + 1e-9).sum()):
        worst = int(used.argmax())
        edge = topology.edges[worst // 2]
        a, b = (edge.b, edge.a) if worst % 2 else (edge.a, edge.b)
        others = f", the worst of {over:,} overloaded directions" if over > 1 else ""
        raise InputError(
            f"{matrix.source} exceeds capacity{scaled}: it puts {loads[worst]:,.6g} Mbit/s on the "
            f"{paths.capacity_mbps[worst]:,.6g} Mbit/s link from {a!r} to {b!r}{others}; check its unit, "
            f"divide its rates by {np.ceil(used[worst] * 100) / 100:,.2f} or more, or raise the link's rate"
        )
