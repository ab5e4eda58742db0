"""Gathers the agents' tables as they come, and joins the two ends of each wire into its log."""

from dataclasses import dataclass, replace
from typing import Final

import numpy as np

from nettwin._emulate.agent.messages import Table
from nettwin._emulate.fidelity.join import EXPECTED, STAMP, EndTable, Records, join, sampled
from nettwin._emulate.fidelity.link_log import LinkLog
from nettwin._emulate.fidelity.varying_limit import VaryingLimit

_MOST_PIECES: Final = 64


@dataclass(frozen=True)
class _End:
    latest: Table
    stamps: tuple[Records, ...] = ()
    expectations: tuple[Records, ...] = ()
    varying_limits: tuple[VaryingLimit, ...] = ()

    def table(self) -> EndTable:
        fields = vars(self.latest.end).copy()
        fields.update(stamps=np.concatenate(self.stamps), expectations=np.concatenate(self.expectations))
        return EndTable(**fields)


class Collector:
    """One thread may `add` while another asks for `logs`."""

    def __init__(self) -> None:
        self._ends: dict[tuple[int, str], _End] = {}

    def add(self, table: Table) -> None:
        """When an agent thins its tables, so does the collector, which keeps its memory bounded too."""
        old = self._ends.get((table.direction, table.side), _End(table))
        thinned = table.end.sample_every > old.latest.end.sample_every

        def grown(pieces: tuple[Records, ...], new: Records) -> tuple[Records, ...]:
            if thinned or len(pieces) > _MOST_PIECES:
                return (sampled(np.concatenate([*pieces, new]), table.end.sample_every),)
            return (*pieces, new)

        self._ends[table.direction, table.side] = _End(
            table,
            grown(old.stamps, np.frombuffer(table.end.stamps, STAMP)),
            grown(old.expectations, np.frombuffer(table.end.expectations, EXPECTED)),
            old.varying_limits or table.varying_limits,
        )

    def logs(self, *, complete: bool) -> list[LinkLog]:
        """Unless `complete`, an exit may lag by any time, so packets after its last are not called lost."""
        ends, logs = self._ends.copy(), []
        for direction in sorted(number for number, side in ends if side == "entry"):
            start, end = ends[direction, "entry"], ends.get((direction, "exit"))
            if end is None:
                continue
            entry = start.table()
            if not complete:
                warnings = (*entry.warnings, "the run had not ended when these logs were written")
                entry = replace(entry, until_ns=entry.since_ns, warnings=warnings)
            limits = start.latest.rate_mbps, start.latest.burst_bytes, start.varying_limits
            logs.append(join(entry, end.table(), *limits))
        return logs
