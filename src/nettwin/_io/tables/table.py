"""Numeric columns out of delimited text, as scripts and spreadsheets really write it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import NDArray

from nettwin._errors import InputError
from nettwin._io.content import Content
from nettwin._io.tables import cells
from nettwin._io.tables.header import Header
from nettwin._io.tables.rows import LINE, Rows, end_of_line
from nettwin._trace.packets import Floats

if TYPE_CHECKING:
    import polars as pl

Kind = Literal["number", "time", "truth"]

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

    text, width = content.text, len(header.names)

    def is_whole(last: list[str]) -> bool:
        is_only_row = text.find(b"\n", end_of_line(text, header.line)) < 0
        return is_only_row or (len(last) >= width and (last[width - 1] != "" or header.names[-1] in optional))

    rows = Rows(content.source, header, {name: header.names.index(name) for name in kinds}, is_whole=is_whole)
    plain = _plain_numbers(rows, text, kinds)
    frame = pl.concat(plain or rows.texts(text))
    table = Table(content.source, frame[LINE].to_numpy().astype(np.int64), warnings=rows.warnings)
    if plain:
        table.columns = {name: frame[name].to_numpy() for name in kinds}
    else:
        decimal_comma = cells.has_decimal_commas([frame[name] for name in kinds])
        for name, kind in kinds.items():
            _add_column(table, frame[name], kind, decimal_comma)
    return table


def _plain_numbers(rows: Rows, text: bytes, kinds: Mapping[str, Kind]) -> "list[pl.DataFrame]":
    """The quick way, or nothing if some cell needs more care than a parse of floats."""
    if "truth" in kinds.values():
        return []
    frames, times = [], [name for name, kind in kinds.items() if kind == "time"]
    for frame in rows.floats(text):
        if frame is None or any((frame[name].fill_nan(0) >= cells.LARGE).any() for name in times):
            return []
        frames.append(frame)
    return frames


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
