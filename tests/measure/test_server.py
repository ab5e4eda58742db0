"""The door of both servers, on loopback."""

import os
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from nettwin._measure import channel, probing, recording
from nettwin._measure.channel import GREETING, Channel, Request
from nettwin._measure.server import MAX_WAITING

SHORT = "-o p.json --duration 100ms"
REQUEST = Request("probe", 5.0, interval_s=0.01, size_bytes=100, probes=10)


def answer_to(address, data):
    got = b""
    with socket.create_connection(address, 5) as sock, suppress(OSError):
        sock.sendall(data)
        sock.shutdown(socket.SHUT_WR)
        while part := sock.recv(4096):
            got += part
    return got


@pytest.mark.parametrize("module", [probing, recording])
def test_an_unproven_client_never_gets_more_than_it_sent(serving, module):
    address = serving(module).address
    talk = GREETING + bytes(range(80))
    sizes = [len(answer_to(address, talk[:size])) for size in range(len(talk))]
    assert all(got <= sent for sent, got in enumerate(sizes))
    assert max(sizes) > 0
    assert answer_to(address, b"GET / HTTP/1.0\r\n\r\n" * 50) == b""


def test_datagrams_are_echoed_only_if_signed_and_only_once(serving, token):
    address = serving(probing).address
    with channel.connect(address, "probe") as control, socket.socket(type=socket.SOCK_DGRAM) as sock:
        link, _ = channel.ask(control, address, token, REQUEST)
        good = probing._pack(link.datagram_key, b"out", 72, 3, 0, 0)
        bad = [b"", b"x", bytes(1400), good[:20], probing._pack(bytes(32), b"out", 72, 4, 0, 0)]
        bad += [
            probing._pack(link.datagram_key, b"back", 72, 5, 0, 0),
            probing._pack(link.datagram_key, b"out", 72, 10, 0, 0),
        ]
        for packet in [*bad, good, good]:
            sock.sendto(packet, address)
        sock.settimeout(5)
        assert len(sock.recv(2000)) == len(good)
        control.shutdown(socket.SHUT_WR)
        assert link.receive_bytes(10) == b"\0\0\0\1\0\0\0\0\0\0"
        sock.setblocking(False)
        with pytest.raises(BlockingIOError):
            sock.recv(2000)


def test_the_token_is_not_sent_and_a_handshake_cannot_be_replayed(serving, token):
    class Noting(socket.socket):
        sent = b""

        def sendall(self, data):
            self.sent += data
            super().sendall(data)

    address = serving(probing).address
    with Noting() as sock:
        sock.connect(address)
        channel.ask(sock, address, token, REQUEST)
    assert token not in sock.sent
    assert answer_to(address, sock.sent[: len(GREETING) + 48])[16:] == bytes(32)


def test_a_message_cannot_be_repeated():
    near, far = socket.socketpair()
    with near, far:
        Channel(near, b"secret", serving=False).send(1)
        near.sendall(far.recv(100) * 2)
        reader = Channel(far, b"secret", serving=True)
        assert reader.receive(int) == 1
        with pytest.raises(ConnectionError, match="altered"):
            reader.receive(int)


def test_garbage_idle_clients_and_a_wrong_token_do_not_stop_it(serving, cli):
    address = serving(probing).address
    answer_to(address, bytes(range(256)) * 100)
    Path("wrong").write_text("not the token of the server\n")
    assert "refused the token" in cli(f"probe {address} {SHORT} --token-file wrong", 2)
    Path("right").write_text(os.environ["NETTWIN_TOKEN"] + "\r\n", encoding="utf-8-sig")
    with ExitStack() as stack:
        idle = [stack.enter_context(socket.create_connection(address, 5)) for _ in range(MAX_WAITING + 5)]
        assert cli(f"probe {address} {SHORT} --token-file right")["probes"] == 5
        assert idle[0].recv(1) == b""


@pytest.mark.parametrize(
    ("limits", "flags", "words"),
    [
        ({"max_duration_s": 1}, "--duration 2s", "--max-duration"),
        ({"lifetime_s": 20}, "--duration 30s", "--lifetime"),
        ({"max_mbps": 1}, "--interval 1ms --probe-size 1000B", "--max-rate"),
    ],
)
def test_a_limit_is_named(serving, cli, limits, flags, words):
    assert words in cli(f"probe {serving(probing, **limits).address} -o p.json {flags}", 2)
    assert not Path("p.json").exists()


def test_busy_wrong_and_absent_servers(serving, cli, token):
    address = serving(probing).address
    with channel.connect(address, "probe") as control:
        channel.ask(control, address, token, REQUEST)
        assert "busy" in cli(f"probe {address} {SHORT}", 2)
    assert "serves `nettwin record`" in cli(f"probe {serving(recording).address} {SHORT}", 2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert "no server at" in cli(f"probe 127.0.0.1:{closed.getsockname()[1]} {SHORT}", 1)
    assert "cannot listen" in cli(f"probe --listen {address}", 2)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("record -o t.csv", "is required"),
        ("record --listen :5310", "not a host and a port"),
        ("record --listen 127.0.0.1:0 --download", "belongs to the client"),
        ("record {} -o t.csv --max-rate 1Gbit", "belongs to the server"),
        ("record {}", "-o FILE"),
        ("probe {} -o p.json --probe-size 20B", "--probe-size"),
        ("probe {} -o p.json --interval 0", "1ms"),
        ("probe {} -o p.json --duration 100h", "1,000,000"),
    ],
)
def test_bad_flags(serving, cli, line, words):
    assert words in cli(line.format(serving(probing).address), 2)


def test_it_makes_a_token_and_ends_by_itself(monkeypatch, cli):
    monkeypatch.setenv("NETTWIN_TOKEN", "short")
    assert "guessed" in cli("probe --listen 127.0.0.1:0", 2)
    monkeypatch.delenv("NETTWIN_TOKEN")
    line = [sys.executable, "-m", "nettwin", "probe", "--listen", "127.0.0.1:0", "--lifetime", "200ms"]
    ended = subprocess.run(line, capture_output=True, text=True, timeout=30, check=True)
    assert len(ended.stderr.partition("NETTWIN_TOKEN=")[2].strip()) == 32
