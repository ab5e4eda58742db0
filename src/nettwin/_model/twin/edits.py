"""Noticing what a user edited in a fitted twin, and carrying it through the ensemble.

An edit is named by its field: "hosts", or for a link "forward.rate_mbps". "reverse" alone is that link
coming or going.
"""

import hashlib
import struct
import sys
from collections.abc import Iterator
from numbers import Real
from typing import Any, Final

import msgspec
from msgspec.structs import replace

from nettwin._model.twin.members import (
    BUFFER_FIELDS,
    FIFO_PACKETS,
    SHARED_FIELDS,
    at_rate,
    following,
    values_of,
)
from nettwin._model.twin.model import Alternative, Link, Twin
from nettwin._model.twin.stale import without_check, without_doubts
from nettwin._model.twin.validate import check_twin

_CROSS_FIELDS: Final = ("cross_traffic", "cross_series", "cross_flows", "short_flows")
_WHOLE_FIELDS: Final = ("duration_s", "packet_bytes", *_CROSS_FIELDS, "hosts", "hops", "alternatives")
_PLAIN: Final = Twin(Link())
_DIGEST_BYTES: Final = 4  # one edit in four billion goes unnoticed
_ESTIMATES: Final = {
    "rate": ("rate_mbps", "rate_series"),
    "delay": ("delay_ms",),
    "buffer": ("queue", *BUFFER_FIELDS),
}
# The search that wrote format 1 moved the rate by up to 1.25 times either way, and the buffer by 1.5.
_OLD_RATE_REACH: Final = 1.25**2 * 1.0001  # it kept six digits
_OLD_BUFFER_REACH: Final = 1.5**2


def sealed(twin: Twin) -> Twin:
    """`twin` with a record of its values, against which `reconciled` finds later edits."""
    return replace(twin, as_fitted=_digests(twin))


def after_change(twin: Twin) -> Twin:
    """A twin whose members have all taken a change: unchecked, and ready to notice the next edit."""
    bare = without_check(twin)
    return sealed(bare) if twin.as_fitted is not None or _was_searched(twin) else bare


def reconciled(twin: Twin, source: str | None = None) -> Twin:
    """`twin`, checked, with each edit since its fit taken by every member. `source` starts an error."""
    edits = set[str]()
    if twin.as_fitted is not None:
        edits = {name for name, _ in _digests(twin).items() ^ twin.as_fitted.items()}
    if not edits:
        check_twin(twin, source)
    if twin.as_fitted is None:
        edits = set(_unsealed_edits(twin))
    return _carried_through(twin, edits, source) if edits else twin


def _carried_through(twin: Twin, edits: set[str], source: str | None) -> Twin:
    forward, reverse = _of_link(edits, "forward"), _of_link(edits, "reverse")
    twin = replace(
        twin,
        forward=_completed(twin.forward, forward),
        reverse=twin.reverse if "reverse" in edits else twin.reverse and _completed(twin.reverse, reverse),
    )
    check_twin(replace(twin, alternatives=()), source)
    members = (_moved(other, twin, edits) for other in twin.alternatives)
    twin = replace(twin, alternatives=tuple(other for other in members if other))
    check_twin(twin, source)
    known = [name for name, fields in _ESTIMATES.items() if forward.intersection(fields)]
    return after_change(without_doubts(twin, known))


def _of_link(edits: set[str], way: str) -> set[str]:
    return {name for name in Link.__struct_fields__ if f"{way}.{name}" in edits}


def _completed(link: Link, edits: set[str]) -> Link:
    """The edited link itself, where a value that was left alone belongs to one that has gone."""
    rate_mbps = link.rate_mbps
    if "rate_mbps" in edits and "rate_series" not in edits and rate_mbps is not None:
        link = at_rate(link, rate_mbps)
    if "queue" in edits and "aqm" not in edits:
        link = replace(link, aqm=None)
    if "queue" in edits and link.queue == "fifo":
        link = replace(link, ecn=link.ecn and "ecn" in edits)
        if not (link.buffer_bytes or edits.intersection(BUFFER_FIELDS)):
            link = replace(link, buffer_packets=link.buffer_packets or FIFO_PACKETS)
    return link


