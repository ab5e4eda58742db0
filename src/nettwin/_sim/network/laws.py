"""Which parts of a link fluid and rate windows have a law for. A route with any other is refused."""

from collections.abc import Iterator
from typing import Final

from nettwin._errors import InputError
from nettwin._model.network.model import Flow, Level
from nettwin._model.network.routing import way_back
from nettwin._model.twin.model import Link
from nettwin._sim.network.links import EngineNetwork
from nettwin._units import FULL_PACKET_BYTES

_SUBJECTS: Final = {"fluid": "the fluid level has", "rate-window": "rate windows have"}
_PACKETS_ONLY: Final = ("ecn", "slots", "outages", "loss_spells", "reorder", "jitter_ms", "delay_series")
_FLUID_TOO: Final = ("policer", "delay_model")
# Most fitted twins have a burst of about a packet, which is finer than these levels can tell.
_UNSEEN_BURST_BYTES: Final = 2 * FULL_PACKET_BYTES


def check_route(network: EngineNetwork, flow: Flow, level: Level) -> None:
    """Refuse a part that `level` would pass over, on the flow's way there or back.

    A shaper's burst, and what only ACKs meet of `_FLUID_TOO`, only get a warning, since scenarios with them
    have always run and must go on doing so.
    """
    there = network.route(flow)
    for direction in (*there, *way_back(there)):
        edge, chain = network.topology.edges[direction // 2], network.chain(direction)
        link, where = network.models[chain[0]], f"link {edge.a} - {edge.b}"
        refused = [*_parts(link, _PACKETS_ONLY)]
        rough = ["the `burst_bytes`"] if link.burst_bytes > _UNSEEN_BURST_BYTES else []
        if link.queue not in ("fifo", "red"):
            refused.insert(0, f"the {link.queue} queue")
        if edge.twin and len(chain) > 1:
            refused.insert(0, "the `hops`" if edge.twin.hops else "the cross traffic's own `rtt_ms` or `hop`")
        if level == "rate-window":
            (refused if direction in there else rough).extend(_parts(link, _FLUID_TOO))
        if refused:
            raise InputError(
                f"{named(flow)}: {_SUBJECTS[level]} no law for {refused[0]} of {where}; "
                'give it level = "packet", or take that part out'
            )
        for part in rough:
            warning = (
                f'{_SUBJECTS[level]} no law for {part} of {where}, so it is left out; use level = "packet"'
            )
            network.warnings[warning] = None


def _parts(link: Link, fields: tuple[str, ...]) -> Iterator[str]:
    return (f"the `{field.removesuffix('_ms')}`" for field in fields if getattr(link, field))


def named(flow: Flow) -> str:
    return f"flow {flow.name!r}" if flow.name else f"flow from {flow.src!r} to {flow.dst!r}"
