"""Files of flows to play: `start_s,src,dst,bytes`, in CSV or Parquet."""

import io
import re
from typing import Final, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from nettwin._errors import InputError
from nettwin._io import kinds
from nettwin._io.content import Content
from nettwin._model.network.keys import nearest
from nettwin._model.network.model import Topology

_COLUMNS: Final = ("start_s", "src", "dst", "bytes")
_HEADER: Final = re.compile(
    ("(?im)^" + "".join(rf"(?=(?:.*[,;\t])?[#\" ]*{name}[\" ]*(?:[,;\t]|$))" for name in _COLUMNS)).encode()
)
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
        table = _table(content)
    starts = _numbers(table["start_s"], 0.0, path)
    sizes = _numbers(table["bytes"], 1.0, path).round().astype(np.int64)
    src, dst = (_nodes(table[name], topology, path) for name in ("src", "dst"))
    if len(loops := np.flatnonzero(src == dst)):
        name = topology.nodes[src[loops[0]]].name
        raise InputError(f"{path}: flow {loops[0] + 1}: both ends are {name!r}; give it two different nodes")
    order = np.argsort(starts, kind="stable")
    return FlowColumns(starts[order], src[order], dst[order], sizes[order])


def _table(content: Content) -> pl.DataFrame:
    data, path = content.raw, content.source
    try:
        table = pl.read_parquet(io.BytesIO(data)) if data[:4] == b"PAR1" else _csv(content.text)
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{path}: not a table ({str(error).splitlines()[0]:.80}); {_REMEDY}") from None
    found = {name.strip().lower(): name for name in table.columns}
    if missing := [name for name in _COLUMNS if name not in found]:
        raise InputError(f"{path}: there is no column `{missing[0]}`; {_REMEDY}")
    table = table.select(pl.col(found[name]).alias(name) for name in _COLUMNS)
    table = table.with_columns(pl.col(pl.String).str.strip_chars().replace("", None))
    return table.filter(pl.any_horizontal(pl.all().is_not_null()))


def _csv(text: bytes) -> pl.DataFrame:
    titled = _HEADER.search(text, 0, 1 << 16)  # titles, remarks and Excel's `sep=` may stand above it
    text = (text[titled.start() :] if titled else text).lstrip(b"# \n")
    header = text[:4096].partition(b"\n")[0].decode(errors="replace")
    separator = max(",;\t", key=header.count)
    table = pl.read_csv(io.BytesIO(text), infer_schema=False, separator=separator)
    if separator == ";":  # where the comma is the decimal mark
        table = table.with_columns(pl.col(r"^(?i)\s*start_s\s*$").str.replace(",", ".", literal=True))
    return table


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
    known = {f"'{name}": place for name, place in places.items() if name[0] in "=+-@"} | places
    names = column.cast(pl.String).fill_null("")
    found = names.replace_strict(known, default=-1, return_dtype=pl.Int64).to_numpy()
    if len(bad := np.flatnonzero(found < 0)):
        name = names[int(bad[0])]
        remedy = nearest(name, places, "generate the flows for this topology")
        raise InputError(f"{path}: flow {bad[0] + 1}: {topology.source} has no node {name!r:.60}; {remedy}")
    return found
