"""`nettwin.generate_traffic`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from nettwin._errors import InputError
from nettwin._files import StrPath
from nettwin._model.network.topology_api import read_topology
from nettwin._traffic.generate.run import GeneratedTraffic, Generation
from nettwin._traffic.generate.tables import check_table, write_flows
from nettwin._traffic.matrix import read_matrix
from nettwin._traffic.model import TrafficModel
from nettwin._traffic.placement import Method, place
from nettwin._traffic.store import load_traffic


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
