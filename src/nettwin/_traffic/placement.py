"""Place a traffic model on a network: where each cluster's hosts are, and how often each flow starts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Final, Literal, get_args

import numpy as np

from nettwin._errors import InputError
from nettwin._model.network.model import Topology
from nettwin._traffic.matrix import Matrix, check_capacity, derive_matrix
from nettwin._traffic.model import TrafficModel
from nettwin._traffic.paths import Floats, check_routers, default_access, find_paths, off_diagonal
from nettwin._traffic.shares import spread_clusters
from nettwin._units import BYTES_PER_MBIT

Method = Literal["matrix", "paper", "uniform"]

_BLEND: Final = 0.02
_FITTING_STEPS: Final = 2_000
_NOTABLE: Final = 0.01


@dataclass(frozen=True)
class Report:
    """`gap` and `solver` are those of a derived matrix, and `highest_utilisation` is the expected one.

    `violation` is the largest fraction, of the hosts, the bytes sent or the bytes received, that the shares
    put on the wrong routers. `matrix_error` is the fraction of the expected bytes between the wrong routers.
    """

    gap: float | None
    solver: str | None
    violation: float
    highest_utilisation: float
    matrix_error: float


@dataclass(frozen=True, eq=False)
class Placement:
    """Flows of `model.pairs[p]` start `flows_per_s[p]` times a second, between routers drawn by `weights(p)`.

    `shares[c, r]` is the fraction of cluster c's hosts at router r. `mbps` is the expected traffic between
    routers, and `loads_mbps` and `capacity_mbps` are by direction of the topology.
    """

    model: TrafficModel
    matrix: Matrix
    method: Method
    shares: Floats
    coupling: Floats
    flows_per_s: Floats
    mbps: Floats
    loads_mbps: Floats
    capacity_mbps: Floats
    report: Report
    warnings: tuple[str, ...] = ()

    @property
    def routers(self) -> tuple[str, ...]:
        return self.matrix.routers

    def weights(self, p: int) -> Floats:
        """The chance of each source and destination router for a flow of `model.pairs[p]`."""
        pair = self.model.pairs[p]
        weights = np.outer(self.shares[pair.src], self.shares[pair.dst]) * self.coupling
        return np.asarray(weights / weights.sum())

    def rates(self, p: int) -> Floats:
        """Flows of `model.pairs[p]` a second, from each router to each other."""
        return self.weights(p) * float(self.flows_per_s[p])


def place(
    model: TrafficModel,
    topology: Topology,
    *,
    matrix: Matrix | None = None,
    method: Method = "matrix",
    access: Sequence[str] | None = None,
    densities: Mapping[str, float] | None = None,
    utilisation: float = 0.5,
    scale: float = 1.0,
    seed: int = 0,
) -> Placement:
    """Without `matrix`, one is derived that loads the busiest link to `utilisation`.

    Every method carries the matrix's total and keeps the model's proportions of flows. "matrix" matches each
    entry, "paper" draws the two ends independently by the shares, and "uniform" draws them evenly.
    A matrix must fit the links, either as it is or at the `scale` at which flows will be drawn.
    """
    if method not in get_args(Method):
        raise InputError(f"there is no placement {method!r}; choose matrix, paper or uniform")
    demand = _demand(model)
    routers = tuple(access) if access is not None else matrix.routers if matrix else default_access(topology)
    check_routers(topology, routers)
    density = _density(routers, densities)
    paths = find_paths(topology, routers)
    if matrix is None:
        matrix = derive_matrix(topology, routers, utilisation=utilisation, seed=seed, paths=paths)
    matrix = _among(matrix, routers)
    shrink = scale if isinstance(scale, int | float) and 0 < scale < 1 else 1.0
    check_capacity(topology, matrix, paths, shrink)

    total_mbps = float(matrix.mbps.sum())
    wanted, mix = matrix.mbps / total_mbps, demand / demand.sum()
    hosts = np.array([cluster.hosts for cluster in model.clusters])
    by_cluster = np.stack([hosts / hosts.sum(), mix.sum(axis=1), mix.sum(axis=0)])
    by_router = np.stack([density, wanted.sum(axis=1), wanted.sum(axis=0)])
    shares = _shares(method, by_cluster, by_router)
    coupling = _fit_coupling(mix, shares, wanted) if method == "matrix" else 1 - np.eye(len(routers))
    mbps = _uncoupled(mix, shares, coupling) * coupling * total_mbps
    loads = paths.loads_mbps(mbps)
    violations = np.abs(by_cluster @ shares - by_router).sum(axis=1) / 2
    highest = float((loads / paths.capacity_mbps).max()) * shrink
    error = float(np.abs(mbps / total_mbps - wanted).sum() / 2)
    report = Report(matrix.gap, matrix.solver, float(violations.max()), highest, error)
    flows_per_s = np.array([pair.flows for pair in model.pairs]) * total_mbps * BYTES_PER_MBIT / demand.sum()
    warnings = (*matrix.warnings, *_warnings(method, report, violations, densities is not None))
    return Placement(
        model,
        matrix,
        method,
        shares,
        coupling,
        flows_per_s,
        mbps,
        loads,
        paths.capacity_mbps,
        report,
        warnings,
    )


def _demand(model: TrafficModel) -> Floats:
    """Bytes from each cluster to each."""
    demand = np.zeros((len(model.clusters),) * 2)
    for pair in model.pairs:
        demand[pair.src, pair.dst] += pair.flows * pair.mean_bytes
    if not demand.any():
        raise InputError("the traffic model has no flow with any bytes; fit it to a trace that has some")
    return demand


def _density(routers: Sequence[str], densities: Mapping[str, float] | None) -> Floats:
    """Each router's fraction of the users. One that `densities` leaves out counts 1."""
    given = densities or {}
    for name, value in given.items():
        if name not in routers:
            raise InputError(
                f"a density is given for {name!r}, which is not an access router; "
                f"name one of those, such as {', '.join(routers[:3])}"
            )
        if not 0 <= value < math.inf:
            raise InputError(f"the density of {name!r} is {value:g}; give a number of 0 or more")
    density = np.array([given.get(name, 1.0) for name in routers], dtype=np.float64)
    if not density.any():
        raise InputError("every density is 0; give at least one router some users")
    density /= density.max()
    return np.asarray(density / density.sum())


