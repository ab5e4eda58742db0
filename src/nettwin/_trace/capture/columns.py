"""Turns the decoder's packed rows into `Frames`."""

from typing import Any

import numpy as np

from nettwin._trace.capture.flow_table import KEY_WORDS
from nettwin._trace.capture.frames import Flows, Frames
from nettwin._trace.capture.headers import Decoder
from nettwin._vectors import as_array

_ROW = np.dtype(
    [
        ("time_s", "<f8"),
        *((name, "<i4") for name in ("flow", "ip_bytes", "payload_bytes")),
        *((name, "<u4") for name in ("seq", "ack", "tsval", "tsecr", "content")),
        *((name, "<u2") for name in ("window", "ip_id")),
        *((name, "u1") for name in ("flags", "interface")),
    ],
    align=True,
)
_SACK = np.dtype([("sack_row", "<i8"), ("sack_left", "<u4"), ("sack_right", "<u4")])
_SYN = np.dtype([("syn_row", "<i8"), ("syn_mss", "<u2"), ("syn_wscale", "i1")])
_TYPES = {
    name: np.dtype(np.int32) if name.endswith("_row") else table[name]
    for table in (_ROW, _SACK, _SYN)
    for name in table.names or ()
}
_FLOW = np.dtype(
    [
        ("addresses", "u1", (2, 16)),
        *((name, "<u2") for name in ("dport", "sport")),
        *((name, "u1") for name in ("protocol", "version")),
        ("unused", "u1", KEY_WORDS * 8 - 38),
    ]
)


class Columns:
    """The rows that a decoder makes from now on. Columns grow in place, so none is ever held twice."""

    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder
        self._first_row = decoder.count
        self._skipped_before = decoder.skipped
        self._buffers = {name: bytearray() for name in _TYPES}

    def __len__(self) -> int:
        return self._decoder.count - self._first_row

    def collect(self) -> None:
        """Move the decoder's new rows here."""
        decoder = self._decoder
        for writer, layout in ((decoder.rows, _ROW), (decoder.sacks, _SACK), (decoder.syns, _SYN)):
            table = np.frombuffer(writer.getvalue(), layout)
            writer.truncate(0)
            for name in layout.names or ():
                values = table[name] - self._first_row if name.endswith("_row") else table[name]
                self._buffers[name] += values.astype(_TYPES[name]).data

    def frames(self, source: str, warnings: tuple[str, ...]) -> Frames:
        """All that was collected, without a copy."""
        decoder = self._decoder
        keys = as_array(decoder.flows.keys, np.int64).astype("<i8", copy=False).view(_FLOW)
        columns: dict[str, Any] = {name: np.frombuffer(self._buffers[name], _TYPES[name]) for name in _TYPES}
        return Frames(
            source=source,
            warnings=warnings,
            origin_ns=decoder.origin_s * 10**9 + decoder.origin_ns,
            skipped=decoder.skipped - self._skipped_before,
            flows=Flows(keys["addresses"], keys["version"], keys["sport"], keys["dport"], keys["protocol"]),
            content_bytes=decoder.hashed_bytes,
            **columns,
        )
