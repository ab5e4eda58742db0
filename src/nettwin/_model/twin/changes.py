"""A twin with some of its path's values replaced, as the link flags ask."""

from typing import Any, Final, NamedTuple

from msgspec.structs import replace

from nettwin._model.twin.importers import without_answered
from nettwin._model.twin.model import Hop, Link, QueueKind, Twin, all_hops, one_way_ms, slowest
from nettwin._units import Buffer

FIFO_PACKETS: Final = 1000  # Linux's txqueuelen, which is also netem's limit


class Changes(NamedTuple):
    """None leaves a value as it is. The first four go to the slowest link; the rest are the whole path's."""

    rate_mbps: float | None = None
    buffer: Buffer | None = None
    queue: QueueKind | None = None
    ecn: bool | None = None
    delay_ms: float | None = None
    jitter_ms: float | None = None
    loss_rate: float | None = None


def changed(twin: Twin, changes: Changes) -> Twin:
    """The best fit and each alternative are changed, so that ranges describe the changed path."""
    hops = all_hops(twin)
    narrowest = slowest([hop.forward for hop in hops])

    def hop_at(place: int, hop: Hop) -> Hop:
        both_ways = _delay_fields(twin, place, changes)
        forward = replace(hop.forward, **both_ways)
        if changes.loss_rate is not None:
            forward = replace(forward, loss_rate=0.0 if place else changes.loss_rate)
        if place == narrowest:
            forward = _with_queue(_with_rate(forward, changes.rate_mbps), changes)
        return Hop(forward, hop.reverse and replace(hop.reverse, **both_ways))

    first, *further = (hop_at(place, hop) for place, hop in enumerate(hops))
    new_buffer = changes.buffer is not None or changes.queue not in (None, hops[narrowest].forward.queue)
    new_delay = changes.delay_ms is not None
    stated = {"rate": changes.rate_mbps is not None, "delay": new_delay, "buffer": new_buffer}
    return replace(
        twin,
        forward=first.forward,
        reverse=first.reverse,
        hops=tuple(further),
        alternatives=tuple(replace(a, forward=hop_at(0, Hop(a.forward)).forward) for a in twin.alternatives),
        bounds={name: side for name, side in twin.bounds.items() if not stated.get(name)},
        warnings=without_answered(twin.warnings, delay=new_delay, buffer=new_buffer),
    )


def _with_queue(link: Link, changes: Changes) -> Link:
    """A queue of another kind comes with Linux's settings and limit. A FIFO never marks."""
    if changes.queue is not None and changes.queue != link.queue:
        packets = FIFO_PACKETS if changes.queue == "fifo" else None
        link = replace(link, queue=changes.queue, aqm=None, buffer_bytes=None, buffer_packets=packets)
    if changes.buffer is not None:
        link = replace(link, buffer_bytes=changes.buffer.bytes, buffer_packets=changes.buffer.packets)
    return replace(link, ecn=link.queue != "fifo" and (link.ecn if changes.ecn is None else changes.ecn))


def _with_rate(link: Link, rate_mbps: float | None) -> Link:
    if rate_mbps is None:
        return link
    if series := link.rate_series:
        scale = rate_mbps * len(series.mbps) / sum(series.mbps)
        series = replace(series, mbps=tuple(mbps * scale for mbps in series.mbps))
    return replace(link, rate_mbps=rate_mbps, rate_series=series)


def _delay_fields(twin: Twin, place: int, changes: Changes) -> dict[str, Any]:
    """Each hop keeps its share of the delay. Jitter goes to the longest, which has the most room for it."""
    delays_ms = [hop.forward.delay_ms for hop in all_hops(twin)]
    longest = place == delays_ms.index(max(delays_ms))
    fields: dict[str, Any] = {}
    if changes.delay_ms is not None:
        total_ms = one_way_ms(twin)
        fields["delay_ms"] = changes.delay_ms * (delays_ms[place] / total_ms if total_ms else longest)
    if changes.jitter_ms is not None:
        fields |= {"jitter_ms": changes.jitter_ms if longest else 0.0, "reorder": False}
    return fields
