"""The members of a twin's ensemble, each as a path of its own, and how one takes a value from another."""

from collections.abc import Collection, Sequence
from typing import Any, Final

from msgspec.structs import replace

from nettwin._model.twin.model import Alternative, Hosts, Link, Twin, link_back

FIFO_PACKETS: Final = 1000  # Linux's txqueuelen, which is also netem's limit
BUFFER_FIELDS: Final = ("buffer_bytes", "buffer_packets")
QUEUE_FIELDS: Final = ("queue", "aqm", "ecn", *BUFFER_FIELDS)
# An alternative that leaves one of these at None has the best fit's.
SHARED_FIELDS: Final = ("reverse", "cross_traffic", "short_flows", "hosts", "hops")


def variants(twin: Twin) -> list[Twin]:
    """The best fit, then its alternatives."""
    return [twin, *(variant(twin, other) for other in twin.alternatives)]


def variant(twin: Twin, other: Alternative) -> Twin:
    own = {name: value for name in SHARED_FIELDS if (value := getattr(other, name)) is not None}
    return replace(
        twin, forward=other.forward, cross_flows=other.cross_flows, alternatives=(), as_fitted=None, **own
    )


def alternative(member: Twin, weight: float, best: Twin) -> Alternative:
    """Only what differs from `best` is stated."""
    stated = replace(member, reverse=link_back(member), hosts=member.hosts or Hosts())  # None means "as best"
    differing = [name for name in SHARED_FIELDS if getattr(member, name) != getattr(best, name)]
    return Alternative(member.forward, member.cross_flows, weight, **values_of(stated, differing))


def with_members(best: Twin, members: Sequence[Twin]) -> Twin:
    """`best` with these paths in place of its alternatives, whose weights they keep."""
    pairs = zip(members, best.alternatives, strict=True)
    return replace(best, alternatives=tuple(alternative(one, old.weight, best) for one, old in pairs))


def values_of(record: Link | Twin, names: Collection[str]) -> dict[str, Any]:
    return {name: getattr(record, name) for name in names}


def at_rate(link: Link, rate_mbps: float | None) -> Link:
    """A rate that varies keeps its shape about the new mean. With no limit, nothing is left to vary."""
    if rate_mbps is None:
        return replace(link, rate_mbps=None, rate_series=None, rate_process=None)
    if (series := link.rate_series) and (total := sum(series.mbps)):
        scale = rate_mbps * len(series.mbps) / total
        series = replace(series, mbps=tuple(mbps * scale for mbps in series.mbps))
    return replace(link, rate_mbps=rate_mbps, rate_series=series)


def following(link: Link, best: Link, names: Collection[str]) -> Link:
    """An alternative's link once these fields of the best fit's are known, with whatever goes with them."""
    taken = set(names)
    if "rate_mbps" in names:
        link = at_rate(link, best.rate_mbps)
        if (link.policer is None) != (best.policer is None):
            taken.add("policer")  # it was another account of the old rate
    if taken & {"rate_series", "rate_process"}:
        taken |= {"rate_mbps", "rate_series", "rate_process"}
    if "queue" in names or ("aqm" in names and link.queue != best.queue):
        taken.update(QUEUE_FIELDS)
    if taken.intersection(BUFFER_FIELDS):
        taken.update(BUFFER_FIELDS)
    if "reorder" in names and best.reorder:
        taken |= {"jitter_ms", "delay_series", "delay_model"}
    link = replace(link, **values_of(best, taken))
    varies = bool(link.jitter_ms or link.delay_series or link.delay_model)
    return replace(link, ecn=link.ecn and link.queue != "fifo", reorder=link.reorder and varies)
