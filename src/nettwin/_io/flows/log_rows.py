"""The rows of a flow log as text cells, a piece at a time, since cells take much memory."""

import json
import re
from collections.abc import Iterator
from typing import Any

import msgspec
import polars as pl

from nettwin._errors import InputError
from nettwin._io.content import Content
from nettwin._io.tables import cells
from nettwin._io.tables.flow_columns import Layout, columns_of, zeek_header
from nettwin._io.tables.header import Header, canonical
from nettwin._io.tables.rows import LINE, Rows, cut_short, end_of_line, pieces

_LATER_FIELDS = re.compile(rb"\n(#fields.*)")
# What nfdump writes below its flows.
_FOOTERS = re.compile(
    rb"^\W*(?:Summary\W*\n\W*flows\W.*\n.*|(?:Summary:|Time window:|Total flows|Sys:|No matching flows).*)",
    re.MULTILINE,
)


def table_rows(
    content: Content, layout: Layout, warnings: list[str]
) -> Iterator[tuple[Layout, pl.DataFrame]]:
    """Frames with a column for each role, null where blank, and `LINE`; each with the layout that it had."""
    text = content.text
    if b"Summary" in text or b"No matching" in text:
        text = _FOOTERS.sub(lambda footer: b"\n" * footer[0].count(b"\n"), text)
    start = end_of_line(text, layout.header.line)
    # Zeek logs that were joined each bring their own fields, which differ between releases and sites.
    line, counted = layout.header.line, start
    for fields in _LATER_FIELDS.finditer(text, start):
        line += text.count(b"\n", counted, fields.end())
        counted = fields.end()
        header = zeek_header(fields[1].decode(), line + 1)
        if header and (header.names, header.separator) != (layout.header.names, layout.header.separator):
            yield from _rows_between(content, text, start, fields.start() + 1, layout, warnings)
            layout, start = Layout(header, columns_of(header, content.source), layout.unset), fields.end() + 1
    yield from _rows_between(content, text, start, len(text), layout, warnings)


def _rows_between(
    content: Content, text: bytes, start: int, end: int, layout: Layout, warnings: list[str]
) -> Iterator[tuple[Layout, pl.DataFrame]]:
    rows = Rows(
        content.source,
        layout.header,
        layout.columns,
        blanks=[*cells.BLANKS, layout.unset.lower()],
        is_whole=lambda last: len(last) > max(layout.columns.values()),
        loose_titles=True,
        may_be_wider=not all(layout.header.names),
    )
    yield from ((layout, frame) for frame in rows.texts(text, (start, end)))
    warnings += rows.warnings


def json_layout(content: Content) -> tuple[Layout, list[str]]:
    """Of a log with a JSON object on each line, and its keys. Zeek leaves out a field that is unset."""
    keys: dict[str, None] = {}
    for line in content.head:
        try:
            keys |= dict.fromkeys(json.loads(line))
        except (ValueError, TypeError, RecursionError):
            continue
    if not keys:
        raise InputError(f"{content.source}: this JSON is not a flow log, which has an object on each line")
    header = Header(1, "", tuple(canonical(str(key)) for key in keys), 0)
    return Layout(header, columns_of(header, content.source)), list(keys)


def json_rows(
    content: Content, layout: Layout, keys: list[str], warnings: list[str]
) -> Iterator[pl.DataFrame]:
    """As `table_rows`."""
    roles = {role: keys[at] for role, at in layout.columns.items()}
    fields: list[Any] = [(role, str | int | float | None, None) for role in roles]
    decode = msgspec.json.Decoder(msgspec.defstruct("Row", fields, rename=roles)).decode
    for first, piece in pieces(content.text, 0, len(content.text), 1):
        rows, lines = [], piece.split(b"\n")
        for at, line in enumerate(lines):
            if not line.strip():
                continue
            try:
                values = msgspec.structs.astuple(decode(line))
            except (msgspec.DecodeError, RecursionError) as error:
                if at < len(lines) - 1:
                    raise InputError(
                        f"{content.source}, line {first + at}: {error}; correct or remove it"
                    ) from None
                warnings.append(cut_short(content.source, first + at))
            else:
                rows.append((first + at, *(None if value is None else str(value) for value in values)))
        yield pl.DataFrame(rows, {LINE: pl.Int64} | dict.fromkeys(roles, pl.String), orient="row")
