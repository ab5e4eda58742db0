"""Waiting on any number of descriptors, with a deadline finer than epoll's milliseconds."""

import ctypes
import os
import select
import struct
import time
from typing import Final, final

from nettwin._engine.core.events import NEVER

_ABSOLUTE: Final = 1  # TFD_TIMER_ABSTIME
_SHORTEST_SLEEP_S: Final = 10e-6  # going to sleep and waking up cost more than this
_WAKING_S: Final = 40e-6  # about what an idle core takes to wake
_LONGEST_SLEEP_S: Final = 3600.0
_SLICE_NS: Final = 100_000  # the shortest that Linux grants
_SCHED_SETATTR: Final = {"x86_64": 314, "aarch64": 274, "riscv64": 274}  # glibc before 2.41 has no wrapper


def ask_for_short_slices() -> None:
    """Have this thread run soon after it wakes, at the same priority and share of the CPU.

    Linux 6.12 and later let a task with a shorter time slice preempt others; older kernels ignore it.
    """
    number = _SCHED_SETATTR.get(os.uname().machine)
    if number is not None and struct.calcsize("P") == 8 and os.sched_getscheduler(0) == os.SCHED_OTHER:
        attributes = struct.pack("=IIQiIQQQ", 48, os.SCHED_OTHER, 0, os.nice(0), 0, _SLICE_NS, 0, 0)
        ctypes.CDLL(None).syscall(number, 0, attributes, 0)


@final
class Waiter:
    """An epoll set with a timerfd in it. Unlike a timeout, a timerfd is not put off by the timer slack."""

    def __init__(self) -> None:
        libc = ctypes.CDLL(None, use_errno=True)
        self._timer_fd: int = libc.timerfd_create(time.CLOCK_MONOTONIC, os.O_CLOEXEC | os.O_NONBLOCK)
        if self._timer_fd < 0:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        self._set_timer = libc.timerfd_settime
        self._setting = (ctypes.c_long * 4)()  # struct itimerspec: the interval, then the expiry
        self._deadline = NEVER
        self._wake_at = NEVER
        self._armed_for = NEVER
        self._epoll = select.epoll()
        self._poll = self._epoll.poll
        self.add(self._timer_fd)

    def add(self, descriptor: int) -> None:
        self._epoll.register(descriptor, select.EPOLLIN)

    def remove(self, descriptor: int) -> None:
        self._epoll.unregister(descriptor)

    def wait(self, now: float, deadline: float) -> list[tuple[int, int]]:
        """The descriptors that are ready, as epoll lists them, no later than `deadline` (monotonic).

        A long wait ends a little early, and the caller's loop spins for the rest.
        """
        if deadline != self._deadline:
            self._deadline = deadline
            self._wake_at = deadline - _WAKING_S if deadline - now > 2.0 * _WAKING_S else deadline
        if self._wake_at - now < _SHORTEST_SLEEP_S:
            return self._poll(0, 64)
        if self._wake_at != self._armed_for:
            self._arm(now, self._wake_at)
        return self._poll(None, 64)

    def _arm(self, now: float, deadline: float) -> None:
        """Setting the timer also clears its last expiry, so it is never read."""
        expiry = min(deadline, now + _LONGEST_SLEEP_S)
        seconds = int(expiry)
        self._setting[2] = seconds
        self._setting[3] = int((expiry - seconds) * 1e9)
        self._set_timer(self._timer_fd, _ABSOLUTE, self._setting, None)
        self._armed_for = expiry

    def close(self) -> None:
        self._epoll.close()
        os.close(self._timer_fd)
