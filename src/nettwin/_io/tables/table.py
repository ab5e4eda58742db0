"""Numeric columns out of delimited text, as scripts and spreadsheets really write it."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import NDArray

from nettwin._errors import InputError
from nettwin._io.content import Content
from nettwin._io.tables import cells
from nettwin._io.tables.header import Header, cells_of
from nettwin._trace.packets import Floats

if TYPE_CHECKING:
    import polars as pl

Kind = Literal["number", "time", "truth"]

# A spreadsheet's error cell, such as #N/A or #DIV/0!, is bad data and not a remark.
_REMARK = re.compile(rb"\s*#(?!N/A|[A-Z/0]+[!?])")
# No canonical name has a space, so these cannot be the name of a column.
_LINE, _SURPLUS = "line number", "surplus cell"
_PLAIN = "a plain number; write it like 1234.5, with no unit and no separator of thousands"
_EXPECTED = {
    "number": _PLAIN,
    "time": f"{_PLAIN}, or write the whole column like 2025-12-05T21:05:39.613Z",
    "truth": "true or false; write true, false, 1 or 0",
}


@dataclass
class Table:
    """Columns of equal length, NaN where a cell is blank, and the line of the file that each row is on.

    A column in `origins` counts from that whole number, which keeps the last digits of epoch times. Those
    in `dated` held ISO times, and are in seconds.
    """

    source: str
    lines: NDArray[np.int64]
    columns: dict[str, Floats] = field(default_factory=dict)
    origins: dict[str, int] = field(default_factory=dict)
    dated: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)

    def written(self, name: str) -> Floats:
        """The column as the file has it, rounded to floats."""
        return self.columns[name] + float(self.origins.get(name, 0))

    def require(self, name: str, valid: NDArray[np.bool_], expected: str) -> None:
        """Refuse the first row that is not `valid`, saying what was `expected` in column `name`."""
        if not valid.all():
            row = int(valid.argmin())
            value = self.written(name)[row]
            found = "missing" if np.isnan(value) else f"{value:g}"
            raise InputError(f"{self.source}, line {self.lines[row]}: {name} is {found}; expected {expected}")


def read_table(
    content: Content, header: Header, kinds: Mapping[str, Kind], optional: Collection[str] = ()
) -> Table:
    """The named columns as floats. Blank rows, remarks and repeats of the header are passed over.

    A last line that ends early is left out with a warning; only `optional` columns may end it blank.
    """
    import polars as pl

    body, warnings = _without_cut_line(_body(content, header), header, optional, content.source)
    frame = _plain_numbers(body, header, kinds)
    is_plain = frame is not None
    if frame is None:
        try:
            frame = _trimmed(_read_cells(body, header, kinds, pl.String), list(kinds))
        except pl.exceptions.PolarsError as error:
            cause = "its rows cannot be split into cells; look for a quotation mark that is not closed"
            raise InputError(f"{content.source}: {cause}") from error
    frame = frame.filter(pl.any_horizontal(pl.col(*kinds).is_not_null()))
    if len(ragged := frame.filter(pl.col(_SURPLUS).str.contains(r"\d"))):
        raise InputError(
            f"{content.source}, line {ragged[_LINE][0]}: more cells than the header has names; "
            "write numbers with a decimal point and no separator of thousands"
        )
    table = Table(content.source, frame[_LINE].to_numpy().astype(np.int64), warnings=warnings)
    if is_plain:
        table.columns = {name: frame[name].to_numpy() for name in kinds}
    else:
        decimal_comma = cells.has_decimal_commas([frame[name] for name in kinds])
        for name, kind in kinds.items():
            _add_column(table, frame[name], kind, decimal_comma)
    return table


def _body(content: Content, header: Header) -> bytes:
    """The lines below the header, with remarks made blank."""
    start = 0
    for _ in range(header.line):
        start = content.text.find(b"\n", start) + 1 or len(content.text)
    body = content.text[start:]
    if header.separator == " ":
        body = _each_line(body, lambda line: b" ".join(line.split()))
    if b"#" in body:
        body = _each_line(body, lambda line: b"" if _REMARK.match(line) else line)
    return body


def _each_line(body: bytes, change: Callable[[bytes], bytes]) -> bytes:
    return b"\n".join(map(change, body.split(b"\n")))


def _without_cut_line(
    body: bytes, header: Header, optional: Collection[str], source: str
) -> tuple[bytes, list[str]]:
    """A recorder that was killed leaves half a last line, which is no reason to refuse the rest."""
    start = body.rfind(b"\n") + 1
    last = cells_of(body[start:].decode(), header.separator)
    if not start or not any(cell.strip() for cell in last):
        return body, []
    if len(last) >= len(header.names) and (last[len(header.names) - 1] or header.names[-1] in optional):
        return body, []
    line = header.line + body.count(b"\n") + 1
    return body[:start], [f"{source}, line {line}: the last line is cut short, and was left out"]


def _plain_numbers(body: bytes, header: Header, kinds: Mapping[str, Kind]) -> "pl.DataFrame | None":
    """The quick way, or None if some cell needs more care than a parse of floats."""
    import polars as pl

    if "truth" in kinds.values():
        return None
    try:
        frame = _read_cells(body, header, kinds, pl.Float64)
    except pl.exceptions.PolarsError:
        return None
    times = (frame[name] for name, kind in kinds.items() if kind == "time")
    return None if any((column.fill_nan(0) >= cells.LARGE).any() for column in times) else frame


def _read_cells(
    body: bytes, header: Header, names: Collection[str], kind: "type[pl.DataType]"
) -> "pl.DataFrame":
    """The wanted cells as `kind`, with each row's line and any cell beyond the header's."""
    import polars as pl

    labels = [name if name in names else f"column {n}" for n, name in enumerate(header.names)] + [_SURPLUS]
    return pl.read_csv(
        header.separator.join(f'"{label}"' for label in labels).encode() + b"\n" + body,
        separator=header.separator,
        infer_schema=False,
        schema_overrides=dict.fromkeys(names, kind),
        columns=[*names, _SURPLUS],
        truncate_ragged_lines=True,
    ).with_row_index(_LINE, header.line + 1)


def _trimmed(frame: "pl.DataFrame", names: list[str]) -> "pl.DataFrame":
    """Without padding and repeats of the header, and with null for each word that means "missing"."""
    import polars as pl

    text = pl.col(names).str.strip_chars(" \t\"'")
    frame = frame.with_columns(pl.when(~text.str.to_lowercase().is_in(cells.BLANKS)).then(text).name.keep())
    letters = pl.col(names[0]).fill_null("").str.to_lowercase().str.replace_all(r"[\W_]", "")
    return frame.filter(letters != names[0].replace("_", ""))


def _add_column(table: Table, text: "pl.Series", kind: Kind, decimal_comma: bool) -> None:
    """Convert one column of text, naming the first cell that is unreadable."""
    name = text.name
    if kind == "truth":
        values = cells.truths(text)
    elif kind == "time" and cells.are_dates(text):
        values, table.origins[name] = cells.dates(text)
        table.dated.add(name)
    else:
        values = cells.numbers(text, decimal_comma)
        if kind == "time":
            values, table.origins[name] = cells.from_origin(text, values)
    unreadable = values.is_null() & text.is_not_null()
    if unreadable.any():
        row = unreadable.arg_true()[0]
        expected = "a time like 2025-12-05T21:05:39.613Z" if name in table.dated else _EXPECTED[kind]
        raise InputError(
            f"{table.source}, line {table.lines[row]}: {name} is {text[row][:40]!r}, which is not {expected}"
        )
    table.columns[name] = values.to_numpy()
