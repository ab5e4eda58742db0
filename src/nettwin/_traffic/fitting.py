"""A traffic model from captures or flow logs."""

import os
from collections.abc import Iterable, Iterator
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from nettwin._errors import InputError
from nettwin._files import StrPath
from nettwin._io.flows.read import read_flows
from nettwin._io.flows.table import FlowTable
from nettwin._traffic import MAX_CLUSTERS
from nettwin._traffic.clustering import cluster_hosts, host_features
from nettwin._traffic.model import Cluster, Pair, TrafficModel
from nettwin._traffic.sizes import fit_sizes
from nettwin._traffic.wavelet import wavelet_energy

MIN_HOSTS = 10
_FEW_FLOWS = 1000


def fit_traffic(
    files: StrPath | Iterable[StrPath], *, clusters: int | None = None, seed: int = 0
) -> TrafficModel:
    """Learn background traffic from captures, Zeek logs, nfdump's CSV or flow tables, taken as one trace.

    Hosts are put in `clusters` groups, by default as many as at the elbow of the error. The model holds no
    address and no file name.
    """
    if clusters is not None and not (isinstance(clusters, Integral) and 1 <= clusters <= MAX_CLUSTERS):
        raise InputError(f"clusters is {clusters!r}; give a whole number from 1 to {MAX_CLUSTERS}")
    if not (isinstance(seed, Integral) and 0 <= seed < 2**32):
        raise InputError(f"seed is {seed!r}; give a whole number from 0 to {2**32 - 1}")
    paths = [files] if isinstance(files, str | os.PathLike) else list(files)
    flows = read_flows(paths)
    source = str(paths[0]) if len(paths) == 1 else f"the {len(paths)} files"
    if flows.hosts < MIN_HOSTS:
        raise InputError(
            f"{source}: too few hosts to cluster: {flows.hosts}, where {MIN_HOSTS} are needed; record on a "
            "link that many hosts share (for the path between two hosts, use `nettwin fit`)"
        )
    if not flows.duration_s > 0:
        raise InputError(f"{source}: all flows start at one time, so they have no rate; use a longer trace")
    return fit_flows(flows, clusters, seed)


def fit_flows(flows: FlowTable, clusters: int | None = None, seed: int = 0) -> TrafficModel:
    """The model of flows that are in memory already."""
    features = host_features(flows)
    labels = cluster_hosts(features, clusters, seed)
    members = (features[labels == label] for label in range(labels.max() + 1))
    warnings = flows.warnings
    if len(flows.src) < _FEW_FLOWS:
        warnings += (f"the model rests on only {len(flows.src)} flows; a longer trace would be more typical",)
    quantiles = np.quantile(flows.size_bytes, np.linspace(0, 1, 201), method="inverted_cdf")
    return TrafficModel(
        duration_s=flows.duration_s,
        clusters=tuple(
            Cluster(len(rows), *np.expm1(rows.mean(axis=0)).round(2).tolist()) for rows in members
        ),
        pairs=tuple(_pairs(flows, labels, np.random.default_rng(seed))),
        size_quantiles_bytes=tuple(quantiles.tolist()),
        wavelet_energy=wavelet_energy(flows.start_s, flows.size_bytes, flows.duration_s),
        warnings=warnings,
    )


def _pairs(flows: FlowTable, labels: NDArray[np.int64], rng: np.random.Generator) -> Iterator[Pair]:
    codes = (labels[flows.src] * MAX_CLUSTERS + labels[flows.dst]).astype(np.uint16)
    groups = np.split(flows.size_bytes[np.argsort(codes, kind="stable")], np.bincount(codes).cumsum())
    for code, sizes in enumerate(groups):
        if len(sizes):
            yield fit_sizes(code // MAX_CLUSTERS, code % MAX_CLUSTERS, sizes, rng)
