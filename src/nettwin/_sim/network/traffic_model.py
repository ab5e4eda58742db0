"""The flows of a scenario's traffic model. Kept apart, since only such a scenario needs the solvers."""

from collections.abc import Iterator
from typing import Any

from nettwin._model.network.model import Topology, Traffic
from nettwin._traffic.generate.flows import FlowBatch, generate_flows
from nettwin._traffic.matrix import read_matrix
from nettwin._traffic.placement import Placement, place
from nettwin._traffic.store import load_traffic


def draw(
    traffic: Traffic, topology: Topology, duration_s: float, seed: int
) -> tuple[Placement, Iterator[FlowBatch]]:
    """Place the model by the traffic's own seed, and draw its flows by `seed`."""
    assert traffic.model is not None
    model = load_traffic(traffic.model)
    matrix = None if traffic.matrix is None else read_matrix(traffic.matrix, topology)
    options = {"method": traffic.placement, "utilisation": traffic.utilisation, "scale": traffic.scale}
    given: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
    placement = place(model, topology, matrix=matrix, access=traffic.access, seed=traffic.seed, **given)
    return placement, generate_flows(model, placement, duration_s, scale=traffic.scale, seed=seed)