def _among(matrix: Matrix, routers: tuple[str, ...]) -> Matrix:
    """The part of `matrix` that is between two different `routers`."""
    numbers = {name: number for number, name in enumerate(matrix.routers)}
    whole = np.where(off_diagonal(len(numbers)), matrix.mbps, 0.0)
    rows = [numbers.get(name, -1) for name in routers]
    mbps = np.pad(whole, (0, 1))[np.ix_(rows, rows)]
    if not mbps.any():
        raise InputError(f"{matrix.source} has no traffic between the access routers; choose among its nodes")
    warnings = matrix.warnings
    if (lost := 1 - mbps.sum() / whole.sum()) > 1e-9:
        warnings += (f"{100 * lost:.3g}% of {matrix.source} is not between access routers, and is left out",)
    return replace(matrix, routers=routers, mbps=mbps, warnings=warnings)


def _shares(method: Method, by_cluster: Floats, by_router: Floats) -> Floats:
    if method == "uniform":
        return np.full((by_cluster.shape[1], by_router.shape[1]), 1 / by_router.shape[1])
    shares = spread_clusters(by_cluster, by_router)
    if method == "paper":
        return shares
    # With a little of every cluster wherever there is traffic, the whole matrix can always be matched.
    return np.asarray((1 - _BLEND) * shares + _BLEND * by_router[1:].mean(axis=0))


def _uncoupled(mix: Floats, shares: Floats, coupling: Floats) -> Floats:
    """Times `coupling`, the fraction of bytes between routers when each pair of clusters has `mix`."""
    return np.asarray(shares.T @ (mix / (shares @ coupling @ shares.T)) @ shares)


def _fit_coupling(mix: Floats, shares: Floats, wanted: Floats) -> Floats:
    """Iterative proportional fitting, in turn to the bytes between clusters and those between routers."""
    coupling = wanted
    for _ in range(_FITTING_STEPS):
        uncoupled = _uncoupled(mix, shares, coupling)
        if np.abs(uncoupled * coupling - wanted).sum() < 1e-8:
            break
        coupling = wanted / uncoupled
        coupling /= coupling.max()
    return coupling


def _warnings(method: Method, report: Report, violations: Floats, has_densities: bool) -> list[str]:
    warnings = []
    if has_densities and method == "uniform":
        warnings.append("the uniform placement ignores the densities")
    elif has_densities and violations[0] > 2 * _BLEND:
        warnings.append(
            f"the densities and the matrix cannot both be met: {100 * violations[0]:.0f}% of the hosts "
            "are at other routers than the densities say"
        )
    if method == "paper" and report.violation > _NOTABLE:
        warnings.append(
            "the clusters cannot meet every router's users and traffic; "
            f"the least violation misplaces {100 * report.violation:.0f}%"
        )
    if method == "matrix" and report.matrix_error > _NOTABLE:
        warnings.append(f"{100 * report.matrix_error:.0f}% of the bytes could not be fitted to the matrix")
    if report.highest_utilisation > 1 + 1e-6:
        warnings.append(
            f"the {method} placement loads a link to {100 * report.highest_utilisation:.0f}% of its "
            "capacity; the matrix placement would not"
        )
    return warnings
