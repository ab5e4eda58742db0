"""A twin as an ns-2 script, made of the simulator's stock parts."""

import math

from msgspec.structs import replace

from nettwin._export import long_run
from nettwin._export.bundle import Bundle
from nettwin._export.ns.data import data_file, head, template
from nettwin._export.path import CrossTransfer, Way, always_dropped, drawn_transfers, drawn_ways
from nettwin._model.twin.model import Link, RateSeries, Twin
from nettwin._model.twin.qdiscs import settings

# ns-2 lacks these protocols. The stand-in for LEDBAT also yields when delay rises.
_STAND_INS = {"bbr": "cubic", "ledbat": "vegas"}


def build(twin: Twin, seed: int) -> Bundle:
    """The script and its data."""
    dropped = always_dropped(twin)
    ways = drawn_ways(twin, seed, dropped)
    there, back = _slowest(ways[::2]), _slowest(ways[1::2])
    if twin.hops:
        dropped.append("The hops: each way has only its slowest link, with the delay and random loss of all.")
    if there.hop and twin.cross_traffic == "replay":
        dropped.append("The replayed cross traffic, which is not on the slowest hop.")
    transfers = _carried_transfers(drawn_transfers(twin, seed, dropped), there.hop, dropped)
    carried = [Way(0, way.direction, _carried(way, twin.duration_s, dropped)) for way in (there, back)]
    twin = replace(twin, cross_series=None) if there.hop else twin
    files = {
        "twin.tcl": head("#", dropped) + template("twin.tcl"),
        "twin.txt": data_file(twin, carried, transfers, seed, dropped),
    }
    return Bundle(files, f"ns twin.tcl cubic {twin.duration_s:g}", tuple(dropped))


def _slowest(ways: list[Way]) -> Way:
    way = min(ways, key=lambda way: way.link.limit_mbps or math.inf)
    if len(ways) == 1:
        return way
    delay_ms = sum(way.link.delay_ms for way in ways)
    loss_rate = 1.0 - math.prod(1.0 - way.link.loss_rate for way in ways)
    return way._replace(link=replace(way.link, delay_ms=delay_ms, loss_rate=loss_rate))


def _carried_transfers(transfers: list[CrossTransfer], hop: int, dropped: list[str]) -> list[CrossTransfer]:
    """Those that cross `hop` forward, with protocols that ns-2 has."""
    kept = [transfer for transfer in transfers if not transfer.reverse and transfer.hop in (None, hop)]
    if len(kept) < len(transfers):
        dropped.append("The cross flows that run in reverse, or that do not cross the slowest hop.")
    if any(transfer.rtt_ms is not None for transfer in kept):
        dropped.append("The cross flows' own round trips and routes: they take the whole path.")
    for cc, stand_in in _STAND_INS.items():
        if any(transfer.cc == cc for transfer in kept):
            dropped.append(f"The protocol of the {cc} cross flows, which ns-2 lacks: they run {stand_in}.")
    return [
        transfer._replace(cc=_STAND_INS.get(transfer.cc, transfer.cc), rtt_ms=None, hop=None)
        for transfer in kept
    ]


def _carried(way: Way, duration_s: float, dropped: list[str]) -> Link:
    """The link as ns-2 can run it. What that costs is added to `dropped`."""
    name, link = way.name, way.link
    dropped += long_run.averaged_gaps(name, link)
    if link.slots:
        dropped.append(f"The {name} slots are left out.")
    series = link.rate_series
    if link.outages and link.rate_mbps:
        series = series or RateSeries(duration_s, (link.rate_mbps,))
        series = long_run.with_outages(name, series, link.outages, duration_s, dropped)
    elif link.outages:
        dropped.append(f"The {name} outages, which ns-2 has only on a link with a rate.")
    in_spells = long_run.spell_loss(link, duration_s)
    kept = Link(
        link.rate_mbps,
        link.delay_ms + long_run.mean_added_delay_ms(link),
        loss_rate=link.loss_rate + in_spells * (1.0 - link.loss_rate),
        burst_bytes=link.burst_bytes,
        policer=link.policer,
        rate_series=series,
        delay_model=link.delay_model,
    )
    return _with_queue(name, kept, link, dropped)


def _with_queue(name: str, kept: Link, link: Link, dropped: list[str]) -> Link:
    """`kept`, with what ns-2 has of the queue of `link`."""
    if link.buffer_bytes:
        dropped.append(f"The {name} buffer's limit in bytes: it is rounded down to whole packets.")
    if link.buffer_packets == 1:
        dropped.append(f"The {name} buffer of one packet: ns-2 needs two.")
    if kept.burst_bytes and kept.rate_series:
        dropped.append(f"The {name} token bucket's burst, which ns-2 cannot combine with a varying rate.")
        kept = replace(kept, burst_bytes=0)
    if link.ecn:
        dropped.append(f"The {name} ECN is left out: the queue drops where the twin's marks.")
    given = settings(link)
    kept = replace(kept, buffer_bytes=given.limit_bytes, buffer_packets=given.limit_packets)
    if link.queue == "red" and link.rate_mbps and not kept.burst_bytes:
        return replace(kept, queue="red", aqm=link.aqm)
    if link.queue != "fifo":
        dropped.append(f"The {name} {link.queue} queue and its settings: it is drop-tail, with that limit.")
    return kept
