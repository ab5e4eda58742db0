"""Round trips to other machines' agents, through tunnels like those of the links."""

import select
import socket
import struct
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Final

from nettwin._emulate.agent.messages import Probe, Probed
from nettwin._errors import InputError

MAX_COUNT: Final = 10_000
_MAX_TRAIN_S: Final = 60.0
_HEAD: Final = struct.Struct("!?II")  # whether it is an answer, the train's number, the place in the train
_LARGEST_BYTES: Final = 2048


class Prober:
    """Answers the peers' probes from a thread, for as long as the process lives."""

    def __init__(self, tunnels: Mapping[str, socket.socket], mtu_bytes: int) -> None:
        self._tunnels = tunnels
        self._mtu_bytes = mtu_bytes
        self._train = 0
        self._back_at: dict[tuple[int, int], float] = {}
        if tunnels:
            threading.Thread(target=self._listen, name="nettwin-prober", daemon=True).start()

    def check(self, order: Probe) -> None:
        if unknown := [peer for peer in order.peers if peer not in self._tunnels]:
            raise InputError(f"cannot probe {unknown[0]!r}; name another machine of this run")
        train_s = order.count * order.gap_s + order.timeout_s
        if not (0 < order.count <= MAX_COUNT and order.gap_s >= 0 and 0 < train_s <= _MAX_TRAIN_S):
            raise InputError(f"a probe has 1 to {MAX_COUNT:,} packets, and takes at most {_MAX_TRAIN_S:g} s")

    def probe(self, order: Probe) -> Probed:
        """One call at a time."""
        return Probed({peer: self._round_trips_s(self._tunnels[peer], order) for peer in order.peers})

    def _round_trips_s(self, tunnel: socket.socket, order: Probe) -> list[float | None]:
        self._train += 1
        back_at = self._back_at = {}
        sent_at = {}
        started = time.monotonic()
        for place in range(order.count):
            # Sleeping overshoots, so each packet has its own time, and a late one goes at once.
            if (wait_s := started + place * order.gap_s - time.monotonic()) > 0:
                time.sleep(wait_s)
            packet = _HEAD.pack(False, self._train, place).ljust(min(order.size_bytes, self._mtu_bytes))
            sent_at[self._train, place] = time.monotonic()
            with suppress(OSError):  # it counts as lost
                tunnel.send(packet, socket.MSG_DONTWAIT)
        deadline = time.monotonic() + order.timeout_s
        while len(back_at) < order.count and time.monotonic() < deadline:
            time.sleep(0.005)
        return [back_at[key] - at if key in back_at else None for key, at in sent_at.items()]

    def _listen(self) -> None:
        by_fd = {tunnel.fileno(): tunnel for tunnel in self._tunnels.values()}
        poller = select.poll()
        for fd in by_fd:
            poller.register(fd, select.POLLIN)
        while True:
            for fd, _ in poller.poll():
                with suppress(OSError, struct.error):
                    self._take(by_fd[fd])

    def _take(self, tunnel: socket.socket) -> None:
        packet = tunnel.recv(_LARGEST_BYTES, socket.MSG_DONTWAIT)
        is_answer, train, place = _HEAD.unpack_from(packet)
        if not is_answer:
            tunnel.send(b"\x01" + packet[1:], socket.MSG_DONTWAIT)
        elif train == self._train and place < MAX_COUNT:
            self._back_at.setdefault((train, place), time.monotonic())
