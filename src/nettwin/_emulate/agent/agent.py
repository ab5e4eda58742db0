"""`nettwin agent`: obeys a controller's messages until it says Stop, falls silent or goes."""

import os
import select
import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Final

from nettwin._emulate import namespaces
from nettwin._emulate.agent import messages
from nettwin._emulate.agent.messages import Answer, Beat, Build, Done, Failed, Probe, Probed, Start, Stop
from nettwin._errors import InputError, NettwinError

if TYPE_CHECKING:
    from nettwin._emulate.agent.partition import Partition
    from nettwin._emulate.agent.runner import Runner

_FIRST_WORD_S: Final = 120.0
_TICK_S: Final = 0.01
_TABLES_EVERY_S: Final = 1.0
_SETTLE_S: Final = 0.05  # the data plane holds expectations back for 20 ms
_MOST_UNSENT_BYTES: Final = 4 << 20  # beyond it, commands wait to print


class _ControlChannel:
    """The two streams to the controller. It never blocks on them, so a hung controller is noticed."""

    def __init__(self) -> None:
        self.in_fd, self.out_fd = os.dup(0), os.dup(1)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)  # a stray print, say of a user's protocol, must not break a message
        os.set_blocking(self.out_fd, False)
        self.patience_s = _FIRST_WORD_S
        self.heard_at = time.monotonic()
        self._reader = messages.Reader()
        self._unsent = bytearray()

    @property
    def congested(self) -> bool:
        return len(self._unsent) > _MOST_UNSENT_BYTES

    def say(self, message: Answer) -> None:
        self._unsent += messages.encode(message)

    def exchange(self, wait_s: float, other_fds: list[int]) -> tuple[list[messages.Message], set[int]]:
        """The messages that came, and the descriptors that are ready. EOFError if the controller has gone."""
        poller = select.poll()
        for fd in (self.in_fd, *other_fds):
            poller.register(fd, select.POLLIN)
        if self._unsent:
            poller.register(self.out_fd, select.POLLOUT)
        ready = {fd for fd, _ in poller.poll(max(wait_s, 0.0) * 1e3)}
        if self.out_fd in ready:
            self._write()
        if self.in_fd in ready:
            if not (data := os.read(self.in_fd, 1 << 20)):
                raise EOFError
            self.heard_at = time.monotonic()
            return self._reader.feed(data), ready
        if time.monotonic() - self.heard_at > self.patience_s:
            raise NettwinError(
                f"nothing came from the controller for {self.patience_s:g} s; check the connection"
            )
        return [], ready

    def flush(self) -> None:
        """Send the rest, for as long as someone takes it."""
        with suppress(ConnectionError):
            while self._unsent and select.select([], [self.out_fd], [], self.patience_s)[1]:
                self._write()
        os.set_blocking(self.out_fd, True)

    def _write(self) -> None:
        with suppress(BlockingIOError):
            del self._unsent[: os.write(self.out_fd, self._unsent)]


class _Agent:
    def __init__(self, channel: _ControlChannel, cleanup: ExitStack) -> None:
        self._channel, self._cleanup = channel, cleanup
        self._partition: Partition | None = None
        self._runner: Runner | None = None
        self._started = False
        self._held: list[Answer] = []  # news of servers, until Start
        self._tables_at = 0.0
        self._probing = ThreadPoolExecutor(1)
        self._probes: deque[Future[Probed]] = deque()
        cleanup.callback(self._probing.shutdown, wait=False, cancel_futures=True)

    def serve(self) -> None:
        """Returns after Stop."""
        while True:
            partition, runner = self._partition, self._runner
            watched, wait_s = [partition.failed_fd] if partition else [], _TICK_S
            if runner and self._started and not self._channel.congested:
                watched.append(runner.output_fd)
                wait_s = min(wait_s, runner.next_start_at() - time.monotonic())
            orders, ready = self._channel.exchange(wait_s, watched)
            if partition and partition.failed_fd in ready:
                raise NettwinError("the links failed: their process was killed, or a device was removed")
            for order in orders:
                if isinstance(order, Stop):
                    return self._stop()
                self._obey(order)
            self._work()

    def _obey(self, order: messages.Message) -> None:
        partition = self._partition
        if isinstance(order, Build) and partition is None:
            self._build(order)
        elif isinstance(order, Start) and partition and self._runner and not self._started:
            self._started = True
            partition.start()
            self._runner.begin()
            for message in self._held:
                self._channel.say(message)
        elif isinstance(order, Probe) and partition:
            partition.prober.check(order)
            self._probes.append(self._probing.submit(partition.prober.probe, order))
        elif not isinstance(order, Beat):
            raise NettwinError(
                f"{type(order).__name__} came out of turn; send Build, Start and Stop, once each"
            )

    def _build(self, order: Build) -> None:
        namespaces.gain_privilege()  # before the import, which may start threads
        from nettwin._emulate.agent.partition import Partition
        from nettwin._emulate.agent.runner import Runner

        self._partition = Partition(order, [self._channel.in_fd, self._channel.out_fd])
        self._cleanup.callback(self._partition.close)
        self._runner = Runner(self._partition.layout, self._partition.namespace_fds, self._tell)
        self._runner.start_servers()
        self._channel.patience_s, self._channel.heard_at = order.patience_s, time.monotonic()
        self._channel.say(self._partition.ready())

    def _tell(self, message: Answer) -> None:
        (self._channel.say if self._started else self._held.append)(message)

    def _work(self) -> None:
        while self._probes and self._probes[0].done():
            self._channel.say(self._probes.popleft().result())
        if self._partition is None or self._runner is None or not self._started:
            return
        self._runner.start_next()
        self._runner.reap()
        if not self._channel.congested:
            self._runner.read()
            if time.monotonic() >= self._tables_at:
                self._tables_at = time.monotonic() + _TABLES_EVERY_S
                self._channel.say(self._partition.tables())

    def _stop(self) -> None:
        """The tables end first: what is sent to a machine that is clearing up must not count as lost."""
        if self._partition is None:
            return
        time.sleep(_SETTLE_S)
        self._channel.say(self._partition.tables())
        if self._runner:
            self._runner.reap()
            self._partition.end_processes()
            self._runner.reap(stopped=True)
            self._runner.read()


def main() -> int:
    """Serve one run on stdin and stdout, and return the exit status."""
    if os.isatty(0):
        raise InputError("the agent is for `nettwin network emulate`, which starts it; run that instead")
    channel = _ControlChannel()
    last: Answer = Done()
    try:
        with ExitStack() as cleanup:
            _Agent(channel, cleanup).serve()
    except (EOFError, ConnectionError):
        last = Failed("the controller has gone")
    except NettwinError as error:
        last = Failed(str(error), isinstance(error, InputError))
    except OSError as error:
        last = Failed(
            f"the system refused to set up the network ({error}); try it as root, or with fewer nodes"
        )
    channel.say(last)
    channel.flush()
    return int(isinstance(last, Failed))
