"""Write frames as CSV that is safe to open in a spreadsheet."""

from collections.abc import Iterable
from typing import BinaryIO, Final

import polars as pl

# A spreadsheet runs a cell that begins with one of these.
_FORMULA_START: Final = r"^([=+\-@\t\r])"


def without_formulas(frame: pl.DataFrame) -> pl.DataFrame:
    """With a quote ahead of each text that would be run."""
    return frame.with_columns(pl.col(pl.String).str.replace(_FORMULA_START, "'${1}"))


def write_csv(
    stream: BinaryIO, empty: pl.DataFrame, frames: Iterable[pl.DataFrame], decimals: int | None = None
) -> None:
    """The header of `empty`, then the rows of `frames`."""
    # Polars would write past a compressing stream, straight to its file.
    stream.write(empty.write_csv().encode())
    for frame in frames:
        stream.write(frame.write_csv(include_header=False, float_precision=decimals).encode())
