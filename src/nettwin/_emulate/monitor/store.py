"""The records of one wire, which thin to make room."""

from typing import Final

import numpy as np

from nettwin._emulate.fidelity.join import EXPECTED, STAMP, Records, sampled
from nettwin._emulate.fidelity.link_log import LinkLog

ENTRY, EXIT, EXPECTATIONS = range(3)

_TYPES: Final = (STAMP, STAMP, EXPECTED)
_MAX_BLIND_SPANS: Final = 256
_STALL_S: Final = 0.005


class WireStore:
    """Three tables, `ENTRY`, `EXIT` and `EXPECTATIONS`, which always hold the same sample of packets."""

    def __init__(self) -> None:
        self.sample_every = 1
        self.blind_ns: tuple[list[tuple[int, int]], ...] = ([], [])
        self._tables = [bytearray() for _ in _TYPES]
        self._taken_bytes = [0 for _ in _TYPES]
        self._worst_s = 0.0

    @property
    def size_bytes(self) -> int:
        return sum(map(len, self._tables))

    def add(self, table: int, records: Records) -> int:
        """Keep those that are in the sample, and say how many they are."""
        kept = sampled(records, self.sample_every)
        self._tables[table] += kept.tobytes()
        return len(kept)

    def records(self, table: int) -> Records:
        return np.frombuffer(bytes(self._tables[table]), _TYPES[table])

    def take_new(self, table: int) -> Records:
        """The records that no earlier call returned."""
        start, self._taken_bytes[table] = self._taken_bytes[table], len(self._tables[table])
        return np.frombuffer(bytes(self._tables[table][start:]), _TYPES[table])

    def add_blind(self, table: int, from_ns: int, to_ns: int) -> None:
        spans = self.blind_ns[table]
        spans.append((from_ns, to_ns))
        if len(spans) > _MAX_BLIND_SPANS:
            at = min(range(len(spans) - 1), key=lambda at: spans[at + 1][0] - spans[at][1])
            spans[at : at + 2] = [(spans[at][0], spans[at + 1][1])]

    def thin(self, log: LinkLog, halvings: int = 1) -> None:
        """Keep fewer of the packets, now and from now on. `log` is the join of the tables as they are."""
        self._worst_s = max(self._worst_s, _worst_lateness_s(log))
        self.sample_every <<= halvings
        new_bytes = [sampled(self.take_new(table), self.sample_every).nbytes for table in range(len(_TYPES))]
        self._tables = [
            bytearray(sampled(self.records(table), self.sample_every).tobytes())
            for table in (ENTRY, EXIT, EXPECTATIONS)
        ]
        self._taken_bytes = [len(table) - new for table, new in zip(self._tables, new_bytes, strict=True)]

    def lost_evidence(self, log: LinkLog) -> tuple[str, ...]:
        """A warning if thinning hid a stall. Keeping the stall's rows instead would bias every figure."""
        if self._worst_s < max(_STALL_S, 2 * _worst_lateness_s(log)):
            return ()
        return (f"a packet that was thinned out of this log came {self._worst_s * 1e3:.0f} ms late",)


def _worst_lateness_s(log: LinkLog) -> float:
    return float(np.fmax.reduce(log.received_s - log.sent_s - log.expected_s, initial=0.0))
