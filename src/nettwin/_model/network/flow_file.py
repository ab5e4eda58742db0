"""Files of flows to play: `start_s,src,dst,bytes`, in CSV or Parquet."""

import io
from typing import Final, NamedTuple
from unicodedata import normalize

import numpy as np
import polars as pl
from numpy.typing import NDArray

from nettwin._errors import InputError
from nettwin._io import kinds
from nettwin._io.content import Content
from nettwin._io.tables import cells
from nettwin._io.tables.header import Hints, canonical, cells_of, find_header
from nettwin._io.tables.rows import LINE, Rows
from nettwin._model.network.keys import nearest
from nettwin._model.network.model import Topology

_COLUMNS: Final = ("start_s", "src", "dst", "bytes")
_REMEDY: Final = "give a table with the columns start_s,src,dst,bytes, as `nettwin traffic generate` writes"


class FlowColumns(NamedTuple):
    """In order of start. `src` and `dst` are places in the topology's nodes."""

    start_s: NDArray[np.float64]
    src: NDArray[np.int64]
    dst: NDArray[np.int64]
    bytes: NDArray[np.int64]


def read_flow_file(path: str, topology: Topology) -> FlowColumns:
    """Other columns and empty rows are ignored, and the rows may be in any order."""
    content = Content.of(path)
    with kinds.expecting(content, kinds.FLOW_LOG):
        table = _parquet(content) if content.raw[:4] == b"PAR1" else _csv(content)
    _refuse_thousands(table, path)
    starts = _numbers(table["start_s"], 0.0, path)
    sizes = _numbers(table["bytes"], 1.0, path).round().astype(np.int64)
    src, dst = (_nodes(table[name], topology, path) for name in ("src", "dst"))
    if len(loops := np.flatnonzero(src == dst)):
        name = topology.nodes[src[loops[0]]].name
        raise InputError(f"{path}: flow {loops[0] + 1}: both ends are {name!r}; give it two different nodes")
    order = np.argsort(starts, kind="stable")
    return FlowColumns(starts[order], src[order], dst[order], sizes[order])


def _parquet(content: Content) -> pl.DataFrame:
    try:
        table = pl.read_parquet(io.BytesIO(content.raw))
    except pl.exceptions.PolarsError as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{content.source}: not a table ({cause:.80}); {_REMEDY}") from None
    table = table.select(**{name: pl.nth(at) for name, at in _places(table.columns, content.source).items()})
    table = table.with_columns(pl.col(pl.String).str.strip_chars().replace("", None))
    return table.filter(pl.any_horizontal(pl.all().is_not_null()))


def _csv(content: Content) -> pl.DataFrame:
    lines = content.head_text.split("\n")
    header = find_header(content, {name: [name] for name in _COLUMNS}, Hints(), lines)
    if header is None:
        raise InputError(f"{content.source}: not a table of flows; {_REMEDY}")
    places = _places(cells_of(lines[header.line - 1].lstrip("# "), header.separator), content.source)
    # A node's name may begin with #, so only a line of one cell is a remark.
    remark = f"#[^{header.separator}\n]*$"
    rows = Rows(content.source, header, places, has_names=True, remark=remark)
    table = pl.concat(rows.texts(content.text))
    if header.separator == ";" or _has_decimal_commas(table):
        table = table.with_columns(pl.col("start_s").str.replace(",", ".", literal=True))
    return table


def _has_decimal_commas(table: pl.DataFrame) -> bool:
    """Not if a size has a point, which among decimal commas may separate thousands."""
    starts, sizes = table["start_s"], table["bytes"]
    starts = starts.filter(starts.str.contains(",", literal=True))
    return cells.has_decimal_commas([starts]) and not sizes.str.contains(".", literal=True).any()


def _refuse_thousands(table: pl.DataFrame, path: str) -> None:
    """`1.440` would be read as 1 byte. A size such as `700.5` shows that the points are decimal ones."""
    if table["bytes"].dtype != pl.String:
        return
    pointed = table.with_row_index("flow", 1).filter(pl.col("bytes").str.contains(".", literal=True))
    if len(pointed) and pointed["bytes"].str.contains(cells.POINTED_THOUSANDS).all():
        at = f"line {pointed[LINE][0]}" if LINE in pointed else f"flow {pointed['flow'][0]}"
        raise InputError(
            f"{path}, {at}: `bytes` is {pointed['bytes'][0]!r:.60}, whose point may separate thousands; "
            "write a whole number of bytes, with no separator"
        )


def _places(titles: list[str], path: str) -> dict[str, int]:
    found = {canonical(title): at for at, title in enumerate(titles)}
    found |= {title.strip().lower(): titles.index(title) for title in titles}  # `bytes` before `% bytes`
    if missing := [name for name in _COLUMNS if name not in found]:
        raise InputError(f"{path}: there is no column `{missing[0]}`; {_REMEDY}")
    return {name: found[name] for name in _COLUMNS}


def _numbers(column: pl.Series, least: float, path: str) -> NDArray[np.float64]:
    values = column.cast(pl.Float64, strict=False).to_numpy()
    if len(bad := np.flatnonzero(~((values >= least) & (values <= 1e15)))):
        cell = column[int(bad[0])]
        raise InputError(
            f"{path}: flow {bad[0] + 1}: `{column.name}` is {'empty' if cell is None else repr(cell):.60}; "
            f"give a number from {least:g} to 1e15"
        )
    return values


def _nodes(column: pl.Series, topology: Topology, path: str) -> NDArray[np.int64]:
    places = {node.name: place for place, node in enumerate(topology.nodes)}
    # A name that a spreadsheet would run as a formula is written with a leading quote.
    quoted = {f"'{name}": place for name, place in places.items() if name[0] in "=+-@"}
    spelled = {normalize(form, name): place for name, place in places.items() for form in ("NFC", "NFD")}
    known = spelled | quoted | places
    names = column.cast(pl.String).fill_null("")
    found = names.replace_strict(known, default=-1, return_dtype=pl.Int64).to_numpy()
    if len(bad := np.flatnonzero(found < 0)):
        name = names[int(bad[0])]
        remedy = nearest(name, places, "generate the flows for this topology")
        raise InputError(f"{path}: flow {bad[0] + 1}: {topology.source} has no node {name!r:.60}; {remedy}")
    return found
