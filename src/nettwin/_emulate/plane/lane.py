"""One wire at work: it asks the engine's link when each packet is due, and holds it until then."""

import errno
import os
from typing import Final, final

from mypy_extensions import i64

from nettwin._emulate.plane.headers import may_open_flow
from nettwin._emulate.wire import Wire
from nettwin._engine.events import NEVER, Event, Scheduler
from nettwin._engine.packet import Packet

DROPPED: Final = float("nan")
MOST_HELD_BYTES: Final = 256 << 20

_OVERHEAD_BYTES: Final = 256  # of the objects that hold one packet
_GONE: Final = frozenset({errno.EBADF, errno.ENODEV, errno.EPIPE, errno.ECONNREFUSED, errno.EBADFD})


@final
class Depot:
    """What all lanes share: the order of their deliveries, and the memory that they hold."""

    def __init__(self, lanes: i64) -> None:
        self.deliveries = Scheduler()
        self.held_bytes: i64 = 0
        self.share_bytes: i64 = MOST_HELD_BYTES // max(lanes, 1)
        self.device_gone = False
        self.write = os.write


@final
class _Held:
    def __init__(self, data: bytes, due_at: float) -> None:
        self.data = data
        self.due_at = due_at
        self.behind: _Held | None = None


@final
class Lane(Event):
    """Deliveries have a scheduler of their own, so the loop need not wake for each cross packet."""

    def __init__(self, index: i64, wire: Wire, depot: Depot) -> None:
        super().__init__()
        self.index = index
        self.entry_fd = wire.entry.device_fd
        self._exit_fd = wire.exit.device_fd
        self._link = wire.link
        self._watch = wire.watch
        self._depot = depot
        self._held_bytes: i64 = 0
        self._head: _Held | None = None
        self._tail: _Held | None = None

    def take(self, data: bytes, now: float) -> float:
        """Send a packet over the link. Returns the delay that the model gives it, or DROPPED."""
        watch = self._watch
        if watch is not None and may_open_flow(data):
            watch(data)
        depot, link = self._depot, self._link
        if depot.held_bytes > MOST_HELD_BYTES and self._held_bytes > depot.share_bytes:
            # The model would have carried it, so the monitor must count it as the host's loss.
            return max(link.last_arrival - now, link.delay_s)
        packet = Packet(len(data))
        packet.in_use = True
        link.send(packet, now)
        if not packet.in_use or packet.arrives_at >= NEVER:
            return DROPPED
        self._hold(_Held(data, packet.arrives_at))
        return packet.arrives_at - now

    def _hold(self, held: _Held) -> None:
        self._count(len(held.data) + _OVERHEAD_BYTES)
        tail = self._tail
        if tail is None:
            self._head = held
            self._depot.deliveries.wake(self, held.due_at)
        else:
            tail.behind = held
        self._tail = held

    def _count(self, size_bytes: i64) -> None:
        self._held_bytes += size_bytes
        self._depot.held_bytes += size_bytes

    def fire(self, now: float) -> float:
        """Write the first packet. A device that refuses it loses it, and the monitor sees that."""
        held = self._head
        assert held is not None
        self._count(-len(held.data) - _OVERHEAD_BYTES)
        write = self._depot.write
        try:
            write(self._exit_fd, held.data)
        except OSError as error:
            if error.errno in _GONE:
                self._depot.device_gone = True
        following = self._head = held.behind
        if following is None:
            self._tail = None
            return NEVER
        return following.due_at
