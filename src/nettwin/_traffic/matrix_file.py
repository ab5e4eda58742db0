"""Read traffic matrices: a table with a row for each pair of nodes, or the Abilene data set."""

import math
import re
from typing import Final
from unicodedata import normalize

import numpy as np
import polars as pl

from nettwin._errors import InputError
from nettwin._files import StrPath, read_bytes
from nettwin._io import kinds
from nettwin._io.content import Content
from nettwin._io.tables import cells
from nettwin._io.tables.header import Hints, find_header
from nettwin._io.tables.rows import LINE, Rows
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
    table = None if kinds.is_abilene_matrix(content) else _cells(content, line)
    with place(content.source):
        routers, mbps, warnings = (
            _read_table(*table, topology) if table else _read_abilene(content, topology, line)
        )
        np.fill_diagonal(mbps, 0)
        if not mbps.any():
            raise InputError("there is no traffic between two different nodes; add rows of src,dst,mbps")
    return routers, mbps, warnings


def _read_abilene(content: Content, topology: Topology, line: int | None) -> Rates:
    routers = tuple(sorted(node.name for node in topology.nodes if not node.host))
    if len(routers) != _ABILENE_ROUTERS:
        raise InputError(
            f"these are matrices of Abilene's 12 routers, but {topology.source} has {len(routers):,}; "
            "use the data set's own topology, or a table of src,dst,mbps"
        )
    rows = [text for text in content.text.decode().split("\n") if text.strip()]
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


def _cells(content: Content, line: int | None) -> tuple[pl.DataFrame, float, bool]:
    """The cells of a table, the Mbit/s in its unit, and whether it has decimal commas."""
    with place(content.source):
        if line is not None:
            raise InputError("this file holds one matrix, so there is no line to choose; leave that out")
        header = find_header(content, kinds.MATRIX_ROLES, Hints())
        if header is None or header.roles < len(kinds.MATRIX_ROLES):
            raise InputError(
                "no header names the source, the destination and the rate with its unit; "
                "begin the file with src,dst,mbps"
            )
        columns = {role: _column(header.names, role) for role in ("mbps", "src", "dst")}
    rows = Rows(content.source, header, columns, has_names=True, remark=r"[^\S\n]*#.*", loose_quotes=True)
    table = pl.concat(rows.texts(content.text)).fill_null("")
    # Where each comma could as well mark thousands, only semicolons between the cells settle it.
    commas = header.separator == ";" or cells.has_decimal_commas([table["mbps"]])
    points = table["mbps"].str.contains(".", literal=True).any()
    unit = re.findall(kinds.MATRIX_RATE, header.names[columns["mbps"]])[0]
    return table, _MBPS_PER_UNIT[unit], commas and not points


def _read_table(table: pl.DataFrame, unit_mbps: float, decimal_comma: bool, topology: Topology) -> Rates:
    known = {normalize(form, node.name): node.name for node in topology.nodes for form in ("NFC", "NFD")}
    rates: dict[tuple[str, str], tuple[float, int]] = {}
    for number, *ends, cell in table.select(LINE, "src", "dst", "mbps").iter_rows():
        try:
            if not all(ends) or (not cell and known.get(ends[0]) != known.get(ends[1])):
                raise InputError("a cell is empty or missing; complete the row")
            for name in ends:
                if name not in known:
                    raise InputError(unknown_node(name, topology))
            src, dst = known[ends[0]], known[ends[1]]
            if src != dst and (earlier := rates.get((src, dst))):
                raise InputError(
                    f"{src!r} to {dst!r} is on line {earlier[1]} too; keep one row for each pair"
                )
            if src != dst:
                rates[src, dst] = (_rate(cell, decimal_comma) * unit_mbps, number)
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
