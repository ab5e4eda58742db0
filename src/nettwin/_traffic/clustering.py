"""Hosts in clusters, by k-means on the logarithms of their flows, peers, bytes sent and bytes received."""

import numpy as np
from numpy.typing import NDArray
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

from nettwin._errors import InputError
from nettwin._io.flows.table import FlowTable
from nettwin._trace.packets import Floats

_MOST_AT_ELBOW = 16
_SAMPLE_HOSTS = 20_000
_STARTS = 4
# Halving a normal cloud gives a gap of 1.3, and halving an even one 1.7.
_CLEAR_GAP = 2.0
_TIGHT_SPREAD = np.log(2)


def host_features(flows: FlowTable) -> Floats:
    """A row for each host: ln(1 + x) of its flows, peers, bytes sent and bytes received."""
    hosts, src, dst = flows.hosts, flows.src, flows.dst
    links = np.sort(np.minimum(src, dst).astype(np.int64) * hosts + np.maximum(src, dst))
    low, high = np.divmod(links[np.diff(links, prepend=-1) > 0], hosts)
    columns = (
        np.bincount(src, minlength=hosts) + np.bincount(dst[dst != src], minlength=hosts),
        np.bincount(low, minlength=hosts) + np.bincount(high[high != low], minlength=hosts),
        np.bincount(src, flows.size_bytes, hosts),
        np.bincount(dst, flows.size_bytes, hosts),
    )
    features: Floats = np.log1p(np.column_stack(columns))
    return features


def cluster_hosts(features: Floats, clusters: int | None = None, seed: int = 0) -> NDArray[np.int64]:
    """Each host's cluster, the most populous being 0. Without `clusters`, their number is at the elbow."""
    # In an order of their own, so that neither the addresses nor the order of the file affect the result.
    order = np.lexsort(features.T)
    points = features[order]
    kinds = points[np.r_[True, np.diff(points, axis=0).any(axis=1)]]
    if clusters is not None and clusters > len(kinds):
        raise InputError(
            f"too few hosts for {clusters} clusters: of {len(points):,} hosts, only {len(kinds):,} differ "
            "in their traffic; ask for fewer clusters, or use a longer trace"
        )
    # Threads spin on a busy machine, and the order of their sums would make the result vary.
    with threadpool_limits(1):
        found = _k_means(points, kinds, clusters, seed)
    ranks = np.argsort(np.argsort(-np.bincount(found), kind="stable"))
    labels = np.empty(len(points), np.int64)
    labels[order] = ranks[found]
    return labels


def _k_means(points: Floats, kinds: Floats, clusters: int | None, seed: int) -> NDArray[np.int32]:
    """Centres are sought on a sample, and refined on all hosts."""
    sample = _sample(points, kinds, seed)
    most = max(1, min(_MOST_AT_ELBOW, len(kinds), len(points) // 2))
    tried = range(1, most + 1) if clusters is None else [clusters]
    fits = [KMeans(k, n_init=_STARTS, random_state=seed).fit(sample) for k in tried]
    apart = [fit for fit in fits if _stand_apart(sample, fit.labels_, fit.cluster_centers_)]
    chosen = apart[-1] if apart else fits[_elbow(np.array([fit.inertia_ for fit in fits]))]
    centres = chosen.cluster_centers_
    found: NDArray[np.int32] = KMeans(len(centres), init=centres, n_init=1, max_iter=50).fit_predict(points)
    return found


def _sample(points: Floats, kinds: Floats, seed: int) -> Floats:
    """Hosts at random, and a spread of the distinct ones, lest nearly all be alike, as in a scan."""
    if len(points) <= _SAMPLE_HOSTS:
        return points
    drawn = np.random.default_rng(seed).choice(points, _SAMPLE_HOSTS, replace=False)
    return np.concatenate([drawn, kinds[:: max(1, len(kinds) // 64)]])


def _stand_apart(points: Floats, labels: NDArray[np.int32], centres: Floats) -> bool:
    """Whether the clusters are tight, with clear space between any two. The elbow can miss such groups.

    A gap is the distance between two centres, over the sum of the two deviations along that line.
    """
    offsets = points - centres[labels]
    if (
        len(centres) < 2
        or np.bincount(labels, minlength=len(centres)).min() < 1
        or offsets.std() > _TIGHT_SPREAD
    ):
        return False
    lines = centres[:, None] - centres
    spreads = np.array([(offsets[labels == at] @ toward.T).std(axis=0) for at, toward in enumerate(lines)])
    return bool(((lines**2).sum(axis=2) >= _CLEAR_GAP * (spreads + spreads.T)).all())


def _elbow(errors: Floats) -> int:
    """Where the logarithm of the error lies farthest below its chord, or where the error vanishes."""
    if (vanished := errors <= 1e-9 * errors[0] + 1e-12).any():
        return int(vanished.argmax())
    if len(errors) < 3:
        return len(errors) - 1
    logs = np.log(errors)
    return int((np.linspace(logs[0], logs[-1], len(logs)) - logs).argmax())
