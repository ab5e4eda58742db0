"""A stream of UDP probes: the server that echoes them, and the client that sends them."""

import hmac
import math
import random
import select
import socket
import struct
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from nettwin._errors import InputError
from nettwin._measure.channel import (
    HANDSHAKE_S,
    Address,
    Answer,
    Channel,
    Request,
    ask,
    cause,
    connect,
)
from nettwin._measure.server import POLL_S, Allowance, Session
from nettwin._measure.stamps import ANCILLARY_BYTES, ask_for_stamps, stamp_ns

MAX_PROBES = 1_000_000
MIN_INTERVAL_S = 0.001
MIN_BYTES, MAX_BYTES = 80, 1500
SLOTS_PER_INTERVAL = 10
_STRAGGLER_S = 3.0
_BUFFER_BYTES = 1 << 20
# The probe's number, and when the server received it and answered it. A tag follows.
_BODY = struct.Struct("!Iqq")
_TAG_BYTES = 12
_OUT, _BACK = b"out", b"back"


class Echo(NamedTuple):
    """The first two times are on the server's clock."""

    arrived_ns: int
    answered_ns: int
    returned_ns: int


@dataclass
class Probing:
    """`arrived` has a byte for each probe, 1 if it reached the server; None if the server never told."""

    ipv6: bool
    payload_bytes: int
    sent_ns: list[int] = field(default_factory=list)
    echoes: dict[int, Echo] = field(default_factory=dict)
    arrived: bytes | None = None


def schedule(duration_s: float, interval_s: float, geometric_seed: int | None) -> list[float]:
    """When to send. With a seed, each tenth of an interval has a probe with a chance of one in ten."""
    if interval_s < MIN_INTERVAL_S:
        raise InputError("--interval: probes must be at least 1ms apart")
    if duration_s / interval_s > MAX_PROBES:
        raise InputError(f"that is more than the limit of {MAX_PROBES:,} probes; shorten --duration")
    if geometric_seed is None:
        return [number * interval_s for number in range(max(math.ceil(duration_s / interval_s - 1e-9), 1))]
    draw, slot_s = random.Random(geometric_seed).random, interval_s / SLOTS_PER_INTERVAL
    slots = range(1, math.ceil(duration_s / slot_s))
    return [0.0, *(slot * slot_s for slot in slots if draw() * SLOTS_PER_INTERVAL < 1)][:MAX_PROBES]


def serve(session: Session) -> None:
    """Echo each signed probe once, at its own size, then say which arrived."""
    channel, request = session.channel, session.request
    _check(request, session.limits.max_mbps)
    arrived = bytearray(request.probes)
    # Twice the mean rate, since geometric probes bunch.
    allowance = Allowance(2 / request.interval_s, max(50 * request.interval_s, _STRAGGLER_S))
    with _datagram_socket(channel) as sock:
        try:
            sock.bind(channel.sock.getsockname())
        except OSError as error:
            raise InputError(f"it cannot use its UDP port ({cause(error)}); restart it on another") from None
        channel.send(Answer())
        ends_at = time.monotonic() + request.duration_s + _STRAGGLER_S + HANDSHAKE_S
        while time.monotonic() < ends_at and not session.stop.is_set():
            ready = select.select([sock, channel.sock], [], [], POLL_S)[0]
            for (number, _, _), size, at_ns, peer in _signed(sock, channel.datagram_key, _OUT):
                if number < len(arrived) and not arrived[number] and size <= request.size_bytes:
                    arrived[number] = 1
                    if allowance.wait_s() <= 0:
                        allowance.spend(1)
                        with suppress(OSError):
                            sock.sendto(
                                _pack(channel.datagram_key, _BACK, size, number, at_ns, time.time_ns()), peer
                            )
            if channel.sock in ready:
                break
    channel.send_bytes(bytes(arrived))


