"""Pantheon's merged tunnel log: `t + bytes [flow]` is sent, `t - bytes delay [flow]` received, in ms.

All flows in a log run between the same two hosts, and count as one.
"""

import re
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from nettwin._errors import InputError
from nettwin._trace.assemble import MAX_PACKET_BYTES, assemble
from nettwin._trace.content import Content
from nettwin._trace.packets import Floats, PacketTrace

if TYPE_CHECKING:
    import polars as pl

_EVENT = re.compile(r"\s*\d+\.\d+\s+[-+#]\s+\d+(\s|$)")
_FIELDS = r"^(?<time>\S+)\s+(?<event>[-+#])\s+(?<size>\d+)(?:\s+(?<delay>\S+))?(?:\s+\d+)?$"
# Time and delay are each rounded to 0.001 ms, so their difference can miss the logged send time.
_ROUNDING_MS = 0.0025


def sniff(content: Content) -> bool:
    """By its header, or by its events if the header was cut off."""
    return any(
        line.lstrip().startswith("# init timestamp") or _EVENT.match(line) for line in content.head[:20]
    )


def read(content: Content) -> PacketTrace:
    """Packets that were still on their way when the log ended count as lost, as they do for Pantheon."""
    if any(line.startswith(("# mahimahi", "# base timestamp")) for line in content.head):
        raise InputError(
            f"{content.source}: this is Mahimahi's log of one queue, without the delay of the path; "
            "use Pantheon's own log of the run, such as cubic_datalink_run1.log"
        )
    events, warnings = _events(content)
    is_sent = (events["event"] == "+").to_numpy()
    time_ms, size = events["time"].to_numpy(), events["size"].to_numpy()
    send_ms = np.where(is_sent, time_ms, np.round(time_ms - events["delay"].to_numpy(), 6))
    unpaired = _unpaired(send_ms, size, is_sent)
    if strays := int((unpaired & ~is_sent).sum()):
        warnings.append(f"{content.source}: {strays:,} packets arrive that the log does not show being sent")
    keep = unpaired | ~is_sent
    recv_ms = np.where(is_sent, np.nan, time_ms)
    return assemble(send_ms[keep] / 1e3, recv_ms[keep] / 1e3, size[keep], content.source, warnings)


def _events(content: Content) -> "tuple[pl.DataFrame, list[str]]":
    """The `+` and `-` lines as columns, and a warning if the last line was cut short."""
    import polars as pl

    text = pl.col("text")
    lines = pl.Series("text", content.text.decode().split("\n")).str.strip_chars().to_frame()
    frame = (
        lines.with_row_index("line", 1)
        .filter((text != "") & ~text.str.starts_with("#") & ~text.str.contains(" # ", literal=True))
        .with_columns(text.str.extract_groups(_FIELDS).alias("fields"))
        .unnest("fields")
        .with_columns(pl.col("time", "size", "delay").cast(pl.Float64, strict=False))
    )
    sound = (
        pl.col("time").is_finite()
        & pl.col("size").is_between(1, MAX_PACKET_BYTES)
        & ((pl.col("event") != "-") | pl.col("delay").is_finite())
    ).fill_null(False)
    warnings = []
    for line, found in frame.filter(~sound).select("line", "text").head(1).iter_rows():
        if line < len(lines):
            raise InputError(
                f"{content.source}, line {line}: {found[:60]!r} is not an event of a merged Pantheon log; "
                "expected 'TIME + BYTES' or 'TIME - BYTES DELAY'"
            )
        warnings.append(f"{content.source}, line {line}: the last line is cut short, and was left out")
    frame = frame.filter(sound & (pl.col("event") != "#"))
    if len(frame) and not (frame["event"] == "+").any():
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
