"""The nodes' commands: started on time, with their output and their ends turned into messages."""

import os
import select
import subprocess
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import IO, Final, Literal

from nettwin._emulate import commands
from nettwin._emulate.agent.layout import Layout
from nettwin._emulate.agent.messages import Answer, Exited, Output

_CHUNK_BYTES: Final = 1 << 16  # all that a pipe holds
_LISTEN_S: Final = 3.0
_NOT_FOUND, _NOT_RUNNABLE, _SIGNALLED = 127, 126, 128


@dataclass(frozen=True)
class _Running:
    node: str
    index: int
    process: "subprocess.Popen[bytes]"
    started_at: float


class Runner:
    """Time 0 is the call of `begin`. `output_fd` is readable when `read` has something to do."""

    def __init__(
        self, layout: Layout, namespace_fds: Mapping[str, int], say: Callable[[Answer], None]
    ) -> None:
        self._layout, self._namespace_fds, self._say = layout, namespace_fds, say
        self._origin = float("inf")
        self._waiting = deque(
            sorted(
                (command.start_s, not command.server, node.name, index, command.run)
                for node in layout.nodes
                for index, command in enumerate(node.commands)
            )
        )
        self._running: list[_Running] = []
        self._pipes: dict[int, tuple[_Running, Literal["stdout", "stderr"], IO[bytes]]] = {}
        self._epoll = select.epoll()
        self.output_fd = self._epoll.fileno()

    def start_servers(self) -> None:
        """Start the servers of time 0 ahead of it, and wait a while for each to listen."""
        while self._waiting and self._waiting[0][:2] == (0.0, False):
            self._start_first()
        deadline = time.monotonic() + _LISTEN_S
        for node in dict.fromkeys(running.node for running in self._running):
            while time.monotonic() < deadline and not self._all_listen(node):
                time.sleep(0.01)

    def _all_listen(self, node: str) -> bool:
        alive = sum(running.node == node and running.process.poll() is None for running in self._running)
        return len(commands.listeners([self._namespace_fds[node]])) >= alive

    def begin(self) -> None:
        self._origin = time.monotonic()

    def next_start_at(self) -> float:
        return self._origin + self._waiting[0][0] if self._waiting else float("inf")

    def start_next(self) -> None:
        """Start one command, if its time has come; one only, so that the agent is never long deaf."""
        if self.next_start_at() <= time.monotonic():
            self._start_first()

    def _start_first(self) -> None:
        _, _, node, index, run = self._waiting.popleft()
        words = [self._layout.with_addresses(word) for word in run]
        variables = {"NETTWIN_NODE": node, "NETTWIN_ADDRESS": self._layout.addresses[node]}
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        try:
            process = commands.start(
                words, [self._namespace_fds[node]], variables, start_new_session=True, **pipes
            )
        except (OSError, ValueError, subprocess.SubprocessError) as error:
            cause = getattr(error, "strerror", None) or error
            self._say(Output(node, "stderr", f"cannot run {words[0]!r}: {cause}\n".encode(), index))
            self._say(
                Exited(
                    node, index, _NOT_FOUND if isinstance(error, FileNotFoundError) else _NOT_RUNNABLE, 0.0
                )
            )
            return
        running = _Running(node, index, process, time.monotonic())
        self._running.append(running)
        assert process.stdout is not None
        assert process.stderr is not None
        self._pipes[process.stdout.fileno()] = running, "stdout", process.stdout
        self._pipes[process.stderr.fileno()] = running, "stderr", process.stderr
        for pipe in (process.stdout, process.stderr):
            self._epoll.register(pipe, select.EPOLLIN)

    def read(self) -> None:
        for fd, _ in self._epoll.poll(0):
            running, stream, pipe = self._pipes[fd]
            if data := os.read(fd, _CHUNK_BYTES):
                self._say(Output(running.node, stream, data, running.index))
            else:
                self._epoll.unregister(fd)
                del self._pipes[fd]
                pipe.close()

    def reap(self, *, stopped: bool = False) -> None:
        """Report the commands that have ended, after their last output."""
        now = time.monotonic()
        for running in list(self._ended()):
            self.read()
            self._running.remove(running)
            status = running.process.returncode
            status = status if status >= 0 else _SIGNALLED - status
            self._say(Exited(running.node, running.index, status, now - running.started_at, stopped))

    def _ended(self) -> Iterator[_Running]:
        return (running for running in self._running if running.process.poll() is not None)
