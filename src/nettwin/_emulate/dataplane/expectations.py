"""The delays and marks that the model gave to sampled packets, on their way to the fidelity monitor."""

import contextlib
import fcntl
import os
import select
import time
from mmap import mmap
from typing import Final, final

from mypy_extensions import i64

from nettwin._emulate.monitor.keys import is_sampled, packet_key
from nettwin._emulate.wire import BEGAN, EXPECTATION, MARKED
from nettwin._engine.core.events import NEVER

UNSAMPLED: Final = -1  # no key is negative

_FLUSH_EVERY_S: Final = 0.02
_PIPE_BYTES: Final = 1 << 20
_MOST_PENDING_BYTES: Final = 16 << 20
_LAST_FLUSH_S: Final = 1.0


@final
class Expectations:
    """Writes records to a pipe in batches. A reader that stalls or leaves loses whole records, no more."""

    def __init__(self, descriptor: int | None, sample_bits: bytes | mmap, began: mmap | None) -> None:
        self.flush_at = NEVER
        self._descriptor = -1 if descriptor is None else descriptor
        self._shared_bits = sample_bits  # for each wire; the monitor raises them as the traffic grows
        self._bits: bytes = bytes(sample_bits)
        self._began = began
        self._pending = bytearray()
        self._pack = EXPECTATION.pack
        if descriptor is not None:
            os.set_blocking(descriptor, False)
            with contextlib.suppress(OSError):  # a smaller pipe only means more left pending
                fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)

    def begin(self, now: float) -> None:
        """Say that the engine's clock reads 0, from which a varying rate counts its steps."""
        if self._began is not None:
            BEGAN.pack_into(self._began, 0, now)

    def note(self, wire_index: i64, data: bytes, delay_s: float, now: float) -> None:
        """Record the packet's delay, if it is one of the sample."""
        key = self.sampled_key(wire_index, data)
        if key != UNSAMPLED:
            self.record(wire_index, 0, key, delay_s)
            self.flush_soon(now)

    def sampled_key(self, wire_index: i64, data: bytes) -> i64:
        """The packet's key, or UNSAMPLED."""
        if self._descriptor < 0:
            return UNSAMPLED
        key = packet_key(data)
        return key if is_sampled(key, i64(1) << i64(self._bits[wire_index])) else i64(UNSAMPLED)

    def record(self, wire_index: i64, ticket: i64, key: i64, delay_s: float, marked: bool = False) -> None:
        """Add an `EXPECTATION`. It waits for `flush_soon`."""
        if key != UNSAMPLED and self._descriptor >= 0 and len(self._pending) < _MOST_PENDING_BYTES:
            word = int(key)
            self._pending.extend(self._pack(wire_index, ticket, word | MARKED if marked else word, delay_s))

    def flush_soon(self, now: float) -> None:
        if self._pending:
            self.flush_at = min(self.flush_at, now + _FLUSH_EVERY_S)

    def flush(self, now: float) -> None:
        """Write what the pipe has room for."""
        self._bits = bytes(self._shared_bits)
        try:
            del self._pending[: os.write(self._descriptor, self._pending)]
        except BlockingIOError:
            pass
        except OSError:
            self._descriptor = -1
            self._pending.clear()
        self.flush_at = now + _FLUSH_EVERY_S if self._pending else NEVER

    def finish(self) -> None:
        """Write the rest, waiting a short while for a slow reader."""
        deadline = time.monotonic() + _LAST_FLUSH_S
        while self._pending and time.monotonic() < deadline:
            room = select.poll()
            room.register(self._descriptor, select.POLLOUT)
            room.poll(50)
            self.flush(0.0)
