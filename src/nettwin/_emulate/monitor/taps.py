"""What both kinds of logger share: the places where they listen, and the way into a network namespace."""

import ctypes
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Final, Protocol, TypeVar

from nettwin._emulate.fidelity.join import Records
from nettwin._emulate.wire import End

_CLONE_NEWNET: Final = 0x40000000
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Tap:
    """One direction of a device. Its stamps carry `number`."""

    number: int
    end: End
    outgoing: bool


@dataclass(frozen=True)
class Overrun:
    """The taps with these numbers may have missed packets between two readings of the monotonic clock."""

    taps: tuple[int, ...]
    from_ns: int
    to_ns: int


class Logger(Protocol):
    name: str

    def drain(self) -> tuple[Records, list[Overrun]]:
        """The `STAMP` records since the last call, on the monotonic clock. The caller may change them."""

    def sample(self, tap: int, every: int) -> None:
        """From now on stamp one packet in `every`, a power of two, at that tap. At first it stamps all."""

    def close(self) -> None:
        """Take everything off the devices."""


def in_namespace(namespace_fd: int, action: Callable[[], _Result]) -> _Result:
    """Run `action` in a network namespace, on a thread of its own so that the caller's stays where it is."""

    def enter_and_act() -> _Result:
        there = os.path.samestat(os.fstat(namespace_fd), Path("/proc/thread-self/ns/net").stat())
        if not there and ctypes.CDLL(None, use_errno=True).setns(namespace_fd, _CLONE_NEWNET) != 0:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        return action()

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(enter_and_act).result()
