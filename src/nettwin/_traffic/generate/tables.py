"""Generated flows as a table in CSV or Parquet, written a batch at a time."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO, Final

import polars as pl

from nettwin._errors import InputError
from nettwin._files import StrPath, atomic_output, check_output
from nettwin._io.tables.write import without_formulas, write_csv
from nettwin._traffic.generate.addresses import Numbers, address_numbers
from nettwin._traffic.generate.flows import FlowBatch

Ends = tuple[Numbers, Numbers]

_ENDINGS: Final = (".csv", ".csv.gz", ".csv.xz", ".csv.bz2", ".parquet")


def check_table(path: StrPath, inputs: Iterable[StrPath]) -> None:
    """Refuse a name that cannot be written, before the slow work."""
    check_output(path, inputs)
    if Path(path).suffix and not str(path).lower().endswith(_ENDINGS):
        raise InputError(f"{path}: the name must end in .csv, .csv.gz or .parquet")


def write_flows(
    path: StrPath, routers: Sequence[str], batches: Iterable[tuple[FlowBatch, Ends | None]], addresses: bool
) -> None:
    """Replace `path` with a row for each flow, or leave it as it was."""
    parquet = Path(path).suffix.lower() == ".parquet"
    names = pl.Series(routers, dtype=pl.String)
    if not parquet:
        names = without_formulas(names.to_frame()).to_series()
    schema = {"start_s": pl.Float64, "src": pl.String, "dst": pl.String, "bytes": pl.Int64}
    if addresses:
        schema |= {"src_address": pl.String, "dst_address": pl.String}
    empty = pl.DataFrame(schema=schema)
    frames = (_frame(names, batch, ends) for batch, ends in batches)
    with atomic_output(path) as stream:
        if parquet:
            _write_parquet(stream, Path(path).parent, empty, frames)
        else:
            write_csv(stream, empty, frames, decimals=6)


def _write_parquet(
    stream: BinaryIO, folder: Path, empty: pl.DataFrame, frames: Iterator[pl.DataFrame]
) -> None:
    """Polars cannot append to Parquet, so the batches wait in files beside the output."""
    with TemporaryDirectory(prefix=".nettwin-", dir=folder) as scratch:
        parts = [Path(scratch, "0")]
        empty.write_parquet(parts[0])
        for frame in frames:
            parts.append(Path(scratch, str(len(parts))))
            frame.write_parquet(parts[-1], compression="lz4", statistics=False)
        pl.scan_parquet(parts, glob=False).sink_parquet(stream)


def _frame(names: pl.Series, batch: FlowBatch, ends: Ends | None) -> pl.DataFrame:
    columns = {
        # Rounded down, so that no flow starts at the very end.
        "start_s": (pl.Series(batch.start_s) * 1e6).floor() / 1e6,
        "src": names.gather(batch.src),
        "dst": names.gather(batch.dst),
        "bytes": pl.Series(batch.bytes),
    }
    if ends is not None:
        columns |= {"src_address": _dotted(ends[0]), "dst_address": _dotted(ends[1])}
    return pl.DataFrame(columns)


def _dotted(hosts: Numbers) -> pl.Series:
    octets = (pl.col("number") // (1 << shift) % 256 for shift in (24, 16, 8, 0))
    return pl.DataFrame({"number": address_numbers(hosts)}).select(pl.format("{}.{}.{}.{}", *octets))[:, 0]
