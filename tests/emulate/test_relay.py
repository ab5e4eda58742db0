"""The relay with many clients."""

import errno
import socket
import struct
import sys
import threading
from contextlib import ExitStack

import pytest

if sys.platform != "linux":
    pytest.skip("the relay needs Linux", allow_module_level=True)

from nettwin import Link, Twin, emulate
from nettwin._emulate import relay

MANY = """
import os, resource, socket, sys
resource.setrlimit(resource.RLIMIT_NOFILE, (1000, 1000))
clients = [socket.create_connection((os.environ["NETTWIN_HOST"], sys.argv[1]), 20) for _ in range(60)]
print(sum(client.recv(1) == b"x" for client in clients))
"""


def test_the_callers_limit_on_open_files_does_not_bind_the_relay(need_root):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    with ExitStack() as stack:
        server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        server.settimeout(20)
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
        resource.setrlimit(resource.RLIMIT_NOFILE, (100, limits[1]))
        link = stack.enter_context(emulate(Twin(Link(delay_ms=0)), isolate=True, monitor=False))
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
        clients = link.popen([sys.executable, "-c", MANY, str(server.getsockname()[1])], stdout=-1)
        for _ in range(60):
            stack.enter_context(server.accept()[0]).send(b"x")
        assert clients.communicate(timeout=20)[0] == b"60\n"


def test_a_listener_outlives_a_want_of_descriptors(monkeypatch):
    class Door:
        outcomes = iter([OSError(errno.EMFILE, "Too many open files"), None, KeyboardInterrupt()])

        def accept(self):
            if failure := next(self.outcomes):
                raise failure
            return "client", None

    served = []
    monkeypatch.setattr(relay, "_spawn", lambda _, client, __: served.append(client))
    with pytest.raises(KeyboardInterrupt):
        relay._relay_streams(Door(), None)
    assert served == ["client"]


def test_udp_clients_share_a_thread_and_the_idlest_gives_way(monkeypatch):
    monkeypatch.setattr(relay, "MOST_UDP_CLIENTS", 3)
    with ExitStack() as stack:

        def bound():
            made = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            made.bind(("127.0.0.1", 0))
            made.settimeout(10)
            return made

        def connect():
            outside.append(bound())
            outside[-1].connect(server.getsockname())
            return outside[-1]

        listener, server, outside = bound(), bound(), []
        threading.Thread(target=relay._relay_datagrams, args=(listener, connect), daemon=True).start()
        threads, clients = threading.active_count(), [bound() for _ in range(4)]
        for number in (0, 1, 2, 0, 3):
            clients[number].sendto(bytes([number]), listener.getsockname())
            server.sendto(*server.recvfrom(1))
            assert clients[number].recv(1) == bytes([number])
        assert [one.fileno() >= 0 for one in outside] == [True, False, True, True]
        assert threading.active_count() <= threads


def test_a_flood_to_one_port_hides_no_other(monkeypatch):
    asked = []
    monkeypatch.setattr(relay, "_UDP_RECHECK_S", 100.0)
    monkeypatch.setattr(relay, "_loopback_server", lambda port, _kind: asked.append(port))
    proxy = relay.ProxyListener(None, None, "tun", {"0.0.0.0"}, internet=False)
    for port in (7, 7, 7, 8, 7, 7, 9):
        proxy.admit(struct.pack("!B8xB10xHH4x", 0x45, 17, 1000, port))
    assert asked == [7, 8, 9]
