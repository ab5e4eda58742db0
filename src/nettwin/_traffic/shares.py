"""Spread each cluster's hosts over the routers by a quadratic programme."""

from typing import Any, Final

import numpy as np
from scipy import sparse

from nettwin._errors import NettwinError
from nettwin._traffic.paths import Floats

_PENALTY: Final = 1e5  # of a squared violation, against 1 for the squared distance from an even spread


def spread_clusters(by_cluster: Floats, by_router: Floats) -> Floats:
    """Shares (cluster by router), as even as may be, such that `by_cluster @ shares` is `by_router`.

    Each row of the two tables is one quantity (hosts, bytes sent, bytes received) in fractions of its total.
    Where no shares can meet them all, the sum of squared violations is least.
    """
    import clarabel

    clusters, routers = by_cluster.shape[1], by_router.shape[1]
    count, slacks = clusters * routers, by_router.size
    # The unknowns are the shares times the number of routers, which keeps them near 1, then the violations.
    blocks: list[list[Any]] = [
        [sparse.kron(np.eye(clusters), np.ones((1, routers)) / routers), None],
        [sparse.kron(by_cluster, sparse.identity(routers)), -sparse.identity(slacks)],
        [-sparse.identity(count), None],
    ]
    rows = sparse.csc_matrix(sparse.bmat(blocks))
    rows.eliminate_zeros()
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.direct_solve_method = "qdldl"  # one thread, so the same result every time
    solution = clarabel.DefaultSolver(
        sparse.diags(np.repeat([1 / _PENALTY**0.5, _PENALTY**0.5], [count, slacks]), format="csc"),
        np.zeros(count + slacks),
        rows,
        np.concatenate([np.ones(clusters), by_router.ravel() * routers, np.zeros(count)]),
        [clarabel.ZeroConeT(clusters + slacks), clarabel.NonnegativeConeT(count)],
        settings,
    ).solve()
    if not str(solution.status).endswith("Solved"):
        raise NettwinError(f"the clusters could not be placed ({solution.status}); use the uniform placement")
    # No share is quite zero, so that two clusters on one router still have flows that cross the network.
    shares = np.maximum(np.reshape(solution.x[:count], (clusters, routers)), 1e-9)
    return np.asarray(shares / shares.sum(axis=1, keepdims=True))
