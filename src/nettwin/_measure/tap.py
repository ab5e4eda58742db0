"""Captures the headers of one TCP connection, as a pcap file in memory."""

import ctypes
import select
import socket
import struct
import sys
import threading
from contextlib import suppress

from nettwin._measure.stamps import ANCILLARY_BYTES, ask_for_stamps, stamp_ns

MAX_CAPTURE_BYTES = 256 << 20
_BUFFER_BYTES = 32 << 20
_SNAP_BYTES = 128
_ALL_PROTOCOLS = 3
_SO_ATTACH_FILTER, _SO_RCVBUFFORCE = 26, 33
_SOL_PACKET, _PACKET_STATISTICS, _PACKET_AUXDATA = 263, 6, 8
_OUTGOING = 4
_SLL2, _SLL2_BYTES = 276, 20
_PCAP_HEADER = struct.pack("<IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, _SLL2_BYTES + _SNAP_BYTES, _SLL2)
_RECORD = struct.Struct("<IIII")
_COOKED = struct.Struct("!HHIHBB8x")

# Classic BPF, as in linux/filter.h.
_LOAD_WORD, _LOAD_BYTE, _LOAD_HALF_AT_X, _LOAD_BYTE_AT_X = 0x20, 0x30, 0x48, 0x50
_SET_X, _SET_X_TO_IPV4_HEADER = 0x01, 0xB1
_AND, _SHIFT_RIGHT, _ADD_X, _IF_EQUAL, _RETURN, _RETURN_A = 0x54, 0x74, 0x0C, 0x15, 0x06, 0x16
_ETHERTYPE, _PACKET_TYPE = 0xFFFFF000, 0xFFFFF004

_Program = list[tuple[int, int, int, int]]


class Tap:
    """Packets wait in the kernel from `watch` on, so that the handshake, with its MSS, is not missed."""

    def __init__(self, sock: socket.socket) -> None:
        self._sock = sock
        self._pcap = bytearray(_PCAP_HEADER)
        self._done = threading.Event()
        self._reader: threading.Thread | None = None
        self._interfaces: dict[str, int] = {}

    @classmethod
    def open(cls) -> "Tap | None":
        """A tap that takes nothing yet, or None where capturing is not permitted."""
        if sys.platform != "linux":
            return None
        try:
            sock = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(_ALL_PROTOCOLS))
        except OSError:
            return None
        _attach(sock, [(_RETURN, 0, 0, 0)])
        sock.setblocking(False)
        with suppress(BlockingIOError):
            while True:
                sock.recv(1)  # what came before the filter
        try:
            sock.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER_BYTES)
        except PermissionError:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        sock.setsockopt(_SOL_PACKET, _PACKET_AUXDATA, 1)
        sock.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8)  # reading resets them
        ask_for_stamps(sock)
        return cls(sock)

    @property
    def full(self) -> bool:
        """Whether the limit of memory has been reached."""
        return len(self._pcap) > MAX_CAPTURE_BYTES - 2 * _SNAP_BYTES

    def watch(self, own_port: int, peer: str, peer_port: int | None = None) -> None:
        """Take packets between these ends. A server learns the peer's port only once it has connected."""
        family = socket.AF_INET6 if ":" in peer else socket.AF_INET
        host = socket.inet_pton(family, peer.partition("%")[0])
        out, back = (_direction(host, own_port, peer_port, outgoing=way) for way in (True, False))
        _attach(
            self._sock, [(_LOAD_WORD, 0, 0, _PACKET_TYPE), (_IF_EQUAL, 0, len(out), _OUTGOING), *out, *back]
        )

    def start(self, connection: socket.socket) -> None:
        """Keep the packets of `connection`, and no others, until `finish`."""
        own_port, (peer, peer_port) = connection.getsockname()[1], connection.getpeername()[:2]
        self.watch(own_port, peer, peer_port)
        ports = struct.pack("!HH", own_port, peer_port), struct.pack("!HH", peer_port, own_port)
        self._reader = threading.Thread(target=self._collect, args=(ports,), daemon=True)
        self._reader.start()

    def finish(self) -> tuple[bytes, int]:
        """The capture, and how many packets the kernel had no room to keep for it."""
        dropped = struct.unpack("II", self._sock.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))[1]
        _attach(self._sock, [(_RETURN, 0, 0, 0)])
        self.close()
        pcap, self._pcap = bytes(self._pcap), bytearray()
        return pcap, dropped

    def close(self) -> None:
        """Stop capturing."""
        self._done.set()
        if self._reader:
            self._reader.join()
        self._sock.close()

    def _collect(self, ports: tuple[bytes, bytes]) -> None:
        while not self.full:
            try:
                packet, ancillary, _, link = self._sock.recvmsg(_SNAP_BYTES, ANCILLARY_BYTES)
            except BlockingIOError:
                if self._done.is_set():
                    return
                select.select([self._sock], [], [], 0.05)
                continue
            if packet.startswith(ports, 40 if packet[0] >> 4 == 6 else 4 * (packet[0] & 15)):
                self._add(packet, ancillary, *link[:4])

    def _add(
        self, packet: bytes, extras: list[tuple[int, int, bytes]], name: str, protocol: int, way: int, hw: int
    ) -> None:
        size = next(struct.unpack_from("II", data)[1] for level, _, data in extras if level == _SOL_PACKET)
        interface = self._interfaces.setdefault(name, len(self._interfaces))
        self._pcap += (
            _RECORD.pack(*divmod(stamp_ns(extras), 10**9), _SLL2_BYTES + len(packet), _SLL2_BYTES + size)
            + _COOKED.pack(protocol, 0, interface, hw, way, 0)
            + packet
        )


def _direction(host: bytes, own_port: int, peer_port: int | None, *, outgoing: bool) -> _Program:
    """A filter that passes the IP and TCP headers of one direction."""
    six = len(host) == 16
    host_at = (8 if six else 12) + len(host) * outgoing
    tests = [(_LOAD_WORD, _ETHERTYPE, 0x86DD if six else 0x0800), (_LOAD_BYTE, 6 if six else 9, 6)]
    tests += [
        (_LOAD_WORD, host_at + at, int.from_bytes(host[at : at + 4], "big")) for at in range(0, len(host), 4)
    ]
    tests.append((_LOAD_HALF_AT_X, 0 if outgoing else 2, own_port))
    if peer_port is not None:
        tests.append((_LOAD_HALF_AT_X, 2 if outgoing else 0, peer_port))
    program = [(_SET_X, 0, 0, 40) if six else (_SET_X_TO_IPV4_HEADER, 0, 0, 0)]
    for load, at, wanted in tests:
        program += [(load, 0, 0, at), (_IF_EQUAL, 1, 0, wanted), (_RETURN, 0, 0, 0)]
    header_bytes = [
        (_LOAD_BYTE_AT_X, 0, 0, 12),
        (_AND, 0, 0, 0xF0),
        (_SHIFT_RIGHT, 0, 0, 2),
        (_ADD_X, 0, 0, 0),
    ]
    return [*program, *header_bytes, (_RETURN_A, 0, 0, 0)]


def _attach(sock: socket.socket, program: _Program) -> None:
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in program))
    sock.setsockopt(
        socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("HP", len(program), ctypes.addressof(code))
    )