def probe(
    server: Address, token: bytes, request: Request, due_s: list[float], stop: threading.Event
) -> Probing:
    """Send a probe at each of `due_s`. `stop` ends the stream early, and what was measured is kept."""
    with connect(server, request.command) as control:
        channel, _ = ask(control, server, token, request)
        ipv6 = control.family == socket.AF_INET6
        result = Probing(ipv6, request.size_bytes - (48 if ipv6 else 28))
        served = False
        with _datagram_socket(channel) as sock, suppress(OSError, KeyboardInterrupt):
            served = _stream(sock, channel, result, due_s, request.interval_s, stop)
            ends_at = time.monotonic() + _STRAGGLER_S
            while served and len(result.echoes) < len(result.sent_ns) and time.monotonic() < ends_at:
                served = _listen(sock, channel, result, POLL_S)
            if served:
                control.shutdown(socket.SHUT_WR)
            result.arrived = channel.receive_bytes(MAX_PROBES, HANDSHAKE_S).ljust(len(due_s), b"\0")
        if result.arrived is None or not served:
            # What was sent to a server that had gone says nothing of the path.
            del result.sent_ns[max(result.echoes, default=-1) + 1 :]
    return result


def _stream(
    sock: socket.socket,
    channel: Channel,
    result: Probing,
    due_s: list[float],
    interval_s: float,
    stop: threading.Event,
) -> bool:
    """Whether the server stayed to the end."""
    peer, began = channel.sock.getpeername(), time.monotonic()
    for number, at_s in enumerate(due_s):
        packet = _pack(channel.datagram_key, _OUT, result.payload_bytes, number, 0, 0)
        while not stop.is_set():
            wait_s = began + at_s - time.monotonic()
            if not _listen(sock, channel, result, min(max(wait_s, 0), POLL_S)):
                return False
            if wait_s <= 0:
                break
        else:
            break
        if -wait_s > max(10 * interval_s, POLL_S):
            began -= wait_s  # after a stall, a burst to catch up would measure its own queue
        result.sent_ns.append(time.time_ns())
        with suppress(OSError):  # no route for the moment is a loss like any other
            sock.sendto(packet, peer)
    return True


def _listen(sock: socket.socket, channel: Channel, result: Probing, wait_s: float) -> bool:
    """Take in echoes, and return whether the server is still echoing."""
    ready = select.select([sock, channel.sock], [], [], wait_s)[0]
    for (number, arrived_ns, answered_ns), _, at_ns, _ in _signed(sock, channel.datagram_key, _BACK):
        if number < len(result.sent_ns):
            result.echoes.setdefault(number, Echo(arrived_ns, answered_ns, at_ns))
    return channel.sock not in ready


def _check(request: Request, max_mbps: float) -> None:
    sound = request.interval_s >= MIN_INTERVAL_S and MIN_BYTES <= request.size_bytes <= MAX_BYTES
    if not (sound and 0 < request.probes <= MAX_PROBES):
        raise InputError("the interval, size or number of the probes is out of range")
    if request.size_bytes * 8 / request.interval_s > max_mbps * 1e6:
        raise InputError(
            f"it allows {max_mbps:g} Mbit/s at most; lengthen --interval, or raise its --max-rate"
        )


def _datagram_socket(channel: Channel) -> socket.socket:
    sock = socket.socket(channel.sock.family, socket.SOCK_DGRAM)
    sock.setblocking(False)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
    ask_for_stamps(sock)
    return sock


def _pack(key: bytes, way: bytes, size: int, *values: int) -> bytes:
    body = _BODY.pack(*values)
    return (body + _tag(key, way, body)).ljust(size, b"\0")


def _tag(key: bytes, way: bytes, body: bytes) -> bytes:
    return hmac.digest(key, way + body, "sha256")[:_TAG_BYTES]


def _signed(
    sock: socket.socket, key: bytes, way: bytes
) -> Iterator[tuple[tuple[int, ...], int, int, Address]]:
    """The values, size, time and source of each waiting datagram whose tag is right. At most 1,000."""
    for _ in range(1000):
        try:
            packet, ancillary, _, peer = sock.recvmsg(MAX_BYTES, ANCILLARY_BYTES)
        except OSError:
            return
        body = packet[: _BODY.size]
        if hmac.compare_digest(packet[_BODY.size : _BODY.size + _TAG_BYTES], _tag(key, way, body)):
            yield _BODY.unpack(body), len(packet), stamp_ns(ancillary), peer
