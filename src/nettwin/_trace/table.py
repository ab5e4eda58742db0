"""Numeric columns out of delimited text, as scripts and spreadsheets really write it."""

import csv
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from nettwin._errors import InputError
from nettwin._trace.content import Content
from nettwin._trace.packets import Floats

if TYPE_CHECKING:
    import polars as pl

_SEPARATORS = ",;\t| "
# A spreadsheet's error cell, such as #N/A or #DIV/0!, is bad data and not a remark.
_REMARK = re.compile(rb"\s*#(?!N/A|[A-Z/0]+[!?])")
_BLANKS = ["", "nan", "na", "n/a", "#n/a", "null", "none", "-", "\\n"]


@dataclass(frozen=True)
class Header:
    """A table's header: its line (from 1), its separator, and its column names in canonical spelling."""

    line: int
    separator: str
    names: tuple[str, ...]


@dataclass(frozen=True)
class Table:
    """Columns of equal length, NaN where a cell is blank, and the line of the file that each row is on."""

    source: str
    columns: Mapping[str, Floats]
    lines: NDArray[np.int64]

    def require(self, name: str, valid: NDArray[np.bool_], expected: str) -> None:
        """Refuse the first row that is not `valid`, saying what was `expected` in column `name`."""
        if not valid.all():
            row = int(valid.argmin())
            value = self.columns[name][row]
            found = "missing" if np.isnan(value) else f"{value:g}"
            raise InputError(f"{self.source}, line {self.lines[row]}: {name} is {found}; expected {expected}")


def find_header(content: Content, wanted: Collection[str]) -> Header | None:
    """The line that names most of the `wanted` columns. Titles and remarks may stand above it."""
    best, most = None, 0
    for number, line in enumerate(content.head, 1):
        for separator in _SEPARATORS:
            cells = next(csv.reader([line.lstrip("# ")], delimiter=separator, skipinitialspace=True), [])
            names = tuple("_".join(cell.lower().replace("-", " ").split()) for cell in cells)
            found = sum(name in names for name in wanted)
            # Prose that mentions the columns is not a header.
            if found > most and not (separator == " " and line.startswith("#") and len(names) > found):
                best, most = Header(number, separator, names), found
        if most == len(wanted):
            break
    return best


def read_table(content: Content, header: Header, names: Collection[str]) -> Table:
    """The named columns as floats. Blank rows, remarks and repeats of the header are passed over."""
    import polars as pl

    for name in names:
        if header.names.count(name) != 1:
            problem = "more than one column" if name in header.names else "no column"
            raise InputError(
                f"{content.source}, line {header.line}: the header has {problem} named {name}; "
                f"it needs one each of {', '.join(names)}"
            )
    try:
        frame = _read_cells(content, header, names, pl.Float64)
    except pl.exceptions.PolarsError:
        try:
            frame = _to_numbers(_read_cells(content, header, names, pl.String), content.source)
        except pl.exceptions.PolarsError as error:
            cause = "its rows cannot be split into cells; look for a quotation mark that is not closed"
            raise InputError(f"{content.source}: {cause}") from error
    frame = frame.filter(pl.any_horizontal(pl.col(*names).is_not_null()))
    if "surplus" in frame.columns and len(ragged := frame.filter(pl.col("surplus").str.contains(r"\d"))):
        raise InputError(
            f"{content.source}, line {ragged['line'][0]}: more cells than the header has names; "
            "write numbers with a decimal point and no separator of thousands"
        )
    columns = {name: frame[name].to_numpy() for name in names}
    return Table(content.source, columns, frame["line"].to_numpy().astype(np.int64))


def _read_cells(
    content: Content, header: Header, names: Collection[str], kind: "type[pl.DataType]"
) -> "pl.DataFrame":
    """The wanted cells as `kind`, with each row's `line` and any `surplus` cell beyond the header's."""
    import polars as pl

    labels = [name if name in names else f"column {n}" for n, name in enumerate(header.names)] + ["surplus"]
    start = 0
    for _ in range(header.line):
        start = content.text.find(b"\n", start) + 1 or len(content.text)
    body = content.text[start:]
    if header.separator == " ":
        body = _each_line(body, lambda line: b" ".join(line.split()))
    if b"#" in body:
        body = _each_line(body, lambda line: b"" if _REMARK.match(line) else line)
    return pl.read_csv(
        header.separator.join(f'"{label}"' for label in labels).encode() + b"\n" + body,
        separator=header.separator,
        infer_schema=False,
        schema_overrides=dict.fromkeys(names, kind),
        columns=[*names, "surplus"],
        truncate_ragged_lines=True,
    ).with_row_index("line", header.line + 1)


def _each_line(body: bytes, change: Callable[[bytes], bytes]) -> bytes:
    return b"\n".join(map(change, body.split(b"\n")))


def _to_numbers(frame: "pl.DataFrame", source: str) -> "pl.DataFrame":
    """The slow way, for padded cells, words for "missing" and decimal commas; it names what is unreadable."""
    import polars as pl

    names = [name for name in frame.columns if name not in ("line", "surplus")]
    frame = frame.with_columns(pl.col(names).fill_null("").str.strip_chars(" \t\"'"))
    frame = frame.filter(pl.col(names[0]).str.to_lowercase() != names[0])
    decimal_comma = _has_decimal_commas([frame[name] for name in names])
    for name in names:
        cells = frame[name]
        numbers = (cells.str.replace(",", ".", literal=True) if decimal_comma else cells).cast(
            pl.Float64, strict=False
        )
        unreadable = numbers.is_null() & ~cells.str.to_lowercase().is_in(_BLANKS)
        if decimal_comma:
            unreadable |= cells.str.contains(".", literal=True)
        if unreadable.any():
            row = unreadable.arg_true()[0]
            raise InputError(
                f"{source}, line {frame['line'][row]}: {name} is {cells[row][:40]!r}, which is not a plain "
                "number; write it like 1234.5, with no unit and no separator of thousands"
            )
        frame = frame.with_columns(numbers)
    return frame


def _has_decimal_commas(columns: "list[pl.Series]") -> bool:
    """True if some comma cannot be a separator of thousands, as in `0,25`; `1,500` alone proves nothing."""
    return any(
        (
            cells.str.contains(r"^-?\d+,\d+([eE][-+]?\d+)?$") & ~cells.str.contains(r"^-?[1-9]\d{0,2},\d{3}$")
        ).any()
        for cells in columns
    )
