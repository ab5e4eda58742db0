"""The logger for where eBPF is not permitted: a packet socket for each tap, stamped by the kernel."""

import ctypes
import mmap
import os
import socket
import struct
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import Final

import numpy as np

from nettwin._emulate.fidelity.join import STAMP, Records
from nettwin._emulate.monitor.assembler import Classic
from nettwin._emulate.monitor.keys import KEY_BYTES, MULTIPLIER, SEED, SHIFT, TAIL_BYTES, TCP, UDP, head_key
from nettwin._emulate.monitor.taps import Overrun, Tap, in_namespace
from nettwin._emulate.wire import MARKED
from nettwin._engine.core.packet import CE

MAX_FRAMES = 1 << 14  # in one socket's ring
_ALL_FRAMES: Final = 1 << 18
_THREADS: Final = 32  # opening or closing a ring mostly waits for the kernel
_FRAME_BYTES: Final = 256
_BLOCK_FRAMES: Final = 256  # a whole number of pages, even of 64 KiB
_FRAME: Final = np.dtype(  # struct tpacket2_hdr
    {
        "names": ["status", "size", "kept", "start", "seconds", "nanoseconds"],
        "formats": ["u4", "u4", "u4", "u2", "u4", "u4"],
        "offsets": [0, 4, 8, 12, 16, 20],
        "itemsize": _FRAME_BYTES,
    }
)
_SOL_PACKET, _RX_RING, _STATISTICS, _VERSION, _TPACKET_V2 = 263, 5, 6, 10, 1
_ATTACH_FILTER, _ALL_PROTOCOLS, _PACKET_TYPE = 26, 3, -0x1000 + 4
_HASH, _PROTOCOL, _AT, _END = range(4)  # the filter's slots


