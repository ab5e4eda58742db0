"""The lines that Mahimahi's and Pantheon's logs share, with times in ms.

`t + bytes` enters, `t - bytes delay` leaves, `t # bytes` is an opportunity and `t d packets bytes` a drop.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nettwin._errors import InputError
from nettwin._io.assemble import MAX_PACKET_BYTES
from nettwin._io.content import Content
from nettwin._io.tables.rows import cut_short
from nettwin._trace.packets import Floats

if TYPE_CHECKING:
    import polars as pl

_FIELDS = r"^(?<time>\S+)\s+(?<event>[-+#d])\s+(?<size>\d+)(?:\s+(?<delay>\S+))?(?:\s+\d+)?$"
# Time and delay are each rounded to 0.001 ms, so their difference can miss the logged send time.
_ROUNDING_MS = 0.0025
_LATEST_MS = 1e13  # leaves room for times counted from 1970


class EventLog(NamedTuple):
    """A row for each packet, with `recv_ms` NaN if it never left, and the times of the opportunities."""

    send_ms: Floats
    recv_ms: Floats
    size_bytes: Floats
    opportunities_ms: Floats
    warnings: list[str]


def read_events(content: Content, kind: str) -> EventLog:
    """Pair each packet's two events. `kind` names the format in messages."""
    events, warnings = _events(content, kind)
    opportunities_ms = events.filter(events["event"] == "#")["time"].to_numpy()
    events = events.filter(events["event"].is_in(["+", "-"]))
    is_sent = (events["event"] == "+").to_numpy()
    time_ms, size = events["time"].to_numpy(), events["size"].to_numpy()
    send_ms = np.where(is_sent, time_ms, np.round(time_ms - events["delay"].to_numpy(), 6))
    unpaired = _unpaired(send_ms, size, is_sent)
    if strays := int((unpaired & ~is_sent).sum()):
        warnings.append(f"{content.source}: {strays:,} packets arrive that the log does not show being sent")
    keep = unpaired | ~is_sent
    recv_ms = np.where(is_sent, np.nan, time_ms)
    return EventLog(send_ms[keep], recv_ms[keep], size[keep], opportunities_ms, warnings)


def _events(content: Content, kind: str) -> "tuple[pl.DataFrame, list[str]]":
    """The events as columns, and a warning if the last line was cut short."""
    import polars as pl

    text = pl.col("text")
    lines = pl.Series("text", content.text.decode().split("\n")).str.strip_chars().to_frame()
    frame = (
        lines.with_row_index("line", 1)
        .filter((text != "") & ~text.str.starts_with("#"))
        .with_columns(text.str.extract_groups(_FIELDS).alias("fields"))
        .unnest("fields")
        .with_columns(pl.col("time", "size", "delay").cast(pl.Float64, strict=False))
    )
    sound = (
        pl.col("time").is_between(-_LATEST_MS, _LATEST_MS)
        & (pl.col("size").is_between(1, MAX_PACKET_BYTES) | pl.col("event").is_in(["#", "d"]))
        & ((pl.col("event") != "-") | pl.col("delay").is_finite())
    ).fill_null(False)
    warnings = []
    for line, found in frame.filter(~sound).select("line", "text").head(1).iter_rows():
        if line < len(lines):
            raise InputError(
                f"{content.source}, line {line}: {found[:60]!r} is not an event of {kind}; "
                "expected 'TIME + BYTES' or 'TIME - BYTES DELAY'"
            )
        warnings.append(cut_short(content.source, line))
    frame = frame.filter(sound)
    if (frame["event"] == "-").any() and not (frame["event"] == "+").any():
        raise InputError(
            f"{content.source}: it shows no packet being sent; use the log merged from both ends"
        )
    return frame, warnings


def _unpaired(send_ms: Floats, size: Floats, is_sent: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Mask of the sendings that have no arrival, and the arrivals that have no sending.

    The log has no packet ids. Events of one size whose send times agree within rounding form a group, in
    which the k-th arrival belongs to the k-th sending.
    """
    order = np.lexsort((send_ms, size))
    sent = is_sent[order]
    begins = np.ones(len(order), dtype=np.bool_)
    begins[1:] = (np.diff(size[order]) != 0) | (np.diff(send_ms[order]) > _ROUNDING_MS)
    group = np.cumsum(begins) - 1
    unpaired = np.zeros(len(order), dtype=np.bool_)
    for side in (sent, ~sent):
        rank = np.arange(side.sum()) - np.searchsorted(group[side], group[side])
        partners = np.bincount(group[~side], minlength=int(begins.sum()))
        unpaired[order[side]] = rank >= partners[group[side]]
    return unpaired
