"""The results of one run or of many as tables, in CSV or Parquet."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import NoneType
from typing import Final, get_args

import numpy as np
import polars as pl
from msgspec import Struct
from msgspec.structs import astuple, fields

from nettwin._files import StrPath, atomic_output
from nettwin._io.tables.write import without_formulas, write_csv
from nettwin._sim.network.loads import LinkResult
from nettwin._sim.network.results import FlowResult, NetworkResult


def flow_table(result: NetworkResult) -> pl.DataFrame:
    return _frame(FlowResult, result.flows)


def link_table(result: NetworkResult) -> pl.DataFrame:
    return _frame(LinkResult, result.links)


def queue_table(result: NetworkResult) -> pl.DataFrame:
    """One row for each sample of each queue that ever held something."""
    places = np.flatnonzero([link.max_queue_bytes > 0.0 for link in result.links])
    ends = link_table(result).select("link", "src", "dst")[np.repeat(places, len(result.sample_s))]
    values = np.concatenate([np.zeros(0), *(result.queue_bytes[place] for place in places)])
    times_s = np.tile(result.sample_s, len(places)).round(9)
    return ends.hstack([pl.Series("time_s", times_s), pl.Series("queue_bytes", values.round(1))])


TABLES: Final[Mapping[str, Callable[[NetworkResult], pl.DataFrame]]] = {
    "flows": flow_table,
    "links": link_table,
    "queues": queue_table,
}


def write_table(path: StrPath, kind: str, runs: Sequence[tuple[Mapping[str, str], NetworkResult]]) -> None:
    """The rows of every run, each led by the swept values and the seed. The name's ending sets the format."""
    frames = []
    for settings, result in runs:
        frame = TABLES[kind](result)
        # The prefix is needed because `background` is both a key to sweep and a column of flows.
        leading = {f"sweep.{key}": pl.lit(value) for key, value in settings.items()}
        leading["seed"] = pl.lit(result.seed, pl.Int64)
        frames.append(frame.with_columns(**leading).select(*leading, *frame.columns))
    table = pl.concat(frames)
    with atomic_output(path) as stream:
        if Path(path).suffix.lower() == ".parquet":
            table.write_parquet(stream)
        else:
            write_csv(stream, table.head(0), without_formulas(table).iter_slices(100_000))


def _frame(kind: type[Struct], rows: Sequence[Struct]) -> pl.DataFrame:
    schema = {
        field.name: next(one for one in get_args(field.type) or [field.type] if one is not NoneType)
        for field in fields(kind)
    }
    return pl.DataFrame([astuple(row) for row in rows], schema, orient="row")
