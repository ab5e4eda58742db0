"""Several captures and flow logs as one trace. Each file's format is told by its content."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from nettwin._errors import InputError
from nettwin._files import StrPath
from nettwin._io import kinds
from nettwin._io.capture.read import is_capture
from nettwin._io.content import Content
from nettwin._io.flows.captures import read_capture
from nettwin._io.flows.logs import read_log
from nettwin._io.flows.table import FileFlows, FlowTable
from nettwin._io.read import is_capture_file
from nettwin._trace.packets import Floats

_COLUMNS = ("start_s", "src", "dst", "bytes")
_LONG_SILENCE_S = 60


def read_flows(paths: Sequence[StrPath]) -> FlowTable:
    """Time that no file covers is cut out, so that it does not dilute the rates."""
    if not paths:
        raise InputError("no files were given; name a capture or a flow log")
    if len({Path(path).resolve() for path in paths}) < len(paths):
        raise InputError("a file is named twice, which would double its traffic; name it once")
    files = [_read_file(path) for path in paths]
    warnings = [
        warning.replace(str(path), f"file {number}" if len(paths) > 1 else "the trace", 1)
        for number, (path, file) in enumerate(zip(paths, files, strict=True), 1)
        for warning in file.warnings
    ]
    rows, duration_s = _joined(files)
    hosts = pl.concat([rows["src"].unique(), rows["dst"].unique()]).unique().sort()
    numbers = pl.int_range(len(hosts), dtype=pl.Int32, eager=True)
    src, dst = (rows[end].replace_strict(hosts, numbers).to_numpy() for end in ("src", "dst"))
    start_s = rows["start_s"].to_numpy()
    warnings += _silence(start_s, duration_s)
    return FlowTable(start_s, src, dst, rows["bytes"].to_numpy(), len(hosts), duration_s, tuple(warnings))


def _read_file(path: StrPath) -> FileFlows:
    if is_capture_file(path):
        return read_capture(path)
    content = Content.of(path)
    if is_capture(content.raw[:12]):
        raise InputError(f"{path}: a capture cannot come through a pipe; save it to a file first")
    if content.raw[:2] == b"\x0c\xa5":
        raise InputError(f"{path}: this is nfdump's own format; convert it with `nfdump -r FILE -o csv`")
    with kinds.expecting(content, kinds.FLOW_LOG):
        return read_log(content)


def _joined(files: list[FileFlows]) -> tuple[pl.DataFrame, float]:
    """All rows on one clock, and the time covered. A flow that spans captures becomes one row."""
    files = sorted(files, key=lambda file: file.first_s)
    origin_s = reached_s = files[0].first_s
    logged: list[pl.DataFrame] = []
    captured: list[pl.DataFrame] = []
    for file in files:
        origin_s += max(0.0, file.first_s - reached_s)
        reached_s = max(reached_s, file.last_s)
        rows = file.rows.with_columns(pl.col("start_s") - origin_s)
        (captured if "ports" in rows.columns else logged).append(rows)
    if len(captured) > 1:
        by_flow = pl.concat(captured).group_by("src", "dst", "ports")
        captured = [by_flow.agg(pl.col("start_s").min(), pl.col("bytes").sum())]
    return pl.concat([rows.select(_COLUMNS) for rows in logged + captured]), round(reached_s - origin_s, 6)


def _silence(start_s: Floats, duration_s: float) -> list[str]:
    """One stray time can stretch a trace over years, and so shrink all its rates."""
    longest_s = np.diff(np.sort(start_s), append=duration_s).max()
    if longest_s < max(_LONG_SILENCE_S, duration_s / 2):
        return []
    return [
        f"no flow starts for {longest_s:,.0f} s of the {duration_s:,.0f} s, which lowers all rates; if "
        "recording paused or a time is wrong, give the parts as separate files"
    ]
