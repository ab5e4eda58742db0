"""Carry TCP and UDP from the far side to servers that its packets cannot reach.

A listener is a socket on the far side, bound to the address and port that a client asked for. The far kernel
ends the client's connection there, and the relay copies the bytes to a connection of its own outside.
"""

import errno
import math
import selectors
import socket
import struct
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from typing import Any, Final

from nettwin._emulate.namespaces import inside

MOST_UDP_CLIENTS = 4096  # of one listener
_KINDS: Final = {6: socket.SOCK_STREAM, 17: socket.SOCK_DGRAM}
_IP_TRANSPARENT, _IPV6_TRANSPARENT = 19, 75
_LOOPBACKS: Final = ("127.0.0.1", "::1")
_CHUNK_BYTES: Final = 1 << 16
_UDP_IDLE_S: Final = 120.0
_CONNECT_S: Final = 30.0
_DNS_PORT: Final = 53
_UDP_RECHECK_S: Final = 0.1
_RETRY_S: Final = 0.05
_STACK_BYTES: Final = 512 << 10  # each connection has two threads


def _socket(address: str, kind: int, namespace_fd: int | None = None) -> socket.socket:
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    return inside(namespace_fd, lambda: socket.socket(family, kind))


def _spawn(function: Callable[..., None], *arguments: object) -> None:
    threading.Thread(target=function, args=arguments, daemon=True).start()


def open_listener(
    address: str, port: int, kind: int, namespace_fd: int | None, device: str = ""
) -> socket.socket:
    """A listener in the namespace, for clients on `device` alone. Raises OSError if a server has the port."""
    listener = _socket(address, kind, namespace_fd)
    try:
        level = (socket.IPPROTO_IPV6, _IPV6_TRANSPARENT) if ":" in address else (0, _IP_TRANSPARENT)
        listener.setsockopt(*level, 1)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, device.encode())
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, kind == socket.SOCK_STREAM)
        listener.bind((address, port))
        if kind == socket.SOCK_STREAM:
            listener.listen(socket.SOMAXCONN)
    except OSError:
        listener.close()
        raise
    return listener


def destination(packet: bytes) -> tuple[bytes, int, int] | None:
    """The address, port and kind of socket that a TCP SYN or a UDP packet asks for."""
    if len(packet) >= 48 and packet[0] >> 4 == 6:
        protocol, address, payload = packet[6], packet[24:40], packet[40:]
    elif len(packet) >= 28 and packet[0] >> 4 == 4 and not (packet[6] & 0x1F or packet[7]):
        protocol, address, payload = packet[9], packet[16:20], packet[4 * (packet[0] & 15) :]
    else:
        return None
    opens = len(payload) >= 8 if protocol == 17 else len(payload) >= 20 and payload[13] & 0x12 == 0x02
    if protocol not in _KINDS or not opens:
        return None
    return address, int.from_bytes(payload[2:4]), _KINDS[protocol]


def _loopback_server(port: int, kind: int) -> str | None:
    """The loopback address at which a server outside has this port. A connection would disturb it."""
    for address in _LOOPBACKS:
        try:
            with _socket(address, kind) as probe:
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, kind == socket.SOCK_STREAM)
                probe.bind((address, port))
        except OSError as error:
            if error.errno in (errno.EADDRINUSE, errno.EACCES):  # a low port cannot be tried without root
                return address
    return None


class ProxyListener:
    """Opens a listener in the plane's process before the packet that needs it, and posts it to the relay."""

    def __init__(
        self, post: socket.socket, far_fd: int | None, device: str, hosts: set[str], internet: bool
    ) -> None:
        self._post, self._far_fd, self._device = post, far_fd, device
        self._hosts, self._internet = hosts, internet
        self._settled_until: dict[tuple[bytes, int, int], float] = {}
        self._last_flow, self._last_until = (0, b""), 0.0

    def admit(self, packet: bytes) -> None:
        """Call with each packet that may begin a flow."""
        now, first = time.monotonic(), packet[0]
        # Every UDP packet comes here, so one with the last one's protocol, target and ports is not parsed.
        flow = (
            (packet[6], packet[24:44]) if first >> 4 == 6 else (packet[9], packet[16 : 4 * (first & 15) + 4])
        )
        if (flow == self._last_flow and now < self._last_until) or (asked := destination(packet)) is None:
            return
        if now < (until := self._settled_until.get(asked, 0.0)):
            self._last_flow, self._last_until = flow, until
            return
        address, port, kind = str(ip_address(asked[0])), asked[1], asked[2]
        if kind == socket.SOCK_DGRAM:
            self._settled_until[asked] = now + _UDP_RECHECK_S
        if address in self._hosts:
            target = _loopback_server(port, kind)
        else:
            target = address if self._internet else None
        if target is not None:
            with (
                suppress(OSError),
                open_listener(address, port, kind, self._far_fd, self._device) as listener,
            ):
                socket.send_fds(self._post, [target.encode()], [listener.fileno()])
                self._settled_until[asked] = math.inf


