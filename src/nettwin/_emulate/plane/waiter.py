"""Waiting on any number of descriptors, with a deadline finer than epoll's milliseconds."""

import ctypes
import os
import select
import time
from typing import Final, final

from nettwin._engine.events import NEVER

_ABSOLUTE: Final = 1  # TFD_TIMER_ABSTIME
_SHORTEST_SLEEP_S: Final = 10e-6  # going to sleep and waking up cost more than this
_LONGEST_SLEEP_S: Final = 3600.0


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
        self._armed_for = NEVER
        self._epoll = select.epoll()
        self._poll = self._epoll.poll
        self.add(self._timer_fd)

    def add(self, descriptor: int) -> None:
        self._epoll.register(descriptor, select.EPOLLIN)

    def remove(self, descriptor: int) -> None:
        self._epoll.unregister(descriptor)

    def wait(self, now: float, deadline: float) -> list[tuple[int, int]]:
        """The descriptors that are ready, as epoll lists them, no later than `deadline` (monotonic)."""
        if deadline - now < _SHORTEST_SLEEP_S:
            return self._poll(0, 64)
        if deadline != self._armed_for:
            self._arm(now, deadline)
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
