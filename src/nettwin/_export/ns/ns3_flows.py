"""A topology and generated flows as an ns-3 program, with the routes that `network run` takes."""

import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Final

from msgspec.structs import asdict

from nettwin._errors import InputError
from nettwin._export.bundle import Bundle
from nettwin._export.ns.data import template
from nettwin._export.ns.queue import queue_gaps, queue_numbers
from nettwin._model.network.model import Topology, link_of
from nettwin._model.network.routing import Routes
from nettwin._model.twin.model import Link
from nettwin._traffic.generate.flows import FlowBatch
from nettwin._units import FULL_PACKET_BYTES

MOST_FLOWS: Final = 20_000_000
_MOST_ADDRESSED: Final = 1_000_000  # links, and pairs of routers
_UNLIMITED_MBPS: Final = 1e6
_CARRIED: Final = {
    "rate_mbps",
    "delay_ms",
    "buffer_bytes",
    "buffer_packets",
    "loss_rate",
    "queue",
    "ecn",
    "aqm",
}


def build(
    topology: Topology, routers: Sequence[str], batches: Iterable[FlowBatch], duration_s: float
) -> Bundle:
    """The program, its data, and a script that builds and runs it."""
    pairs: dict[tuple[int, int], int] = {}
    flows = "".join(_flow_lines(batches, pairs))
    if max(len(pairs), len(topology.edges)) > _MOST_ADDRESSED:
        raise InputError(
            f"the ns-3 program has addresses for {_MOST_ADDRESSED:,} links and as many pairs of routers; "
            "use a smaller topology, or fewer access routers"
        )
    routes = Routes(topology)
    lines = [f"{duration_s!r} {len(topology.nodes)} {len(topology.edges)} {len(pairs)}", *_links(topology)]
    for src, dst in pairs:
        route = routes.between(routers[src], routers[dst])
        lines.append(" ".join(map(str, [len(route), *route])))
    files = {
        "flows.cc": template("flows.cc"),
        "twin-queue.h": template("twin-queue.h"),
        "network.txt": "\n".join(lines) + "\n",
        "flows.txt": flows,
        "run.sh": template("run-ns3-flows.sh"),
    }
    return Bundle(files, "./run.sh", _dropped(topology), frozenset({"run.sh"}))


def _flow_lines(batches: Iterable[FlowBatch], pairs: dict[tuple[int, int], int]) -> Iterator[str]:
    """A line has a flow's start, its pair and its size. `pairs` numbers them as they first appear."""
    count = 0
    for batch in batches:
        if (count := count + len(batch.start_s)) > MOST_FLOWS:
            raise InputError(
                f"an ns-3 export holds at most {MOST_FLOWS:,} flows; shorten it or lower the scale"
            )
        columns = (column.tolist() for column in (batch.start_s, batch.src, batch.dst, batch.bytes))
        yield "".join(
            f"{start_s:.9f} {pairs.setdefault((src, dst), len(pairs))} {size}\n"
            for start_s, src, dst, size in zip(*columns, strict=True)
        )


def _links(topology: Topology) -> Iterator[str]:
    """A line has the ends, bits a second, delay, loss, buffer and queue; then the ends' names as JSON."""
    places = {node.name: place for place, node in enumerate(topology.nodes)}
    for edge in topology.edges:
        link = link_of(edge)
        # The device's queue does not hold the packet being sent, as our buffer does.
        if link.queue != "fifo":
            buffer = "1p"  # the queue disc holds the rest
        elif link.buffer_packets is not None:
            buffer = f"{max(link.buffer_packets - 1, 1)}p"
        else:
            buffer = f"{min(max((link.buffer_bytes or 2**32) - 1500, 1502), 2**31)}B"
        rate = round((link.limit_mbps or _UNLIMITED_MBPS) * 1e6)
        numbers = places[edge.a], places[edge.b], rate, link.delay_ms / 1e3, link.loss_rate
        yield " ".join(map(str, [*numbers, buffer, *queue_numbers(link, FULL_PACKET_BYTES)]))
        yield from (json.dumps(name) for name in (edge.a, edge.b))


def _dropped(topology: Topology) -> tuple[str, ...]:
    found: list[str] = []
    plain = asdict(Link())
    for link in map(link_of, topology.edges):
        if link.queue != "fifo":
            found += queue_gaps("links'", link)
        elif link.buffer_bytes and link.buffer_packets:
            found.append("Of a buffer's two limits, only that in packets is kept.")
        stated = [name for name, value in asdict(link).items() if value != plain[name]]
        found += [
            f"The links' {name}: each has only a rate, a delay, a queue and random loss."
            for name in stated
            if name not in _CARRIED
        ]
    if any(edge.twin for edge in topology.edges):
        found.append("All of a twin but its forward link's mean rate, delay, queue and random loss.")
    return tuple(dict.fromkeys(found))