def serve_posted(post: socket.socket) -> None:
    """From now on, serve each listener that a ProxyListener posts."""
    threading.stack_size(_STACK_BYTES)

    def receive() -> None:
        while (message := socket.recv_fds(post, 64, 1))[0]:
            for listener_fd in message[1]:
                _spawn(_serve, socket.socket(fileno=listener_fd), message[0].decode(), None)

    _spawn(receive)


def serve_local_resolvers(near_fd: int, far_fd: int, resolv_conf: Path = Path("/etc/resolv.conf")) -> None:
    """Let the near side use name servers on the loopback outside, such as systemd's, across the link."""
    servers = []
    with suppress(OSError):
        rows = map(str.split, resolv_conf.read_text(errors="replace").splitlines())
        servers = [row[1] for row in rows if len(row) > 1 and row[0] == "nameserver"]
    for number, server in enumerate(servers[:3] or _LOOPBACKS[:1], start=1):
        stand_in = f"198.19.255.{number}"  # beyond the subnets of links
        with suppress(OSError, ValueError):
            for kind in _KINDS.values() if ip_address(server).is_loopback else ():
                _spawn(_serve, open_listener(server, _DNS_PORT, kind, near_fd), stand_in, near_fd)
                _spawn(_serve, open_listener(stand_in, _DNS_PORT, kind, far_fd), server, None)


def _serve(listener: socket.socket, target: str, namespace_fd: int | None) -> None:
    """Join each client of `listener` to the same port of `target`, as seen from the namespace."""
    port = listener.getsockname()[1]

    def connect() -> socket.socket:
        server = _socket(target, listener.type, namespace_fd)
        try:
            server.settimeout(_CONNECT_S)
            server.connect((target, port))
        except OSError:
            server.close()
            raise
        server.settimeout(None)
        return server

    relay = _relay_datagrams if listener.type == socket.SOCK_DGRAM else _relay_streams
    with listener, suppress(OSError):
        relay(listener, connect)


def _relay_streams(listener: socket.socket, connect: Callable[[], socket.socket]) -> None:
    """Running out of descriptors or threads costs the clients of that moment, but never the listener."""
    while True:
        try:
            client = listener.accept()[0]
        except OSError:
            time.sleep(_RETRY_S)
            continue
        try:
            _spawn(_relay_stream, client, connect)
        except RuntimeError:
            with client:
                _abort(client)


def _relay_stream(client: socket.socket, connect: Callable[[], socket.socket]) -> None:
    with client:
        try:
            server = connect()
        except OSError:
            _abort(client)
            return
        with server:
            back = threading.Thread(target=_copy, args=(server, client), daemon=True)
            try:
                back.start()
            except RuntimeError:
                _abort(client)
                return
            _copy(client, server)
            back.join()


def _copy(source: socket.socket, sink: socket.socket) -> None:
    try:
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # The sender should feel the link, and not fill megabytes of our buffer.
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, 2 * _CHUNK_BYTES)
        while chunk := source.recv(_CHUNK_BYTES):
            sink.sendall(chunk)
        sink.shutdown(socket.SHUT_WR)
    except OSError:
        _abort(source)
        _abort(sink)


def _abort(connection: socket.socket) -> None:
    """Wake its reader, and reset it on closing, so that a failure is not taken for the end of the data."""
    with suppress(OSError):
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        connection.shutdown(socket.SHUT_RD)


def _relay_datagrams(listener: socket.socket, connect: Callable[[], socket.socket]) -> None:
    """Each client has a socket outside, until it has been idle for a while or is the idlest of too many."""
    servers: OrderedDict[Any, tuple[socket.socket, float]] = OrderedDict()  # with its last use, oldest first

    def server_of(client: Any) -> socket.socket:
        if client in servers:
            server = servers.pop(client)[0]
        else:
            server = connect()
            server.setblocking(False)
            waiting.register(server, selectors.EVENT_READ, client)
        servers[client] = server, time.monotonic()
        return server

    listener.setblocking(False)
    with selectors.DefaultSelector() as waiting:
        waiting.register(listener, selectors.EVENT_READ)
        while True:
            for key, _ in waiting.select(_UDP_IDLE_S):
                with suppress(OSError):
                    if key.data is None:
                        datagram, client = listener.recvfrom(_CHUNK_BYTES)
                        server_of(client).send(datagram)
                    else:
                        listener.sendto(server_of(key.data).recv(_CHUNK_BYTES), key.data)
            idle_since = time.monotonic() - _UDP_IDLE_S
            while len(servers) > MOST_UDP_CLIENTS or (
                servers and next(iter(servers.values()))[1] < idle_since
            ):
                server = servers.popitem(last=False)[1][0]
                waiting.unregister(server)
                server.close()
