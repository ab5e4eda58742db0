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
from nettwin._io.tables.header import Header, canonical, cells_of

_PIECE_BYTES = 1 << 24
_REMARKS = re.compile(rb"^[ \t]*#(?!N/A|[A-Z/0]+[!?]).*", re.MULTILINE)
_LATER_FIELDS = re.compile(rb"\n(#fields.*)")
# What nfdump writes below its flows.
_FOOTERS = re.compile(
    rb"^\W*(?:Summary\W*\n\W*flows\W.*\n.*|(?:Summary:|Time window:|Total flows|Sys:|No matching flows).*)",
    re.MULTILINE,
)


def table_rows(
    content: Content, layout: Layout, warnings: list[str]
) -> Iterator[tuple[Layout, pl.DataFrame]]:
    """Frames with a column for each role, null where blank, and `line`; each with the layout that it had."""
    text = content.text
    if b"Summary" in text or b"No matching" in text:
        text = _FOOTERS.sub(lambda footer: b"\n" * footer[0].count(b"\n"), text)
    start = 0
    for _ in range(layout.header.line):
        start = text.find(b"\n", start) + 1 or len(text)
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
    header = layout.header
    labels = [f"cell {at}" for at in range(len(header.names))] + ["surplus"]
    title = header.separator.join(f'"{label}"' for label in labels).encode() + b"\n"
    roles = {labels[at]: role for role, at in layout.columns.items()}
    for line, piece in _pieces(text, start, end, header.line + 1):
        body = _REMARKS.sub(b"", piece) if b"#" in piece else piece
        if header.separator == " ":
            body = b"\n".join(b" ".join(row.split()) for row in body.split(b"\n"))
        whole, _, last = body.rpartition(b"\n")
        if last.strip() and len(cells_of(last.decode(), header.separator)) <= max(layout.columns.values()):
            warnings.append(_cut_short(content))
            body = whole
        try:
            frame = pl.read_csv(
                title + body,
                separator=header.separator,
                infer_schema=False,
                columns=[*roles, "surplus"],
                truncate_ragged_lines=True,
            )
        except pl.exceptions.PolarsError:
            cause = "its rows cannot be split into cells; look for a quotation mark that is not closed"
            raise InputError(f"{content.source}: {cause}") from None
        yield layout, _tidied(frame.rename(roles).with_row_index("line", line), layout, content.source)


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
    for first, piece in _pieces(content.text, 0, len(content.text), 1):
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
                warnings.append(_cut_short(content))
            else:
                rows.append((first + at, *(None if value is None else str(value) for value in values)))
        yield pl.DataFrame(rows, {"line": pl.Int64} | dict.fromkeys(roles, pl.String), orient="row")


def _cut_short(content: Content) -> str:
    return f"{content.source}: the last line is cut short, and was left out"


def _pieces(text: bytes, start: int, stop: int, line: int) -> Iterator[tuple[int, bytes]]:
    """Runs of the whole lines of `text[start:stop]`, each with the number of its first."""
    while start < stop:
        end = text.find(b"\n", start + _PIECE_BYTES, stop) + 1 or stop
        yield line, text[start:end]
        line += text.count(b"\n", start, end)
        start = end


def _tidied(frame: pl.DataFrame, layout: Layout, source: str) -> pl.DataFrame:
    """Without padding, blank rows and repeats of the header."""
    if all(layout.header.names) and len(ragged := frame.filter(pl.col("surplus").str.contains(r"\d"))):
        raise InputError(
            f"{source}, line {ragged['line'][0]}: more cells than the header has names; "
            "write numbers with a decimal point and no separator of thousands"
        )
    roles = pl.col(*layout.columns)
    frame = frame.with_columns(roles.str.strip_chars(" \t\"'\u00a0"))
    blank = roles.str.to_lowercase().is_in([*cells.BLANKS, layout.unset.lower()])
    frame = frame.with_columns(pl.when(~blank).then(roles).name.keep())
    letters = layout.header.names[layout.columns["start"]].split("_")
    is_title = pl.col("start").str.contains(r"(?i)^\W*" + r"[\W_]*".join(letters)).fill_null(False)
    return frame.filter(pl.any_horizontal(roles.is_not_null()) & ~is_title)
