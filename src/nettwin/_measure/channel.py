"""The control connection: each end proves that it holds the token, and then signs all that it sends."""

import hmac
import secrets
import socket
import time
from typing import NamedTuple, TypeVar

import msgspec

from nettwin._errors import InputError, NettwinError

GREETING = b"nettwin measure 2\n"
HANDSHAKE_S = 10.0
PATIENCE_S = 30.0
_NONCE_BYTES = 16
_PROOF_BYTES = 32
_MAX_MESSAGE_BYTES = 4096

_Message = TypeVar("_Message")


class Address(NamedTuple):
    """A host's name or number, and a port."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Request(msgspec.Struct, frozen=True):
    """What a client asks for. One with a `ticket` is the data connection of the session under way."""

    command: str
    duration_s: float = 0.0
    ticket: str = ""
    cc: str = ""
    later_cc: tuple[str, ...] = ()  # of the transfers to come, so that a wrong name is refused at once
    download: bool = False
    interval_s: float = 0.0
    size_bytes: int = 0
    probes: int = 0


class Answer(msgspec.Struct, frozen=True):
    """The server's terms, or why it refuses."""

    refusal: str = ""
    ticket: str = ""
    captures: bool = False
    max_mbps: float = 0.0
    kernel: str = ""


class Channel:
    """Each direction has its own key and count, so nothing can be replayed, reflected or reordered.

    Every failure of the peer or the network is an `OSError`.
    """

    def __init__(self, sock: socket.socket, secret: bytes, *, serving: bool) -> None:
        self.sock = sock
        self.datagram_key = _sign(secret, b"datagrams")
        keys = _sign(secret, b"from the client"), _sign(secret, b"from the server")
        self._own_key, self._peer_key = keys[serving], keys[not serving]
        self._sent = self._received = 0

    def send(self, message: object) -> None:
        """Send a value as JSON."""
        self.send_bytes(msgspec.json.encode(message))

    def receive(self, kind: type[_Message], within_s: float = PATIENCE_S) -> _Message:
        """The next message, which must be of this kind."""
        try:
            return msgspec.json.decode(self.receive_bytes(_MAX_MESSAGE_BYTES, within_s), type=kind)
        except (ValueError, RecursionError, msgspec.DecodeError):
            raise ConnectionError("the other end sent a message that this version cannot read") from None

    def send_bytes(self, body: bytes, within_s: float = PATIENCE_S) -> None:
        """Send bytes as one message."""
        self._sent += 1
        proof = _sign(self._own_key, self._sent.to_bytes(8, "big"), body)
        self.sock.settimeout(within_s)
        self.sock.sendall(len(body).to_bytes(4, "big") + proof + body)

    def receive_bytes(self, limit_bytes: int, within_s: float = PATIENCE_S) -> bytes:
        """The next message, of at most `limit_bytes`."""
        deadline = time.monotonic() + within_s
        head = _read(self.sock, 4 + _PROOF_BYTES, deadline)
        if (size := int.from_bytes(head[:4], "big")) > limit_bytes:
            raise ConnectionError("the other end sent too long a message")
        body = _read(self.sock, size, deadline)
        self._received += 1
        if not hmac.compare_digest(head[4:], _sign(self._peer_key, self._received.to_bytes(8, "big"), body)):
            raise ConnectionError("a message was altered on the way")
        return body


def admit(sock: socket.socket, token: bytes) -> Channel:
    """The server's side of the handshake. No reply is longer than what it answers."""
    deadline = time.monotonic() + HANDSHAKE_S
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if _read(sock, len(GREETING), deadline) != GREETING:
        raise ConnectionError("not a nettwin client")
    theirs, ours = _read(sock, _NONCE_BYTES, deadline), secrets.token_bytes(_NONCE_BYTES)
    sock.sendall(ours)
    secret = _sign(token, GREETING, theirs, ours)
    if not hmac.compare_digest(_read(sock, _PROOF_BYTES, deadline), _sign(secret, b"client")):
        sock.sendall(bytes(_PROOF_BYTES))
        raise ConnectionError("wrong token")
    sock.sendall(_sign(secret, b"server"))
    return Channel(sock, secret, serving=True)


def ask(sock: socket.socket, server: Address, token: bytes, request: Request) -> tuple[Channel, Answer]:
    """The client's side of the handshake, and the server's consent to `request`."""
    deadline = time.monotonic() + HANDSHAKE_S
    ours = secrets.token_bytes(_NONCE_BYTES)
    stranger = NettwinError(
        f"{server} does not answer as a nettwin server does; check the port, and that both ends run "
        "the same version"
    )
    try:
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.sendall(GREETING + ours)
        secret = _sign(token, GREETING, ours, _read(sock, _NONCE_BYTES, deadline))
        sock.sendall(_sign(secret, b"client"))
        proof = _read(sock, _PROOF_BYTES, deadline)
    except OSError:
        raise stranger from None
    if not any(proof):
        raise InputError(f"{server} refused the token; use the server's, in $NETTWIN_TOKEN or --token-file")
    if not hmac.compare_digest(proof, _sign(secret, b"server")):
        raise stranger
    channel = Channel(sock, secret, serving=False)
    channel.send(request)
    answer = channel.receive(Answer)
    if answer.refusal:
        raise InputError(f"{server} refused: {answer.refusal}")
    return channel, answer


def connect(server: Address, command: str) -> socket.socket:
    """A connection to the server of `command`."""
    try:
        return socket.create_connection(server, HANDSHAKE_S)
    except (OSError, UnicodeError) as error:
        raise NettwinError(
            f"no server at {server} ({cause(error)}); start `nettwin {command} --listen ADDRESS:"
            f"{server.port}` there, and open that port in its firewall"
        ) from None


def cause(error: BaseException) -> str:
    """An error in words, without its number."""
    return str(getattr(error, "strerror", None) or error).lower()


def _sign(key: bytes, *parts: bytes) -> bytes:
    return hmac.digest(key, b"".join(parts), "sha256")


def _read(sock: socket.socket, size: int, deadline: float) -> bytes:
    """The deadline is for the whole, so a trickle of bytes cannot hold the reader."""
    data = bytearray()
    while len(data) < size:
        if (left_s := deadline - time.monotonic()) <= 0:
            raise TimeoutError("timed out")
        sock.settimeout(left_s)
        if not (part := sock.recv(min(size - len(data), 1 << 20))):
            raise ConnectionError("the other end closed the connection")
        data += part
    return bytes(data)
