"""`generate_traffic`, and one run of the generator: its flows, and the load that they put on each link."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Final

import numpy as np

from nettwin._errors import InputError
from nettwin._files import StrPath
from nettwin._model.network.model import Topology
from nettwin._model.network.scenario import read_topology
from nettwin._traffic.generate.addresses import Hosts, Numbers
from nettwin._traffic.generate.flows import FlowBatch, generate_flows
from nettwin._traffic.generate.quality import Quality, Sample
from nettwin._traffic.generate.tables import check_table, write_flows
from nettwin._traffic.matrix import read_matrix
from nettwin._traffic.model import TrafficModel
from nettwin._traffic.paths import find_paths
from nettwin._traffic.placement import Method, Placement, place
from nettwin._traffic.store import load_traffic

CLOSE: Final = 0.05
MOST_RECLUSTERED: Final = 20
_NO_BEARING_ON_LOAD: Final = ("links without a delay", "links without a buffer")


@dataclass(frozen=True)
class LinkLoad:
    """One direction of a link. `matrix_mbps` includes the scale; a link without a limit has no capacity."""

    src: str
    dst: str
    capacity_mbps: float | None
    matrix_mbps: float
    generated_mbps: float

    @property
    def utilisation(self) -> float | None:
        return self.generated_mbps / self.capacity_mbps if self.capacity_mbps else None

    @property
    def error(self) -> float | None:
        """The generated load's excess over the matrix's, as a fraction of that."""
        return self.generated_mbps / self.matrix_mbps - 1 if self.matrix_mbps else None


@dataclass(frozen=True)
class GeneratedTraffic:
    """What was generated. `load_error` is the largest relative difference of a link from the matrix."""

    flows: int
    bytes: int
    duration_s: float
    load_error: float
    matrix_gap: float | None
    links: tuple[LinkLoad, ...]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


class Generation:
    """Take all of `batches()`, then `result()`. `quality()` needs `sampled`."""

    def __init__(
        self,
        topology: Topology,
        placement: Placement,
        duration_s: float,
        *,
        scale: float = 1.0,
        seed: int = 0,
        addresses: bool = False,
        sampled: bool = False,
    ) -> None:
        self.topology, self.placement, self.addresses = topology, placement, addresses
        self.duration_s, self.scale = duration_s, scale
        model, routers = placement.model, len(placement.routers)
        self._batches = generate_flows(model, placement, duration_s, scale=scale, seed=seed)
        self._paths = find_paths(topology, placement.routers)
        self._hosts = Hosts(model, placement, scale, seed) if addresses or sampled else None
        self._sample = Sample(model, self._hosts, routers) if sampled and self._hosts is not None else None
        self._flows, self._bytes = 0, np.zeros((routers, routers))

    def batches(
        self, progress: Callable[[int, int], None] | None = None
    ) -> Iterator[tuple[FlowBatch, tuple[Numbers, Numbers] | None]]:
        """Each batch, with its hosts if addresses were asked for."""
        for batch in self._batches:
            self._flows += len(batch)
            cells = batch.src * len(self._bytes) + batch.dst
            self._bytes += np.bincount(cells, batch.bytes, self._bytes.size).reshape(self._bytes.shape)
            ends = None
            if self._hosts is not None and (self.addresses or (self._sample and not self._sample.is_full)):
                ends = self._hosts.choose(batch)
                if self._sample:
                    self._sample.add(batch, ends)
            yield batch, ends if self.addresses else None
            if progress:
                progress(int(1000 * batch.start_s[-1] / self.duration_s), 1000)

    def result(self) -> GeneratedTraffic:
        columns = zip(
            (ends for edge in self.topology.edges for ends in ((edge.a, edge.b), (edge.b, edge.a))),
            self._paths.capacity_mbps.tolist(),
            self._paths.loads_mbps(self.placement.matrix.mbps * self.scale).tolist(),
            self._paths.loads_mbps(self._bytes * 8e-6 / self.duration_s).tolist(),
            strict=True,
        )
        links = tuple(
            LinkLoad(*ends, capacity if capacity < np.inf else None, wanted, made)
            for ends, capacity, wanted, made in columns
        )
        error = max(abs(link.error or 0.0) for link in links)
        filled = (text for text in self.topology.warnings if not text.startswith(_NO_BEARING_ON_LOAD))
        warnings = (*filled, *self.placement.warnings, *self._warnings(links, error))
        total, gap = int(self._bytes.sum()), self.placement.report.gap
        return GeneratedTraffic(self._flows, total, self.duration_s, error, gap, links, warnings)

    def quality(self) -> Quality | None:
        """The hosts are clustered again on the `MOST_RECLUSTERED` links with the most traffic."""
        loads = self._paths.loads_mbps(self._bytes).reshape(-1, 2).sum(axis=1)
        edges = sorted(np.argsort(-loads)[:MOST_RECLUSTERED].tolist())
        return self._sample.quality(self._paths, edges) if self._sample else None

    def _warnings(self, links: tuple[LinkLoad, ...], error: float) -> Iterator[str]:
        used = self.placement.loads_mbps * self.scale / self._paths.capacity_mbps
        if (over := int((used > 1 + 1e-6).sum())) and self.scale != 1:
            worst = links[int(used.argmax())]
            yield (
                f"at scale {self.scale:g} the link from {worst.src!r} to {worst.dst!r} is offered "
                f"{100 * used.max():,.0f}% of its capacity"
                + (f", the worst of {over:,} overloaded directions" if over > 1 else "")
                + f"; all fit up to a scale of {np.floor(1000 * self.scale / used.max()) / 1000:g}"
            )
        if not self._flows:
            yield f"no flow starts within {self.duration_s:g} s; raise the duration or the scale"
        elif error > CLOSE and self.placement.method == "matrix":
            yield (
                f"a link's load is {100 * error:,.0f}% from the matrix's, because a few large flows carry "
                "most bytes; a longer run comes closer"
            )


def generate_traffic(
    model: TrafficModel | StrPath,
    topology: Any,
    output: StrPath,
    *,
    duration_s: float,
    matrix: StrPath | None = None,
    scale: float = 1.0,
    placement: Method = "matrix",
    access: Sequence[str] | None = None,
    densities: Mapping[str, float] | None = None,
    utilisation: float = 0.5,
    addresses: bool = False,
    seed: int = 0,
) -> GeneratedTraffic:
    """Write `duration_s` of flows like the model's to `output`, a .csv or .parquet file.

    `topology` is the path of a topology or a scenario, or a NetworkX graph. Without `matrix`, one is derived
    that loads the busiest link to `utilisation`. The result has each link's load beside the matrix's.
    """
    if not (isinstance(seed, int) and 0 <= seed < 2**32):
        raise InputError(f"seed is {seed!r}; give a whole number from 0 to {2**32 - 1:,}")
    if isinstance(access, str):
        raise InputError(f"access is {access!r}; give a list of names")
    network = read_topology(topology)
    inputs = (model, topology, matrix, network.source)
    check_table(output, [one for one in inputs if isinstance(one, str | os.PathLike)])
    placed = place(
        model if isinstance(model, TrafficModel) else load_traffic(model),
        network,
        matrix=None if matrix is None else read_matrix(matrix, network),
        method=placement,
        access=None if access is None else [str(name) for name in access],
        densities=None if densities is None else {str(name): value for name, value in densities.items()},
        utilisation=utilisation,
        scale=scale,
        seed=seed,
    )
    run = Generation(network, placed, duration_s, scale=scale, seed=seed, addresses=addresses)
    write_flows(output, placed.routers, run.batches(), addresses)
    return run.result()
