"""The control channel to one machine's agent: its standard input and output, here or over SSH."""

import asyncio
import sys
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Final, Protocol

from nettwin._emulate.agent import messages
from nettwin._errors import InputError, NettwinError

LOCAL: Final = "local"
CLEAR_UP_S: Final = 5.0
_CHUNK_BYTES: Final = 1 << 18
_COMPLAINT_BYTES: Final = 600
_START: Final = (
    "import sys; sys.path[:] = sys.argv[1:]; from nettwin._cli.main import main; sys.exit(main(['agent']))"
)


class Source(Protocol):
    async def read(self, count: int, /) -> bytes: ...


class Sink(Protocol):
    def write(self, data: bytes, /) -> None: ...

    def write_eof(self) -> None: ...


class ControlChannel:
    """`address` is the machine's own on the underlay. `broken` are the errors of a failed transport."""

    def __init__(
        self,
        machine: str,
        streams: tuple[Sink, Source, Source],
        address: str | None = None,
        broken: tuple[type[Exception], ...] = (OSError,),
    ) -> None:
        self.machine, self.address = machine, address
        self._stdin, self._stdout, stderr = streams
        self._broken = broken
        self._reader = messages.Reader()
        self._unread: deque[messages.Message] = deque()
        self._complaint = b""
        self._heard = self._silent = False
        self._listening = asyncio.create_task(self._keep_complaint(stderr))

    def send(self, order: messages.Order) -> None:
        """A channel that is down shows in `receive`, which can say why."""
        if not self._listening.done():
            with suppress(*self._broken):
                self._stdin.write(messages.encode(order))

    async def receive(self, patience_s: float) -> messages.Message:
        """The next message. Raises if the agent failed, ended, or sent nothing for `patience_s`."""
        while not self._unread:
            data = await self._read(patience_s)
            try:
                self._unread += self._reader.feed(data)
            except NettwinError as error:
                raise NettwinError(self.about(str(error))) from None
        message = self._unread.popleft()
        if isinstance(message, messages.Failed):
            raise (InputError if message.bad_input else NettwinError)(self.about(message.message))
        return message

    def about(self, text: str) -> str:
        """`text`, with the host's name if there are hosts."""
        return text if self.address is None else f"host {self.machine}: {text}"

    async def hang_up(self) -> None:
        """End the agent's input, at which it clears up, and give it time to."""
        with suppress(TimeoutError, *self._broken):
            self._stdin.write_eof()
            async with asyncio.timeout(0 if self._silent else CLEAR_UP_S):
                while await self._stdout.read(_CHUNK_BYTES):
                    pass
        self._listening.cancel()

    async def _read(self, patience_s: float) -> bytes:
        try:
            async with asyncio.timeout(patience_s):
                data = await self._stdout.read(_CHUNK_BYTES)
        except TimeoutError:
            self._silent = True
            raise self._lost(f"its agent has sent nothing for {patience_s:g} s") from None
        except self._broken as error:
            raise self._lost(f"the connection broke ({error})") from None
        if data:
            self._heard = True
            return data
        await asyncio.wait([self._listening], timeout=1)
        said = " ".join(self._complaint.decode(errors="replace").split())
        said = f" ({said})" if said else ""
        if self._heard or self.address is None:
            raise self._lost(f"its agent ended{said}")
        raise NettwinError(
            self.about(
                f"the agent did not start{said}; install nettwin there, or set the host's `command` "
                "to the words that run it"
            )
        )

    def _lost(self, cause: str) -> NettwinError:
        if self.address is None:
            return NettwinError(f"the emulation failed: {cause}")
        return NettwinError(f"lost host {self.machine}: {cause}; check the machine and the network to it")

    async def _keep_complaint(self, stderr: Source) -> None:
        with suppress(*self._broken):
            while data := await stderr.read(_CHUNK_BYTES):
                self._complaint = (self._complaint + data)[-_COMPLAINT_BYTES:]


@asynccontextmanager
async def local_channel() -> AsyncIterator[ControlChannel]:
    """An agent on this machine, in its own session, so that Ctrl-C cannot stop it from clearing up."""
    if sys.platform != "linux":
        raise NettwinError("emulation needs Linux; give --hosts with Linux machines, or use `network run`")
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-c", _START, *map(str, sys.path)),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
        start_new_session=True,
    )
    assert process.stdin and process.stdout and process.stderr
    channel = ControlChannel(LOCAL, (process.stdin, process.stdout, process.stderr))
    try:
        yield channel
    finally:
        await channel.hang_up()
        try:
            await asyncio.wait_for(process.wait(), CLEAR_UP_S)
        except TimeoutError:
            with suppress(ProcessLookupError):
                process.kill()
