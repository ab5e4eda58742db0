"""One wire at work: it asks the engine's link when each packet is due, and holds it until then."""

import errno
import os
from collections.abc import Callable
from io import FileIO
from mmap import mmap
from typing import Final, final

from librt.vecs import extend, vec
from mypy_extensions import i64

from nettwin._emulate.dataplane.headers import may_open_flow
from nettwin._emulate.wire import Wire
from nettwin._engine.core.events import NEVER, Event, Scheduler

DROPPED: Final = float("nan")
MOST_HELD_BYTES: Final = 256 << 20

_OVERHEAD_BYTES: Final = 80  # of holding one packet
_GONE: Final = frozenset({errno.EBADF, errno.ENODEV, errno.EPIPE, errno.ECONNREFUSED, errno.EBADFD})


@final
class BufferPool:
    """What all delay lines share: the order of their deliveries, and the memory that they hold."""

    def __init__(self, delay_lines: i64) -> None:
        self.deliveries = Scheduler()
        self.held_bytes: i64 = 0
        self.share_bytes: i64 = MOST_HELD_BYTES // max(delay_lines, 1)
        self.device_gone = False
        self.write = os.write


@final
class DelayLine(Event):
    """Deliveries have a scheduler of their own, so the loop need not wake for each cross packet.

    A packet is its bytes and a place in a ring, which gives the garbage collector nothing to walk.
    """

    def __init__(self, index: i64, wire: Wire, pool: BufferPool) -> None:
        super().__init__()
        self.index = index
        # Unlike os.read, this raises nothing when the device is empty.
        self.read_into: Callable[[mmap], int | None] = FileIO(wire.entry.device_fd, closefd=False).readinto
        self._exit_fd = wire.exit.device_fd
        self._link = wire.links[0]
        self._watch = wire.watch
        self._pool = pool
        self._held_bytes: i64 = 0
        self._first: i64 = 0
        self._count: i64 = 0
        self._ring = vec[bytes]([b""])
        self._due_at = vec[float]([0.0])

    def take(self, data: bytes, now: float) -> float:
        """Send a packet over a wire that needs no `Transit`. Returns the model's delay, or DROPPED."""
        link = self._link
        if not self.admits(data):
            # The model would have carried it, so the monitor must count it as the host's loss.
            return max(link.last_arrival - now, link.delay_s)
        arrival = link.carry(float(len(data)), now)
        if not 0.0 <= arrival < NEVER:
            return DROPPED
        self.hold(data, arrival)
        return arrival - now

    def admits(self, data: bytes) -> bool:
        """Show a new packet to the wire's watch, and say whether there is memory for it."""
        watch = self._watch
        if watch is not None and may_open_flow(data):
            watch(data)
        pool = self._pool
        return pool.held_bytes <= MOST_HELD_BYTES or self._held_bytes <= pool.share_bytes

    def hold(self, data: bytes, due_at: float) -> None:
        """Write the packet at `due_at`, which is no earlier than that of the one before."""
        self.account(len(data) + _OVERHEAD_BYTES)
        if self._count == 0:
            self._pool.deliveries.wake(self, due_at)
        elif self._count == len(self._ring):
            self._grow()
        place = (self._first + self._count) & (len(self._ring) - 1)
        self._ring[place] = data
        self._due_at[place] = due_at
        self._count += 1

    def _grow(self) -> None:
        """Double the full ring. The packets that had wrapped round move to the new half."""
        size: i64 = len(self._ring)
        self._ring = extend(self._ring, vec[bytes]([b""] * size))
        self._due_at = extend(self._due_at[:], self._due_at)
        for place in range(self._first):
            self._ring[size + place] = self._ring[place]
            self._ring[place] = b""

    def account(self, size_bytes: i64) -> None:
        """Count memory as this wire's, or with a negative size as free again."""
        self._held_bytes += size_bytes
        self._pool.held_bytes += size_bytes

    def fire(self, now: float) -> float:
        """Write the first packet. A device that refuses it loses it, and the monitor sees that."""
        data = self._ring[self._first]
        self._ring[self._first] = b""
        self._first = (self._first + 1) & (len(self._ring) - 1)
        self._count -= 1
        self.account(-len(data) - _OVERHEAD_BYTES)
        write = self._pool.write
        try:
            write(self._exit_fd, data)
        except OSError as error:
            if error.errno in _GONE:
                self._pool.device_gone = True
        return self._due_at[self._first] if self._count > 0 else NEVER
