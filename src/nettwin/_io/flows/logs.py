"""The flows of a Zeek conn.log, of nfdump's CSV, or of a plain table."""

import re
from collections.abc import Iterator

import polars as pl

from nettwin._errors import InputError
from nettwin._io.content import Content
from nettwin._io.flows import MAX_FLOW_BYTES
from nettwin._io.flows.log_rows import json_layout, json_rows, table_rows
from nettwin._io.flows.table import FileFlows, host_keys
from nettwin._io.tables import cells
from nettwin._io.tables.flow_columns import Layout, table_layout
from nettwin._io.tables.header import TICKS_PER_SECOND, split_unit
from nettwin._io.tables.rows import LINE

_EPOCH_RANGE_S = (9e8, 2.5e9)
_SHEET_DAYS = (35_000, 55_000)  # the years 1995 to 2050
_LATEST_S = 1e11
_OTHER_NFDUMP = re.compile(rb'^Date (?:first seen|flow start)  .*Addr:Port|"export_sysid" ?:', re.MULTILINE)
_WHOLE_BYTES = "a whole number of bytes, with no unit or separator (from nfdump, add `-N`)"


def read_log(content: Content) -> FileFlows:
    """A row gives a flow for each direction in which it has bytes."""
    source, warnings = content.source, list[str]()
    if not content.text or content.text.isspace():
        raise InputError(f"{source}: the file is empty; check that the recording ran")
    if _OTHER_NFDUMP.search(content.text, 0, 4096):
        raise InputError(f"{source}: this output of nfdump is not its CSV; write it again with `-o csv`")
    parts = []
    for layout, piece in _pieces(content, warnings):
        names = {role: layout.header.names[at] for role, at in layout.columns.items()}
        if len(piece):
            parts.append(_parsed(piece, names, source))
    if not parts:
        raise InputError(f"{source}: the log has no flows; check that the recording ran")
    rows = pl.concat(parts)
    there = rows.drop("back")
    back = rows.filter(pl.col("back") > 0).select("start_s", src="dst", dst="src", bytes="back")
    flows = pl.concat([there.filter(pl.col("bytes") > 0), back])
    if flows.is_empty():
        raise InputError(f"{source}: no flow has any bytes in the column {names['bytes']}; log their sizes")
    if empty := ((rows["bytes"] == 0) & (rows["back"] == 0)).sum():
        warnings.append(f"{source}: rows with no bytes were left out ({empty:,} of {len(rows):,})")
    if names["bytes"] == "orig_bytes":
        warnings.append(f"{source}: it has no orig_ip_bytes, so sizes count payload and lack the headers")
    start_s = flows["start_s"].to_numpy()
    first_s, last_s = float(start_s.min()), float(start_s.max())
    if not split_unit(names["start"])[1] and _SHEET_DAYS[0] < first_s < last_s < min(
        first_s + 32, _SHEET_DAYS[1]
    ):
        raise InputError(
            f"{source}: {names['start']} looks like a spreadsheet's count of days; write times like "
            "2025-12-05 21:05:39, or, if these are seconds, name the column start_s"
        )
    return FileFlows(flows, first_s, last_s, tuple(warnings))


def _pieces(content: Content, warnings: list[str]) -> Iterator[tuple[Layout, pl.DataFrame]]:
    if content.is_json:
        layout, keys = json_layout(content)
        return ((layout, piece) for piece in json_rows(content, layout, keys, warnings))
    return table_rows(content, table_layout(content), warnings)


def _parsed(text: pl.DataFrame, names: dict[str, str], source: str) -> pl.DataFrame:
    """Cells as numbers, naming the first that is unreadable."""

    def require(role: str, valid: pl.Series, expected: str) -> None:
        if len(bad := text.filter(~valid.fill_null(False))):
            found = "missing" if bad[role][0] is None else repr(bad[role][0][:40])
            raise InputError(f"{source}, line {bad[LINE][0]}: {names[role]} is {found}; expected {expected}")

    start_s = _seconds(text["start"], split_unit(names["start"])[1])
    require("start", start_s.abs() < _LATEST_S, "seconds like 12.5, or a time like 2025-12-05 21:05:39.613")
    columns = {"start_s": start_s}
    for role in ("src", "dst"):
        require(role, text[role].is_not_null(), "the address or name of a host")
        columns[role] = host_keys(text[role])
    for role in ("bytes", "back"):
        if role not in names:
            columns[role] = pl.zeros(len(text), eager=True)
            continue
        written = text[role].fill_null("0")
        sizes = cells.numbers(written, decimal_comma=False)
        # 1.500 may be a size with a separator of thousands.
        plain = ~written.str.contains(cells.POINTED_THOUSANDS)
        require(role, sizes.is_between(0, MAX_FLOW_BYTES) & plain, _WHOLE_BYTES)
        columns[role] = sizes.round()
    return pl.DataFrame(columns)


def _seconds(text: pl.Series, unit: str | None) -> pl.Series:
    """Null where unreadable. With no `unit`, numbers are seconds, unless their size shows a finer epoch."""
    if cells.are_dates(first := text.head(100).str.replace_all("/", "-")):
        seconds, origin = cells.dates(text.str.replace_all("/", "-"))
        return seconds + float(origin)
    values = cells.numbers(text, first.str.contains(",").any() and cells.has_decimal_commas([text]))
    if unit is None and isinstance(middle := values.median(), float):
        low, high = _EPOCH_RANGE_S
        unit = next((name for name, ticks in TICKS_PER_SECOND.items() if low <= middle / ticks <= high), None)
    return values / TICKS_PER_SECOND[unit or "s"]
