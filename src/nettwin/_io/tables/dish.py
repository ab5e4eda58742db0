"""A satellite dish's log, whose rows each sum up many pings: their round trip, and the share dropped."""

import numpy as np
from numpy.typing import NDArray

from nettwin._io.tables.table import Table

LATENCY = "pop_ping_latency"
DROPS = "pop_ping_drop_rate"
TIME = "datetimestamp(_utc)?"


def lost_rows(table: Table, untimed: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The `untimed` rows, those that lost all pings, and one more each time the other shares add up to 1."""
    shares = np.nan_to_num(table.columns[DROPS])
    table.require(DROPS, (shares >= 0) & (shares <= 1), "a share from 0 to 1")
    whole = untimed | (shares == 1)
    parts = np.where(whole, 0.0, shares)
    more = np.diff(np.floor(np.cumsum(parts) + 0.5), prepend=0) > 0
    if parts.any():
        table.warnings.append(
            f"{table.source}: {np.count_nonzero(parts):,} rows lost a part of their pings; "
            f"{int(more.sum()):,} of them were read as lost, which keeps the loss rate"
        )
    return np.asarray(whole | more)
