"""What both servers share: the door, the limits, and one session at a time."""

import hmac
import queue
import secrets
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from nettwin._errors import InputError
from nettwin._measure.channel import HANDSHAKE_S, Address, Answer, Channel, Request, admit, cause

MAX_WAITING = 64
POLL_S = 0.1
_HANDOVER_S = 10.0


class Limits(NamedTuple):
    """What the server's owner allows."""

    max_mbps: float = 100.0
    max_duration_s: float = 600.0
    lifetime_s: float = 3600.0


@dataclass(frozen=True)
class Session:
    """A proven client's turn. `joined` receives the connection that presents `ticket`."""

    channel: Channel
    request: Request
    limits: Limits
    stop: threading.Event
    ticket: str = field(default_factory=lambda: secrets.token_hex(16))
    joined: "queue.Queue[Channel]" = field(default_factory=lambda: queue.Queue(1))


class Allowance:
    """A token bucket that holds `burst_s` of its rate."""

    def __init__(self, per_s: float, burst_s: float) -> None:
        self._per_s, self._burst_s = per_s, burst_s
        self._paid_until = time.monotonic() - burst_s

    def wait_s(self) -> float:
        """How long until more may be spent; 0 or less means now."""
        return self._paid_until - time.monotonic()

    def spend(self, amount: float) -> None:
        """Take `amount` out."""
        self._paid_until = max(self._paid_until, time.monotonic() - self._burst_s) + amount / self._per_s


class Server:
    """Listens from its creation. `serve` runs a session, and refuses it by raising `InputError`."""

    def __init__(
        self, command: str, serve: Callable[[Session], None], at: Address, token: bytes, limits: Limits
    ) -> None:
        self._command, self._serve, self._token, self._limits = command, serve, token, limits
        try:
            family, _, _, _, place = socket.getaddrinfo(*at, type=socket.SOCK_STREAM)[0]
            self._listener = socket.create_server(place, family=family, backlog=MAX_WAITING)
        except (OSError, UnicodeError) as error:
            raise InputError(
                f"cannot listen on {at}: {cause(error).split(' (while')[0]}; give an address of this host "
                "and a free port"
            ) from None
        self.address = Address(*self._listener.getsockname()[:2])
        self.sessions = 0
        self._ends_at = time.monotonic() + limits.lifetime_s
        self._turn = threading.Lock()
        self._session: Session | None = None
        self._waiting: list[socket.socket] = []
        self._door = threading.Lock()

    def run(self, stop: threading.Event, log: Callable[[str], None]) -> None:
        """Serve until `stop` or the end of the lifetime. A session under way hands over what it has."""
        with self._listener:
            self._listener.settimeout(POLL_S)
            while not stop.is_set() and time.monotonic() < self._ends_at:
                try:
                    sock, peer = self._listener.accept()
                except OSError as error:
                    time.sleep(0 if isinstance(error, TimeoutError) else POLL_S)
                    continue
                self._make_room(sock)
                threading.Thread(target=self._attend, args=(sock, peer[0], stop, log), daemon=True).start()
        stop.set()
        self._turn.acquire(timeout=_HANDOVER_S)

    def _make_room(self, sock: socket.socket) -> None:
        """The oldest unproven connection gives way, so idle ones cannot shut out a real client."""
        with self._door:
            self._waiting.append(sock)
            if len(self._waiting) > MAX_WAITING:
                with suppress(OSError):
                    self._waiting.pop(0).shutdown(socket.SHUT_RDWR)

    def _attend(
        self, sock: socket.socket, peer: str, stop: threading.Event, log: Callable[[str], None]
    ) -> None:
        with sock, suppress(OSError):
            try:
                channel = admit(sock, self._token)
                request = channel.receive(Request, HANDSHAKE_S)
            finally:
                with self._door, suppress(ValueError):
                    self._waiting.remove(sock)
            if request.ticket:
                self._join(channel, request.ticket)
                return
            try:
                self._take_turn(Session(channel, request, self._limits, stop))
                log(f"{peer}: served")
            except InputError as refusal:
                log(f"{peer}: refused: {refusal}")
                channel.send(Answer(refusal=str(refusal)))
            except OSError as error:
                log(f"{peer}: broken off: {cause(error)}")

    def _join(self, channel: Channel, ticket: str) -> None:
        session = self._session
        if session and hmac.compare_digest(ticket.encode(), session.ticket.encode()):
            channel.sock = channel.sock.dup()  # the session outlives this thread's handle
            with suppress(queue.Full):
                session.joined.put_nowait(channel)

    def _take_turn(self, session: Session) -> None:
        self._check(session.request)
        if not self._turn.acquire(timeout=0.5):
            raise InputError("it is busy with another measurement; try again when that has ended")
        try:
            self._session = session
            self._serve(session)
            self.sessions += 1
        finally:
            self._session = None
            self._turn.release()

    def _check(self, request: Request) -> None:
        if request.command != self._command:
            raise InputError(f"it serves `nettwin {self._command}`; start this command's own server")
        if not 0 < request.duration_s <= self._limits.max_duration_s:
            raise InputError(
                f"it allows {self._limits.max_duration_s:g} s at most; shorten --duration, or raise "
                "its --max-duration"
            )
        if request.duration_s > (left_s := self._ends_at - time.monotonic()):
            raise InputError(
                f"it ends in {left_s:.0f} s; shorten --duration, or restart it with a longer --lifetime"
            )
