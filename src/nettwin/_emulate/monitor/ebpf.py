"""The logger that stamps packets with eBPF programs on tc, into one ring buffer for all taps."""

import mmap
import os
import struct
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Final

import numpy as np

from nettwin._emulate.fidelity.join import STAMP, Records
from nettwin._emulate.monitor import bpf, programs
from nettwin._emulate.monitor.taps import Overrun, Tap, in_namespace

RING_BYTES = 1 << 22  # 131,072 stamps
_SLOT: Final = np.dtype([("length", "u4"), ("page", "u4"), ("stamp", STAMP)])
_SLOT_WORDS: Final = _SLOT.itemsize // 8


class EbpfLogger:
    """Raises OSError, leaving nothing behind, where eBPF is not to be had."""

    name = "ebpf"

    def __init__(self, taps: Sequence[Tap]) -> None:
        self._numbers = tuple(tap.number for tap in taps)
        self._overruns = 0
        self._offset_ns = _clock_offset_ns()
        self._last_ns = time.monotonic_ns()
        bpf.allow_locked_memory()
        with ExitStack() as undo:

            def owned(fd: int) -> int:
                undo.callback(os.close, fd)
                return fd

            ring_fd = owned(bpf.create_map(bpf.RING_BUFFER, 0, 0, RING_BYTES))
            self._overruns_fd = owned(bpf.create_map(bpf.ARRAY, 4, 8, 1))
            programs_fd = owned(bpf.create_map(bpf.PROGRAM_ARRAY, 4, 4, 1))
            self._words = np.arange(max(self._numbers, default=0) + 1, dtype=np.uint32)
            self._words_fd = owned(bpf.create_map(bpf.ARRAY, 4, self._words.nbytes, 1))
            bpf.set_first_value(self._words_fd, self._words.tobytes())
            stamper_fd = owned(bpf.load_program(programs.stamper(programs_fd, ring_fd, self._overruns_fd)))
            bpf.set_first_value(programs_fd, struct.pack("=I", stamper_fd))

            # A page with our position, a page with the kernel's, then the data twice, so that no read wraps.
            page = mmap.PAGESIZE
            self._consumer = undo.enter_context(mmap.mmap(ring_fd, page))
            self._producer = undo.enter_context(
                mmap.mmap(ring_fd, page + 2 * RING_BYTES, prot=mmap.PROT_READ, offset=page)
            )
            hooks = bpf.Hooks(len(taps), undo)
            for tap in taps:
                stub_fd = bpf.load_program(programs.stub(tap.number, programs_fd, self._words_fd))
                try:
                    in_namespace(tap.end.namespace_fd, partial(hooks.attach, stub_fd, tap))
                finally:
                    os.close(stub_fd)
            self._undo = undo.pop_all()

    def drain(self) -> tuple[Records, list[Overrun]]:
        with (
            memoryview(self._consumer).cast("Q") as consumer,
            memoryview(self._producer).cast("Q") as producer,
        ):
            waiting = producer[0] - consumer[0]
            start = mmap.PAGESIZE + consumer[0] % RING_BYTES
            lengths = np.frombuffer(self._producer[start : start + waiting], _SLOT)["length"]
            unfinished = np.flatnonzero(lengths != STAMP.itemsize)
            ready = int(unfinished[0]) * _SLOT.itemsize if len(unfinished) else waiting
            # Copy again: only what is read after its header is sure to be whole.
            slots = np.frombuffer(self._producer[start : start + ready], np.uint64).reshape(-1, _SLOT_WORDS)
            consumer[0] += ready
        stamps = slots[:, 1:].flatten().view(STAMP)
        stamps["time_ns"] += self._offset_ns
        if len(stamps):
            self._last_ns = int(stamps["time_ns"][-1])
        before, self._overruns = self._overruns, bpf.first_value(self._overruns_fd)
        if self._overruns == before:
            return stamps, []
        return stamps, [Overrun(self._numbers, self._last_ns, time.monotonic_ns())]

    def sample(self, tap: int, every: int) -> None:
        self._words[tap] = tap | (every.bit_length() - 1) << programs.BITS_SHIFT
        bpf.set_first_value(self._words_fd, self._words.tobytes())

    def close(self) -> None:
        self._undo.close()


def _clock_offset_ns() -> int:
    """How far a time namespace puts our monotonic clock ahead of the kernel's, which the programs read."""
    with suppress(OSError):  # a kernel without time namespaces
        for clock, seconds, ns in map(str.split, Path("/proc/self/timens_offsets").read_text().splitlines()):
            if clock == "monotonic":
                return int(seconds) * 10**9 + int(ns)
    return 0
