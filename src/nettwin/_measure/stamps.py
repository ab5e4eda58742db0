"""The kernel's time of a packet's arrival, which a busy process cannot delay."""

import socket
import struct
import sys
import time

ANCILLARY_BYTES = 256
_SO_TIMESTAMPNS = 35
_TIMESPEC = struct.Struct("ll")


def ask_for_stamps(sock: socket.socket) -> None:
    """Have Linux stamp what `sock` receives."""
    if sys.platform == "linux":
        sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)


def stamp_ns(ancillary: list[tuple[int, int, bytes]]) -> int:
    """The epoch time in what `recvmsg` returned, or the present where the kernel gave none."""
    for level, kind, data in ancillary:
        if level == socket.SOL_SOCKET and kind == _SO_TIMESTAMPNS:
            seconds, nanoseconds = _TIMESPEC.unpack(data)
            return int(seconds * 10**9 + nanoseconds)
    return time.time_ns()