def _moved(other: Alternative, best: Twin, edits: set[str]) -> Alternative | None:
    """None if it has no link that answers to the edited one."""
    forward, reverse = _of_link(edits, "forward"), _of_link(edits, "reverse")
    if other.hops is not None and len(other.hops) != len(best.hops) and (forward or "hops" in edits):
        return None
    other = replace(other, forward=following(other.forward, best.forward, forward))
    if other.reverse and best.reverse:
        other = replace(other, reverse=following(other.reverse, best.reverse, reverse))
    elif other.reverse:  # the best fit's way back mirrors these two
        mirrored = forward & {"delay_ms", "jitter_ms"}
        other = replace(other, reverse=following(other.reverse, best.forward, mirrored))
    other = replace(other, **dict.fromkeys(edits & {"reverse", "hosts", "hops"}))
    if edits.intersection(_CROSS_FIELDS):
        other = replace(other, cross_flows=best.cross_flows, cross_traffic=None, short_flows=None)
    places = [flow.hop or 0 for flow in other.cross_flows]
    places += [flows.hop or 0 for flows in other.short_flows or ()]
    return None if "hops" in edits and max(places, default=0) > len(best.hops) else other


def _digests(twin: Twin) -> dict[str, str]:
    """Values at their defaults are left out, so a field that a later release adds changes no record."""
    values = {
        name: value
        for name, value in values_of(twin, _WHOLE_FIELDS).items()
        if value != getattr(_PLAIN, name)
    }
    values |= {f"forward.{name}": value for name, value in _stated(twin.forward)}
    if twin.reverse:
        values |= {"reverse": True} | {f"reverse.{name}": value for name, value in _stated(twin.reverse)}
    return {
        name: hashlib.blake2s(_canonical(value), digest_size=_DIGEST_BYTES).hexdigest()
        for name, value in values.items()
    }


def _stated(record: msgspec.Struct) -> list[tuple[str, Any]]:
    names, defaults = record.__struct_fields__, record.__struct_defaults__
    plain = dict(zip(reversed(names), reversed(defaults), strict=False))
    pairs = ((name, getattr(record, name)) for name in names)
    return [(name, value) for name, value in pairs if name not in plain or value != plain[name]]


def _canonical(value: Any) -> bytes:
    """Equal values give equal bytes, whether a number is an int, a float or NumPy's. Files depend on this."""
    if isinstance(value, msgspec.Struct):
        return b"{%b}" % b",".join(name.encode() + b":" + _canonical(item) for name, item in _stated(value))
    if isinstance(value, tuple | list):
        if value and isinstance(value[0], Real):
            return b"[%b]" % struct.pack(f"<{len(value)}d", *value)
        return b"[%b]" % b",".join(map(_canonical, value))
    if isinstance(value, Real) and not isinstance(value, bool):
        return struct.pack(
            "<d", min(max(value, -sys.float_info.max), sys.float_info.max)
        )  # an int may be larger
    return str(value).encode()


def _was_searched(twin: Twin) -> bool:
    """Whether a fit made it. A twin made reactive has a tag in place of a check."""
    return twin.check is not None or "derived" in twin.tags


def _unsealed_edits(twin: Twin) -> Iterator[str]:
    """A twin of format 1 has no record, but its alternatives were near copies of the best fit's link."""
    grown = any(
        other.weight != 1 or any(getattr(other, name) is not None for name in SHARED_FIELDS)
        for other in twin.alternatives
    )
    if not _was_searched(twin) or twin.findings or grown:
        return
    for other in twin.alternatives:
        names = {name for name, _ in _stated(other.forward)}
        # One without the best fit's shaper was written by hand, and what it leaves out shows nothing.
        if other.forward.burst_bytes or not twin.forward.burst_bytes:
            names.update(name for name, _ in _stated(twin.forward))
        for name in names:
            if not _within_old_reach(name, getattr(twin.forward, name), getattr(other.forward, name), twin):
                yield f"forward.{name}"


def _within_old_reach(name: str, one: Any, other: Any, twin: Twin) -> bool:
    if one and other and name == "rate_mbps":
        return bool(max(one, other) <= min(one, other) * _OLD_RATE_REACH)
    if one and other and name == "buffer_bytes":
        rounding = twin.packet_bytes / 2
        return bool(max(one, other) - rounding <= (min(one, other) + rounding) * _OLD_BUFFER_REACH)
    return bool(one == other)
