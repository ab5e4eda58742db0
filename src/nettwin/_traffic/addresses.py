"""Synthetic hosts for the ends of flows, with addresses from the private range 10.0.0.0/8."""

from typing import Final

import numpy as np
from numpy.typing import NDArray

from nettwin._errors import InputError
from nettwin._traffic.generate import FlowBatch
from nettwin._traffic.model import TrafficModel
from nettwin._traffic.placement import Placement

Numbers = NDArray[np.int64]

_PER_SUBNET: Final = 254  # no address ends in .0 or .255
MAX_HOSTS: Final = _PER_SUBNET << 16
_FIRST_ADDRESS: Final = (10 << 24) + 1


class Hosts:
    """Hosts numbered by router, then by cluster.

    A router has as many hosts of a cluster as keep each of them as busy as in the source, so more load
    means more hosts. Past `MAX_HOSTS` they get busier instead.
    """

    def __init__(self, model: TrafficModel, placement: Placement, scale: float, seed: int) -> None:
        self._clusters = len(model.clusters)
        self._ends = np.array([(pair.src, pair.dst) for pair in model.pairs]).T
        ends_per_s = np.zeros((len(placement.routers), self._clusters))
        source_ends = np.zeros(self._clusters)
        for number, pair in enumerate(model.pairs):
            rates = placement.rates(number) * scale
            for cluster, axis in ((pair.src, 1), (pair.dst, 0)):
                ends_per_s[:, cluster] += rates.sum(axis=axis)
                source_ends[cluster] += pair.flows
        hosts_per_end = [cluster.hosts for cluster in model.clusters] / np.maximum(source_ends, 1)
        wanted = (ends_per_s * model.duration_s * hosts_per_end).ravel()
        if (room := MAX_HOSTS - wanted.size) <= 0:
            raise InputError(f"too many routers and clusters for {MAX_HOSTS:,} addresses; name fewer routers")
        wanted *= room / max(wanted.sum(), room)
        self._counts = np.maximum(np.rint(wanted), wanted > 0).astype(np.int64)
        self._firsts = self._counts.cumsum() - self._counts
        # A stream of its own, so that asking for addresses does not change the flows.
        self._rng = np.random.default_rng([seed, 1])

    def __len__(self) -> int:
        return int(self._counts.sum())

    def choose(self, batch: FlowBatch) -> tuple[Numbers, Numbers]:
        """The source and destination host of each flow: any host of its router and cluster."""
        src, dst = (
            self._any_of(routers * self._clusters + clusters[batch.pair])
            for routers, clusters in zip((batch.src, batch.dst), self._ends, strict=True)
        )
        return src, dst

    def cluster_of(self, hosts: Numbers) -> Numbers:
        return (self._firsts.searchsorted(hosts, side="right") - 1) % self._clusters

    def _any_of(self, groups: Numbers) -> Numbers:
        offsets = (self._rng.random(len(groups)) * self._counts[groups]).astype(np.int64)
        return np.asarray(self._firsts[groups] + offsets)


def address_numbers(hosts: Numbers) -> Numbers:
    """Each host's IPv4 address, as an integer."""
    subnets, rest = np.divmod(hosts, _PER_SUBNET)
    return np.asarray(_FIRST_ADDRESS + (subnets << 8) + rest, np.int64)
