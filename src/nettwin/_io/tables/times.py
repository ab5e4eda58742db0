"""A table's times and delays in seconds. Units come from a flag or the header, never a silent guess."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from nettwin._errors import InputError
from nettwin._io.tables.header import TICKS_PER_SECOND, split_unit
from nettwin._io.tables.table import Table
from nettwin._trace.packets import Floats

# The years 2001 to 2049. Units lie a factor of 1,000 apart, so at most one puts a number in this range.
_EPOCH_RANGE_S = (1e9, 2.5e9)


def instants_s(table: Table, names: Sequence[str], unit: str | None) -> list[Floats]:
    """The named columns of times, in seconds from one origin."""
    ticks = [1 if name in table.dated else _ticks(table, name, unit, "--time-unit") for name in names]
    origins = [Fraction(table.origins.get(name, 0), tick) for name, tick in zip(names, ticks, strict=True)]
    return [
        (table.columns[name] + float((origin - origins[0]) * tick)) / tick
        for name, tick, origin in zip(names, ticks, origins, strict=True)
    ]


def delays_s(table: Table, name: str, unit: str | None) -> Floats:
    """The named column of delays, in seconds."""
    return table.columns[name] / _ticks(table, name, unit, "--delay-unit")


def _ticks(table: Table, name: str, given: str | None, flag: str) -> int:
    """How many of the column's units make a second."""
    stated = split_unit(name)[1]
    if given and stated and given != stated:
        table.warnings.append(f"{table.source}: {name} was read in {given}, as {flag} says, despite its name")
    if unit := given or stated:
        return TICKS_PER_SECOND[unit]
    values = table.written(name)
    if np.isnan(values).all():
        return 1
    middle = np.nanmedian(values)
    for unit, ticks in TICKS_PER_SECOND.items():
        if flag == "--time-unit" and _EPOCH_RANGE_S[0] <= middle / ticks <= _EPOCH_RANGE_S[1]:
            table.warnings.append(
                f"{table.source}: its times have no unit, and by their size were taken for {unit} since "
                f"1970; confirm with {flag} {unit}"
            )
            return ticks
    raise InputError(
        f"{table.source}: the column {name} has no unit; give {flag} s, ms, us or ns, "
        f"or put the unit in the header, as in {name}_ms"
    )
