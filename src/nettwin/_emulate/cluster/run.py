"""One run of a scenario on its machines: start the commands, follow them, stop, and keep the logs."""

import asyncio
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Final

from nettwin._emulate.agent import messages
from nettwin._emulate.cluster.agent_pool import PATIENCE_S, AgentPool, crew_of, together
from nettwin._emulate.cluster.collector import Collector
from nettwin._emulate.cluster.control_channel import LOCAL, ControlChannel
from nettwin._emulate.fidelity.link_log import LinkLog
from nettwin._emulate.fidelity.rounds import CommandResult
from nettwin._emulate.fidelity.store import save_logs
from nettwin._emulate.placement.hosts import Underlay
from nettwin._errors import InputError, NettwinError
from nettwin._files import StrPath
from nettwin._model.network.model import Scenario

OnOutput = Callable[[str, str, str], None]  # the node, "stdout" or "stderr", and a line without its end

_SAVE_EVERY_S: Final = 1.0
_REST_PER_SAVE: Final = 20  # saving takes at most a twentieth of a core, which the emulation may share
_LONGEST_LINE_BYTES: Final = 1 << 16


@dataclass(frozen=True)
class Setup:
    """What all rounds of an emulation share."""

    scenario: Scenario
    underlay: Underlay | None
    seed: int
    logs_path: StrPath | None
    on_output: OnOutput


class ClusterRun:
    """After `play`, `logs`, `commands` and `warnings` hold the outcome."""

    def __init__(self, setup: Setup, placement: Mapping[str, str]) -> None:
        nodes = setup.scenario.topology.nodes
        self.logs: list[LinkLog] = []
        self.warnings: list[str] = []
        self._setup = setup
        self._placement = placement or {node.name: LOCAL for node in nodes}
        self._commands = {(node.name, at): one for node in nodes for at, one in enumerate(node.commands)}
        self._awaited = {key for key, command in self._commands.items() if not command.server}
        self._exits: dict[tuple[str, int], messages.Exited] = {}
        self._unfinished_lines: dict[tuple[str, int, str], bytes] = {}
        self._collector = Collector()
        self._finished = asyncio.Event()
        self._saving: asyncio.Future[bool] | None = None

    @property
    def commands(self) -> list[CommandResult]:
        results = []
        for key, command in self._commands.items():
            end = self._exits.get(key)
            status = None if end is None or end.stopped else end.status
            results.append(CommandResult(key[0], command.run, status, end.seconds if end else 0.0))
        return results

    async def play(self) -> None:
        setup, machines = self._setup, set(self._placement.values())
        async with crew_of(setup.underlay, machines, setup.scenario, self._placement, setup.seed) as pool:
            self.warnings += pool.warnings
            pool.tell(messages.Start())
            try:
                await together(
                    [
                        self._stop_in_time(pool),
                        self._keep_saving(),
                        *map(self._follow, pool.channels.values()),
                    ]
                )
            except BaseException as error:
                pool.tell(messages.Stop())
                if await self._save_so_far() and type(error) is NettwinError:
                    raise NettwinError(f"{error}; the logs so far are in {setup.logs_path}") from None
                raise
        self.logs = self._collector.logs(complete=True)
        if setup.logs_path is not None:
            save_logs(self.logs, setup.logs_path)

    async def _stop_in_time(self, pool: AgentPool) -> None:
        duration_s = self._setup.scenario.duration_s
        with suppress(TimeoutError):
            await asyncio.wait_for(self._finished.wait(), duration_s)
        if self._awaited:
            self.warnings.append(
                f"the run ended after {duration_s:g} s, before a command of {min(self._awaited)[0]} had; "
                "raise the scenario's `duration`, or mark the command `server = true`"
            )
        self._finished.set()
        pool.tell(messages.Stop())

    async def _follow(self, channel: ControlChannel) -> None:
        while not isinstance(message := await channel.receive(PATIENCE_S), messages.Done):
            if isinstance(message, messages.Tables):
                for table in message.tables:
                    self._collector.add(table)
            elif isinstance(message, messages.Output):
                await self._show((message.node, message.index, message.stream), message.data)
            elif isinstance(message, messages.Exited):
                self._note_exit(message)
        for key, rest in list(self._unfinished_lines.items()):
            if rest and self._placement[key[0]] == channel.machine:
                await self._show(key, b"\n")

    def _note_exit(self, message: messages.Exited) -> None:
        key = message.node, message.index
        self._exits[key] = message
        if key in self._awaited:
            self._awaited.remove(key)
            if not self._awaited:
                self._finished.set()

    async def _show(self, key: tuple[str, int, str], data: bytes) -> None:
        """Whole lines only, so that nodes do not mix; in a thread, so that a slow reader stops no beat."""
        *lines, rest = (self._unfinished_lines.get(key, b"") + data).split(b"\n")
        if len(rest) > _LONGEST_LINE_BYTES:
            lines, rest = [*lines, rest], b""
        self._unfinished_lines[key] = rest

        def show() -> None:
            for line in lines:
                self._setup.on_output(key[0], key[2], line.decode(errors="replace").removesuffix("\r"))

        await asyncio.to_thread(show)

    async def _keep_saving(self) -> None:
        rest_s = _SAVE_EVERY_S
        while self._setup.logs_path is not None:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._finished.wait(), rest_s)
                return
            began_s = time.monotonic()
            self._saving = asyncio.ensure_future(asyncio.to_thread(self._save))
            await asyncio.shield(self._saving)
            rest_s = max(_SAVE_EVERY_S, _REST_PER_SAVE * (time.monotonic() - began_s))

    async def _save_so_far(self) -> bool:
        """A file that cannot be written must not hide why the run failed."""
        with suppress(InputError):
            if self._saving is not None:
                await self._saving
            return await asyncio.to_thread(self._save)
        return False

    def _save(self) -> bool:
        if self._setup.logs_path is None or not (logs := self._collector.logs(complete=False)):
            return False
        save_logs(logs, self._setup.logs_path)
        return True