class SocketLogger:
    name = "sockets"

    def __init__(self, taps: Sequence[Tap]) -> None:
        # The sockets stamp by the time of day.
        self._offset_ns = time.time_ns() - time.monotonic_ns()
        blocks = max(1, min(MAX_FRAMES, _ALL_FRAMES // max(1, len(taps))) // _BLOCK_FRAMES)
        self._undos = [ExitStack() for _ in taps]
        try:
            with ThreadPoolExecutor(_THREADS) as pool:
                self._rings = list(pool.map(partial(_Ring, blocks), taps, self._undos))
        except BaseException:
            self.close()
            raise

    def drain(self) -> tuple[Records, list[Overrun]]:
        rows, overruns = [], []
        for ring in self._rings:
            found = ring.read(self._offset_ns)
            rows += found
            if found and ring.overran():
                overruns.append(Overrun((ring.number,), found[-1][-1], time.monotonic_ns()))
        return np.array(rows, STAMP), overruns

    def sample(self, tap: int, every: int) -> None:
        next(ring for ring in self._rings if ring.number == tap).sample(every)

    def close(self) -> None:
        with ThreadPoolExecutor(_THREADS) as pool:
            list(pool.map(ExitStack.close, self._undos))


class _Ring:
    def __init__(self, blocks: int, tap: Tap, undo: ExitStack) -> None:
        self.number = tap.number
        self._next = 0
        self._frames = blocks * _BLOCK_FRAMES
        self._socket = undo.enter_context(
            in_namespace(tap.end.namespace_fd, lambda: socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0))
        )
        self._outgoing = tap.outgoing
        self.sample(1)
        self._socket.setsockopt(_SOL_PACKET, _VERSION, _TPACKET_V2)
        shape = struct.pack("4I", _BLOCK_FRAMES * _FRAME_BYTES, blocks, _FRAME_BYTES, self._frames)
        libc = ctypes.CDLL(None, use_errno=True)  # unlike Python's setsockopt, it lets other threads run
        if libc.setsockopt(self._socket.fileno(), _SOL_PACKET, _RX_RING, shape, len(shape)) != 0:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        self._memory = undo.enter_context(mmap.mmap(self._socket.fileno(), self._frames * _FRAME_BYTES))
        self._socket.bind((tap.end.device, _ALL_PROTOCOLS))

    def sample(self, every: int) -> None:
        """A new filter takes the old one's place at once."""
        code = _filter(self._outgoing, every)
        text = ctypes.create_string_buffer(code)
        program = struct.pack("HP", len(code) // 8, ctypes.addressof(text))
        self._socket.setsockopt(socket.SOL_SOCKET, _ATTACH_FILTER, program)

    def read(self, offset_ns: int) -> list[tuple[int, int, int, int]]:
        """The rows of the filled frames, which go back to the kernel together."""
        memory = self._memory
        if not memory[self._next * _FRAME_BYTES] & 1:
            return []
        frames = np.frombuffer(memory, _FRAME)
        empty = np.flatnonzero(np.roll(frames["status"], -self._next) & 1 == 0)
        filled = (self._next + np.arange(empty[0] if len(empty) else self._frames)) % self._frames
        rows = []
        for frame, (_, size, kept, start, seconds, ns) in zip(
            filled.tolist(), frames[filled].tolist(), strict=True
        ):
            at = frame * _FRAME_BYTES + start
            head = memory[at : at + kept]
            key = head_key(head, size) | (MARKED if _is_marked(head) else 0)
            rows.append((self.number, size, key, seconds * 10**9 + ns - offset_ns))
        frames["status"][filled] = 0
        self._next = (self._next + len(filled)) % self._frames
        return rows

    def overran(self) -> bool:
        """Whether the ring was full for some packet since the last call."""
        _, dropped = struct.unpack("II", self._socket.getsockopt(_SOL_PACKET, _STATISTICS, 8))
        return bool(dropped)


def _is_marked(head: bytes) -> bool:
    """Whether a whole IP header says CE. The data plane is under test, so its reader is not used."""
    if len(head) >= 20 and head[0] >> 4 == 4:
        return head[1] & CE == CE
    return len(head) >= 40 and head[0] >> 4 == 6 and head[1] >> 4 & CE == CE


def _filter(outgoing: bool, sample_every: int) -> bytes:
    """Keeps the heads of one direction's sampled packets, by the low half of `keys.packet_key`."""
    code = Classic()
    code.read_packet(4, _PACKET_TYPE)
    code.do("^=", socket.PACKET_OUTGOING)
    code.jump_unless("==" if outgoing else ">", 0, "skip")
    _hash_network(code)
    _hash_transport(code)
    code.label("tail")
    for _ in range(TAIL_BYTES // 4):
        _advance(code, 4)
        _need(code, 0)
        _mix_field(code, 4, -4)
    code.label("hashed")
    code.load(_HASH)
    code.do("&=", sample_every - 1)
    code.jump_unless("==", 0, "skip")
    code.keep(KEY_BYTES)
    code.label("skip")
    code.keep(0)
    return code.finish()


def _hash_network(code: Classic) -> None:
    code.do("=", SEED)
    code.store(_HASH)
    code.read_size()
    code.store(_END)
    _mix(code)
    code.read_size()
    code.jump_unless(">=", 28, "hashed")
    code.read_packet(1, 0)
    code.do(">>=", 4)
    code.jump_unless("==", 4, "IPv6")
    code.read_packet(1, 0)
    code.do("&=", 15)
    code.do("<<=", 2)
    code.store(_AT)
    for width, offset in ((2, 4), (4, 12)):
        code.read_packet(width, offset)
        _mix(code)
    code.read_packet(1, 9)
    code.jump("transport")
    code.label("IPv6")
    code.do("=", 40)
    code.store(_AT)
    code.read_packet(4, 20)
    _mix(code)
    code.read_packet(1, 6)
    code.label("transport")
    code.store(_PROTOCOL)


def _hash_transport(code: Classic) -> None:
    """Leaves the bounds of the tail in _AT and _END."""
    code.jump_unless("==", TCP, "not TCP")
    _need(code, 20)
    for width, offset in ((4, 0), (4, 4), (4, 8), (2, 14)):
        _mix_field(code, width, offset)
    code.load_index(_AT)
    code.read_packet(1, 12, indexed=True)
    code.do(">>=", 4)
    code.do("<<=", 2)
    code.do("+=")
    code.load_index(_END)
    code.jump_unless(">", None, "options")
    code.load(_END)
    code.label("options")
    code.store(_END)
    _advance(code, 20)
    code.jump("tail")
    code.label("not TCP")
    _need(code, 8)
    _mix_field(code, 4, 0)
    _advance(code, 4)
    code.load(_PROTOCOL)
    code.jump_unless("==", UDP, "tail")
    _advance(code, 4)


def _advance(code: Classic, size_bytes: int) -> None:
    code.load(_AT)
    code.do("+=", size_bytes)
    code.store(_AT)


def _need(code: Classic, size_bytes: int) -> None:
    """End the hash unless this many bytes lie between _AT and _END."""
    code.load_index(_AT)
    code.load(_END)
    code.do("-=", size_bytes)
    code.jump_unless(">=", None, "hashed")


def _mix_field(code: Classic, width: int, offset: int) -> None:
    code.load_index(_AT)
    code.read_packet(width, offset, indexed=True)
    _mix(code)


def _mix(code: Classic) -> None:
    code.load_index(_HASH)
    code.do("^=")
    code.do("*=", MULTIPLIER)
    code.store(_HASH)
    code.do(">>=", SHIFT)
    code.load_index(_HASH)
    code.do("^=")
    code.store(_HASH)
