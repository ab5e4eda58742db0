"""Senders and receivers. Times are on the monotonic clock. A system call is dear here, so they make few."""

import socket
import struct
import threading
import time
from contextlib import suppress
from pathlib import Path

from .network import Network
from .plan import ADDRESSES, PACKET_BYTES, TCP_INFO_BYTES, Flow

_CHUNK_BYTES = 1 << 18
_SO_RCVBUFFORCE = 33  # SO_RCVBUF without the cap of rmem_max
_UDP_HEADERS_BYTES = 28
_SAMPLE_EVERY_S = 0.004  # the kernel's tick


def sleep_until(moment_s: float) -> None:
    time.sleep(max(0.0, moment_s - time.monotonic()))


def send_udp(network: Network, flow: Flow, port: int, end_s: float) -> None:
    """Full packets at even gaps. The sink is never read: it only keeps the receiver from sending ICMP."""
    assert flow.mbps is not None
    start_s, gap_s = time.monotonic(), PACKET_BYTES * 8e-6 / flow.mbps
    count = round((end_s - start_s) / gap_s) if flow.bytes is None else -(-flow.bytes // PACKET_BYTES)
    with (
        network.socket(flow.dst, socket.SOCK_DGRAM) as sink,
        network.socket(flow.src, socket.SOCK_DGRAM) as sender,
    ):
        sink.bind(("", port))
        for number in range(count):
            sleep_until(start_s + number * gap_s)
            sender.sendto(bytes(PACKET_BYTES - _UDP_HEADERS_BYTES), (ADDRESSES[flow.dst], port))


def send_tcp(
    network: Network,
    flow: Flow,
    port: int,
    end_s: float,
    receive_buffer: int | None = None,
    samples: Path | None = None,
) -> None:
    """One connection. With `samples`, the sender's TCP_INFO goes to that file."""
    listener = network.socket(flow.dst)
    if receive_buffer is not None:
        listener.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, receive_buffer)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    listener.bind(("", port))
    listener.listen()
    threading.Thread(target=_drain, args=(listener,), daemon=True).start()
    # A path may be so bad that a connection times out. That is a result, not a fault.
    with network.socket(flow.src) as sender, suppress(TimeoutError):
        sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, flow.cc.encode())
        sender.connect((ADDRESSES[flow.dst], port))
        if flow.bytes is not None:
            sender.sendall(bytes(flow.bytes))
            return
        if samples:
            threading.Thread(target=_sample, args=(sender, samples), daemon=True).start()
        # Closing resets the connection, so the flow ends on time and not when its buffer is empty.
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        chunk = bytes(_CHUNK_BYTES)
        while (left_s := end_s - time.monotonic()) > 0:
            sender.settimeout(left_s)
            sender.send(chunk)


def _drain(listener: socket.socket) -> None:
    with listener:
        connection = listener.accept()[0]
    room = bytearray(_CHUNK_BYTES)
    with connection, suppress(ConnectionResetError):
        while connection.recv_into(room, _CHUNK_BYTES, socket.MSG_WAITALL | socket.MSG_TRUNC):
            pass


def _sample(sender: socket.socket, file: Path) -> None:
    """Until the socket is closed: the Unix time, as captures have it, and then the raw structure."""
    samples = bytearray()
    with suppress(OSError):
        while True:
            info = sender.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, TCP_INFO_BYTES)
            samples += struct.pack(f"d{TCP_INFO_BYTES}s", time.time(), info)
            time.sleep(_SAMPLE_EVERY_S)
    file.write_bytes(samples)
