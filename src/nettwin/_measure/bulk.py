"""One end of a bulk TCP transfer, bounded in rate and time."""

import os
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from nettwin._errors import InputError
from nettwin._measure.server import POLL_S, Allowance

DRAIN_S = 3.0
_CHUNK_BYTES = 1 << 16
_BURST_S = 0.02
_UNSENT_BYTES = 1 << 17
_AVAILABLE = Path("/proc/sys/net/ipv4/tcp_available_congestion_control")


def check_controller(cc: str) -> None:
    """Refuse a controller that is not loaded: a client must not make a server load kernel modules."""
    with socket.socket() as trial:
        try:
            loaded = _AVAILABLE.read_text().split()
        except OSError:
            raise InputError(
                "the sender must run Linux; send from the other end, or use `nettwin probe`"
            ) from None
        if cc not in loaded:
            raise InputError(
                f"the sender's kernel has no controller {cc!r}; give --cc one of {', '.join(loaded)}"
            )
        try:
            use_controller(trial, cc)
        except OSError:
            raise InputError(
                f"only root may choose {cc} on the sender; use sudo there, or another --cc"
            ) from None


def use_controller(sock: socket.socket, cc: str) -> None:
    """Set the congestion control of `sock`."""
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, cc.encode())


def send(sock: socket.socket, duration_s: float, max_mbps: float, stopped: Callable[[], bool]) -> None:
    """Write for `duration_s`, then wait for what is on its way. The bytes do not compress."""
    chunk = os.urandom(_CHUNK_BYTES)
    with suppress(OSError):
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 0)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _UNSENT_BYTES)
        _pump(sock, lambda: sock.send(chunk), duration_s, max_mbps, stopped)
        sock.shutdown(socket.SHUT_WR)
        sock.settimeout(DRAIN_S)
        sock.recv(1)


def receive(sock: socket.socket, duration_s: float, max_mbps: float, stopped: Callable[[], bool]) -> None:
    """Read until the sender has finished, or should have."""
    room = bytearray(_CHUNK_BYTES)
    with suppress(OSError):
        _pump(sock, lambda: sock.recv_into(room), duration_s + DRAIN_S, max_mbps, stopped)


def _pump(
    sock: socket.socket, move: Callable[[], int], for_s: float, max_mbps: float, stopped: Callable[[], bool]
) -> None:
    """The kernel's own cap on the rate is not used, as it would turn on pacing and so change the sender."""
    ends_at, allowance = time.monotonic() + for_s, Allowance(max_mbps * 1e6 / 8, _BURST_S)
    sock.settimeout(POLL_S)
    while time.monotonic() < ends_at and not stopped():
        if (wait_s := allowance.wait_s()) > 0:
            time.sleep(min(wait_s, POLL_S))
            continue
        try:
            moved = move()
        except TimeoutError:
            continue
        if not moved:
            return
        allowance.spend(moved)
