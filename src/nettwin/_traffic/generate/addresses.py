"""Synthetic hosts for the ends of flows, with addresses from the private range 10.0.0.0/8."""

from typing import Final

import numpy as np
from numpy.typing import NDArray

from nettwin._errors import InputError
from nettwin._trace.packets import Floats
from nettwin._traffic.generate.flows import FlowBatch
from nettwin._traffic.model import TrafficModel
from nettwin._traffic.placement import Placement

Numbers = NDArray[np.int64]

_PER_SUBNET: Final = 254  # no address ends in .0 or .255
MAX_HOSTS: Final = _PER_SUBNET << 16
_FIRST_ADDRESS: Final = (10 << 24) + 1


class Hosts:
    """Hosts numbered by router, then by cluster.

    A router has as many hosts of a cluster as keep each of them as busy as in the source, so more load
    means more hosts. Past `MAX_HOSTS` they get busier instead. A host deals with at most as many other
    routers as its cluster's typical host has peers.
    """

    def __init__(self, model: TrafficModel, placement: Placement, scale: float, seed: int) -> None:
        self._clusters = len(model.clusters)
        self._ends = np.array([(pair.src, pair.dst) for pair in model.pairs]).T
        self._peers = np.maximum(np.rint([cluster.peers for cluster in model.clusters]), 1)
        routers = len(placement.routers)
        self._arcs = np.zeros((routers, self._clusters, routers + 1), np.float32)
        source_ends = np.zeros(self._clusters)
        for number, pair in enumerate(model.pairs):
            rates = placement.rates(number) * scale
            for cluster, by_far_router in ((pair.src, rates), (pair.dst, rates.T)):
                self._arcs[:, cluster, 1:] += by_far_router.cumsum(axis=1)
                source_ends[cluster] += pair.flows
        ends_per_s = self._arcs[:, :, -1].astype(np.float64)
        self._arcs /= np.where(ends_per_s > 0, ends_per_s, 1)[:, :, None]
        hosts_per_end = [cluster.hosts for cluster in model.clusters] / np.maximum(source_ends, 1)
        wanted = (ends_per_s * model.duration_s * hosts_per_end).ravel()
        if (room := MAX_HOSTS - wanted.size) <= 0:
            raise InputError(f"too many routers and clusters for {MAX_HOSTS:,} addresses; name fewer routers")
        wanted *= room / max(wanted.sum(), room)
        self._counts = np.maximum(np.rint(wanted), 1).astype(np.int64)
        self._firsts = self._counts.cumsum() - self._counts
        # A stream of its own, so that asking for addresses does not change the flows.
        self._rng = np.random.default_rng([seed, 1])

    def __len__(self) -> int:
        return int(self._counts.sum())

    def choose(self, batch: FlowBatch) -> tuple[Numbers, Numbers]:
        """The source and destination host of each flow. One draw serves both, so that hosts meet again."""
        draws = self._rng.random(len(batch))
        src_cluster, dst_cluster = self._ends[:, batch.pair]
        return (
            self._host(batch.src, src_cluster, batch.dst, draws),
            self._host(batch.dst, dst_cluster, batch.src, draws),
        )

    def cluster_of(self, hosts: Numbers) -> Numbers:
        return np.asarray((self._firsts.searchsorted(hosts, side="right") - 1) % self._clusters)

    def _host(
        self, at: NDArray[np.int32], cluster: Numbers, far: NDArray[np.int32], draws: Floats
    ) -> Numbers:
        """A group's hosts stand in a ring, of which each far router has an arc as long as its share.

        The ring is turned by one of as many steps as a host has peers, so a host lies in that many arcs.
        """
        low, high = self._arcs[at, cluster, far], self._arcs[at, cluster, far + 1]
        peers = self._peers[cluster]
        places = low + draws * (high - low) + np.floor(self._rng.random(len(draws)) * peers) / peers
        groups = at * self._clusters + cluster
        counts = self._counts[groups]
        return np.asarray(self._firsts[groups] + (places * counts).astype(np.int64) % counts)


def address_numbers(hosts: Numbers) -> Numbers:
    """Each host's IPv4 address, as an integer."""
    subnets, rest = np.divmod(hosts, _PER_SUBNET)
    return np.asarray(_FIRST_ADDRESS + (subnets << 8) + rest, np.int64)
