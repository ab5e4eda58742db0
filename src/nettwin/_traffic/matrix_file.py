"""Read traffic matrices: a table with a row for each pair of nodes, or the Abilene data set."""

import math
import re
from collections.abc import Iterator
from typing import Final
from unicodedata import normalize

import numpy as np

from nettwin._errors import InputError
from nettwin._files import StrPath, read_bytes
from nettwin._io import kinds
from nettwin._io.content import Content
from nettwin._io.tables.header import Hints, canonical, cells_of, find_header
from nettwin._model.network.keys import place
from nettwin._model.network.model import Topology
from nettwin._traffic.paths import Floats, check_routers, unknown_node

Rates = tuple[tuple[str, ...], Floats, tuple[str, ...]]

MAX_MATRIX_BYTES: Final = 200_000_000
_MBPS_PER_UNIT: Final = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_GROUPED: Final = re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_ABILENE_ROUTERS: Final = 12
_ABILENE_MBPS: Final = 800 / 300 / 1e6  # its unit is 100 bytes in five minutes


def read_rates(path: StrPath, topology: Topology, line: int | None) -> Rates:
    """The routers, the square table of Mbit/s between them, and warnings."""
    content = Content(read_bytes(path, MAX_MATRIX_BYTES), str(path))
    with kinds.expecting(content, kinds.MATRIX):
        return _read(content, topology, line)


def _read(content: Content, topology: Topology, line: int | None) -> Rates:
    lines = content.text.decode(errors="replace").split("\n")
    first = next((text.split() for text in lines if text.strip()), [])
    with place(content.source):
        if len(first) == _ABILENE_ROUTERS**2 and all(cell[0].isdigit() for cell in first):
            routers, mbps, warnings = _read_abilene(lines, topology, line)
        elif line is not None:
            raise InputError("this file holds one matrix, so there is no line to choose; leave that out")
        else:
            routers, mbps, warnings = _read_table(content, lines, topology)
        np.fill_diagonal(mbps, 0)
        if not mbps.any():
            raise InputError("there is no traffic between two different nodes; add rows of src,dst,mbps")
    return routers, mbps, warnings


def _read_abilene(lines: list[str], topology: Topology, line: int | None) -> Rates:
    routers = tuple(sorted(node.name for node in topology.nodes if not node.host))
    if len(routers) != _ABILENE_ROUTERS:
        raise InputError(
            f"these are matrices of Abilene's 12 routers, but {topology.source} has {len(routers):,}; "
            "use the data set's own topology, or a table of src,dst,mbps"
        )
    rows = [text for text in lines if text.strip()]
    number = 1 if line is None else line
    if not 1 <= number <= len(rows):
        raise InputError(f"there is no matrix {number}; choose from 1 to {len(rows):,}")
    with place(f"matrix {number}"):
        values = [_rate(cell, False) for cell in rows[number - 1].split()]
        if len(values) != len(routers) ** 2:
            raise InputError(f"it has {len(values)} values, not 144; copy the file again")
    unchosen = line is None and len(rows) > 1
    warnings = (f"the file has {len(rows):,} matrices, one to a line; the first is used",) if unchosen else ()
    return routers, np.reshape(values, (len(routers), -1)) * _ABILENE_MBPS, warnings


def _read_table(content: Content, lines: list[str], topology: Topology) -> Rates:
    known = {normalize(form, node.name): node.name for node in topology.nodes for form in ("NFC", "NFD")}
    header = find_header(content, kinds.MATRIX_ROLES, Hints())
    if header is None or header.roles < len(kinds.MATRIX_ROLES):
        raise InputError(
            "no header names the source, the destination and the rate with its unit; "
            "begin the file with src,dst,mbps"
        )
    columns = [_column(header.names, role) for role in kinds.MATRIX_ROLES]
    unit = re.findall(kinds.MATRIX_RATE, header.names[columns[2]])[0]
    rows = list(_rows(lines, header.line, header.separator, header.names, columns))
    decimal_comma = _has_decimal_commas([cells[2] for _, cells in rows], header.separator)
    rates: dict[tuple[str, str], tuple[float, int]] = {}
    for number, (*ends, cell) in rows:
        try:
            for name in ends:
                if name not in known:
                    raise InputError(unknown_node(name, topology))
            src, dst = known[ends[0]], known[ends[1]]
            if src != dst and (earlier := rates.get((src, dst))):
                raise InputError(
                    f"{src!r} to {dst!r} is on line {earlier[1]} too; keep one row for each pair"
                )
            if src != dst:
                rates[src, dst] = (_rate(cell, decimal_comma) * _MBPS_PER_UNIT[unit], number)
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None
    named = {name for pair in rates for name in pair}
    routers = tuple(node.name for node in topology.nodes if node.name in named)
    if routers:
        check_routers(topology, routers)
    numbers = {name: number for number, name in enumerate(routers)}
    mbps = np.zeros((len(routers),) * 2)
    for (src, dst), (rate, _) in rates.items():
        mbps[numbers[src], numbers[dst]] = rate
    return routers, mbps, ()


def _column(names: tuple[str, ...], role: str) -> int:
    found = [number for number, name in enumerate(names) if re.fullmatch(kinds.MATRIX_ROLES[role][0], name)]
    if len(found) != 1:
        raise InputError(f"the header has {len(found)} columns that could be {role}; give one that name")
    return found[0]


def _rows(
    lines: list[str], above: int, separator: str, names: tuple[str, ...], columns: list[int]
) -> Iterator[tuple[int, list[str]]]:
    """Each row's line and wanted cells, without blank rows, remarks and repeats of the header."""
    for number, text in enumerate(lines[above:], above + 1):
        cells = [cell.strip() for cell in cells_of(text, separator)]
        if not any(cells) or text.lstrip().startswith("#"):
            continue
        if len(cells) <= max(columns) or any(cells[len(names) :]):
            raise InputError(
                f"line {number}: it has {len(cells)} cells where the header has {len(names)}; "
                "complete the row, or put quotes round a cell that holds the separator"
            )
        wanted = [cells[column] for column in columns]
        if wanted[2][:1].isdigit() or canonical(wanted[2]) != names[columns[2]]:
            yield number, wanted


def _has_decimal_commas(cells: list[str], separator: str) -> bool:
    """Where each comma could as well mark thousands, only semicolons between the cells settle it."""
    if any("." in cell for cell in cells):
        return False
    return separator == ";" or any("," in cell and not _GROUPED.fullmatch(cell) for cell in cells)


def _rate(cell: str, decimal_comma: bool) -> float:
    if "." in cell and _GROUPED.fullmatch(cell):
        cell = cell.replace(",", "")
    try:
        rate = float(cell.replace(",", ".") if decimal_comma else cell)
    except ValueError:
        rate = math.nan
    if not 0 <= rate < 1e18:
        raise InputError(f"{cell[:40]!r} is not a rate; write a plain number of 0 or more, such as 1250.5")
    return rate
