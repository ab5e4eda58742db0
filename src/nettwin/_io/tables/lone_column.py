"""A file that is one column of figures, with or without a name above it."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from nettwin._io.content import Content
from nettwin._io.tables.cells import BLANKS
from nettwin._io.tables.header import Header, canonical
from nettwin._io.tables.rows import REMARK
from nettwin._io.tables.table import Table, read_table

UNNAMED = "column_1"
_PADDING = " \t\"',;"
_FIGURE = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?")
_TWO_CELLS = re.compile(r"[,;\t|]|\d +[-+.]?\d")
_TITLE_LINES = 5


def find(
    content: Content, is_wanted: Callable[[Header], bool], decimal_commas: bool = False
) -> Header | None:
    """`45,8` may be two cells. It is one only if `decimal_commas` allows, and what would be times falls."""
    lines = [(n, line) for n, line in enumerate(content.head) if line.strip(_PADDING)]
    cells = [(n, line.strip(_PADDING)) for n, line in lines if not re.match(REMARK, line)]
    start = next((at for at, (_, cell) in enumerate(cells[: _TITLE_LINES + 1]) if _is_value(cell)), None)
    if start is None or (start and _TWO_CELLS.search(cells[start - 1][1])):
        return None
    body = [cell for _, cell in cells[start:]]
    figures = [cell for cell in body if _FIGURE.fullmatch(cell)]
    others = [cell for cell in body if not _is_value(cell)]
    if len(figures) <= max(1, len(others)) or any(map(_TWO_CELLS.search, others)):
        return None
    has_commas = any("," in cell for cell in figures)
    if has_commas and not (decimal_commas and _falls([float(cell.split(",")[0]) for cell in figures])):
        return None
    separator = "," if any(line.rstrip().endswith(",") for _, line in lines) else ";"
    # A bad first cell must not pass for the name, so a wanted name further up comes first.
    above = [Header(n + 1, separator, (canonical(cell) or UNNAMED,), 0) for n, cell in cells[:start][::-1]]
    nearest = above[0] if above else Header(cells[0][0], separator, (UNNAMED,), 0)
    return next(filter(is_wanted, above), nearest)


def read(content: Content, header: Header) -> Table:
    """The column, with NaN for a word such as `nan` or `-`. Empty lines are passed over with a warning."""
    (name,) = header.names
    table = read_table(content, header, {name: "number"}, [name])
    lines = content.text.rstrip().split(b"\n")
    skipped = np.setdiff1d(np.arange(header.line + 1, len(lines) + 1), table.lines)
    words = {n: lines[n - 1].decode(errors="replace").strip(" \t,;").lower() for n in skipped.tolist()}
    missing = [n for n, word in words.items() if word and word.strip(_PADDING) in BLANKS]
    if empty := [n for n, word in words.items() if not word]:
        table.warnings.append(
            f"{table.source}: empty lines were passed over ({len(empty):,}, from line {empty[0]}); "
            "if they are lost probes, write -1 in them"
        )
    numbers = np.append(table.lines, np.array(missing, dtype=np.int64))
    order = np.argsort(numbers)
    values = np.append(table.columns[name], np.full(len(missing), np.nan))
    return replace(table, lines=numbers[order], columns={name: values[order]})


def _is_value(cell: str) -> bool:
    return bool(_FIGURE.fullmatch(cell)) or cell.lower() in BLANKS


def _falls(values: list[float]) -> bool:
    return any(after < before for before, after in pairwise(values))
