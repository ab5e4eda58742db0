"""The data plane in a process of its own, where no other thread can make it late."""

import os
import select
import signal
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Final

from nettwin._emulate.commands import end_members

_DRAIN_S: Final = 15.0


class PlaneProcess:
    """Forks, closes `unwanted_fds`, and calls `run(stop_fd)`. Make it before any thread is started.

    `ended_fd` turns readable when the process has gone. If its parent dies, it ends the processes in
    `namespace_fds`, which would otherwise wait on a dead link.
    """

    def __init__(
        self, run: Callable[[int], None], namespace_fds: Sequence[int], unwanted_fds: Sequence[int] = ()
    ) -> None:
        stop_fd, self._stop_fd = os.pipe()
        self.ended_fd, alive_fd = os.pipe()
        self.pid = os.fork()
        if self.pid == 0:
            status = 1
            try:
                for fd in (self._stop_fd, self.ended_fd, *unwanted_fds):
                    os.close(fd)
                Path("/proc/self/comm").write_text("nettwin-plane")
                run(stop_fd)
                if _hung_up(stop_fd):
                    end_members(namespace_fds)
                status = 0
            except Exception:
                traceback.print_exc()
            finally:
                os._exit(status)
        os.close(alive_fd)
        self._unread_fd = stop_fd  # kept, so that asking a dead plane to stop is no error

    def stop(self) -> bool:
        """Let it deliver the packets under way, and say whether it ran well until now."""
        was_running = not _hung_up(self.ended_fd)
        os.write(self._stop_fd, b"x")
        if not _hung_up(self.ended_fd, _DRAIN_S):
            os.kill(self.pid, signal.SIGKILL)
        status = os.waitpid(self.pid, 0)[1]
        for fd in (self._stop_fd, self._unread_fd, self.ended_fd):
            os.close(fd)
        return was_running and status == 0


def _hung_up(pipe_fd: int, wait_s: float = 0.0) -> bool:
    poller = select.poll()
    poller.register(pipe_fd, select.POLLHUP)
    return bool(poller.poll(wait_s * 1e3))
