"""How like its source generated traffic is: in flow sizes, burstiness and the kinds of host on a link."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np

from nettwin._io.flows.table import FlowTable
from nettwin._trace.packets import Floats
from nettwin._traffic.clustering import cluster_hosts, host_features
from nettwin._traffic.generate.addresses import Hosts, Numbers
from nettwin._traffic.generate.flows import FlowBatch
from nettwin._traffic.model import TrafficModel
from nettwin._traffic.paths import Paths, off_diagonal
from nettwin._traffic.sizes import ks_distance
from nettwin._traffic.wavelet import wavelet_energy

SAMPLE_FLOWS: Final = 2_000_000
_FEWEST_HOSTS: Final = 10


@dataclass(frozen=True)
class Agreement:
    """How well the clusters found among the `hosts` on an edge agree with those that they were given."""

    edge: int
    hosts: int
    rand_index: float
    adjusted_rand_index: float


@dataclass(frozen=True)
class Quality:
    """Of the first `flows` flows. `wavelet_energy` is scaled to the source's rate of flows."""

    flows: int
    size_quantiles_bytes: Floats
    size_distance: float | None
    wavelet_energy: tuple[tuple[float, float], ...]
    agreements: tuple[Agreement, ...]


class Sample:
    """The first `SAMPLE_FLOWS` flows of a run, and their hosts."""

    def __init__(self, model: TrafficModel, hosts: Hosts, routers: int) -> None:
        self._model, self._hosts, self._routers = model, hosts, routers
        self._parts: list[tuple[Floats, Numbers, Numbers, Numbers, Numbers]] = []
        self.flows = 0

    @property
    def is_full(self) -> bool:
        return self.flows >= SAMPLE_FLOWS

    def add(self, batch: FlowBatch, ends: tuple[Numbers, Numbers]) -> None:
        if not self.is_full:
            cells = batch.src.astype(np.int64) * self._routers + batch.dst
            self._parts.append((batch.start_s, batch.bytes, cells, *ends))
            self.flows += len(batch)

    def quality(self, paths: Paths, edges: Sequence[int]) -> Quality | None:
        """With the Rand index of each of `edges` that has enough hosts. None if there was no flow."""
        if not self._parts:
            return None
        start_s, sizes, cells, src, dst = map(np.concatenate, zip(*self._parts, strict=True))
        model, span_s = self._model, float(start_s[-1])
        source = np.array(model.size_quantiles_bytes)
        source_per_s = sum(pair.flows for pair in model.pairs) / model.duration_s
        shift = float(np.log2(len(sizes) / span_s / source_per_s))
        agreements = []
        for edge in edges:
            seen = _crosses(paths, edge, self._routers)[cells]
            agreements.append(self._agreement(edge, start_s[seen], sizes[seen], src[seen], dst[seen]))
        return Quality(
            len(sizes),
            np.quantile(sizes, np.linspace(0, 1, len(source)), method="inverted_cdf").astype(np.float64),
            ks_distance(sizes, source) if len(source) else None,
            tuple((scale_s, energy - shift) for scale_s, energy in wavelet_energy(start_s, sizes, span_s)),
            tuple(filter(None, agreements)),
        )

    def _agreement(
        self, edge: int, start_s: Floats, sizes: Numbers, src: Numbers, dst: Numbers
    ) -> Agreement | None:
        """Cluster the hosts as `traffic fit` would, into as many clusters as they truly come from."""
        from sklearn.metrics import adjusted_rand_score, rand_score

        hosts, ends = np.unique(np.concatenate([src, dst]), return_inverse=True)
        if len(hosts) < _FEWEST_HOSTS:
            return None
        features = host_features(
            FlowTable(
                start_s=start_s,
                src=ends[: len(src)].astype(np.int32),
                dst=ends[len(src) :].astype(np.int32),
                size_bytes=sizes.astype(np.float64),
                hosts=len(hosts),
                duration_s=float(start_s[-1]),
            )
        )
        truth = self._hosts.cluster_of(hosts)
        kinds = len(np.unique(features[:: max(1, len(features) // 2000)], axis=0))
        found = cluster_hosts(features, min(len(np.unique(truth)), kinds))
        return Agreement(
            edge, len(hosts), float(rand_score(truth, found)), float(adjusted_rand_score(truth, found))
        )


def _crosses(paths: Paths, edge: int, routers: int) -> np.ndarray:
    """For each source and destination router, source-major, whether the route takes `edge` either way."""
    both_ways = np.zeros(len(paths.capacity_mbps))
    both_ways[2 * edge : 2 * edge + 2] = 1
    crosses = np.zeros(routers**2, bool)
    crosses[off_diagonal(routers).ravel()] = paths.crossings @ both_ways > 0
    return crosses
