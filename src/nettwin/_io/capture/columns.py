"""Turns the decoder's packed rows into `Frames`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nettwin._io.capture.flow_table import KEY_WORDS
from nettwin._io.capture.frames import Flows, Frames
from nettwin._io.capture.headers import Decoder
from nettwin._vectors import as_array

_ROW = np.dtype(
    [
        ("time_s", "<f8"),
        *((name, "<i4") for name in ("ip_bytes", "payload_bytes")),
        *((name, "<u4") for name in ("seq", "ack", "tsval", "tsecr", "content")),
        *((name, "<u2") for name in ("window", "ip_id")),
        *((name, "u1") for name in ("flags", "interface", "first_byte")),
    ],
    align=True,
)
_NUMBER = np.dtype([("flow", "<i4")])
_SACK = np.dtype([("sack_row", "<i8"), ("sack_left", "<u4"), ("sack_right", "<u4")])
_SYN = np.dtype([("syn_row", "<i8"), ("syn_mss", "<u2"), ("syn_wscale", "i1")])
_TYPES = {
    name: np.dtype(np.int32) if name.endswith("_row") else table[name]
    for table in (_ROW, _NUMBER, _SACK, _SYN)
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


class _Column:
    """An array that grows. Memory that is never written takes no room: a field may be 0 throughout."""

    def __init__(self, kind: np.dtype[Any]) -> None:
        self._values = np.zeros(0, kind)
        self._size = 0
        self._blank = True

    def extend(self, values: NDArray[Any], expected: int) -> None:
        """Add `values`, of about `expected` in all."""
        size = self._size + len(values)
        if size > len(self._values):
            larger = np.zeros(max(expected, size + size // 2), self._values.dtype)
            if not self._blank:
                larger[: self._size] = self._values[: self._size]
            self._values = larger
        if not self._blank or values.any():
            self._blank = False
            self._values[self._size : size] = values
        self._size = size

    def whole(self) -> NDArray[Any]:
        self._values.resize(self._size, refcheck=False)  # in place
        return self._values


class Columns:
    """The rows that a decoder makes from now on."""

    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder
        self._first_row = decoder.count
        self._skipped_before = decoder.skipped
        self._columns = {name: _Column(kind) for name, kind in _TYPES.items()}

    def __len__(self) -> int:
        return self._decoder.count - self._first_row

    def collect(self, expected_rows: int) -> None:
        """Move the decoder's new rows here. A good guess at their final count saves copying."""
        decoder = self._decoder
        for writer, layout, expected in (
            (decoder.rows, _ROW, expected_rows),
            (decoder.flows.numbers, _NUMBER, expected_rows),
            (decoder.sacks, _SACK, 0),
            (decoder.syns, _SYN, 0),
        ):
            if len(writer) == 0:
                continue
            table = np.frombuffer(writer.getvalue(), layout)
            writer.truncate(0)
            for name in layout.names or ():
                values = table[name] - self._first_row if name.endswith("_row") else table[name]
                self._columns[name].extend(values, expected)

    def frames(self, source: str, warnings: tuple[str, ...]) -> Frames:
        """All that was collected, without a copy."""
        decoder = self._decoder
        keys = as_array(decoder.flows.keys, np.int64).astype("<i8", copy=False).view(_FLOW)
        columns: dict[str, Any] = {name: column.whole() for name, column in self._columns.items()}
        return Frames(
            source=source,
            warnings=warnings,
            origin_ns=decoder.origin_s * 10**9 + decoder.origin_ns,
            skipped=decoder.skipped - self._skipped_before,
            flows=Flows(keys["addresses"], keys["version"], keys["sport"], keys["dport"], keys["protocol"]),
            any_interface=decoder.any_interface,
            content_bytes=decoder.hashed_bytes,
            **columns,
        )
