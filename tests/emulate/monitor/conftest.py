"""Two namespaces with a TUN device each, and a forwarder between them whose delay is known."""

import collections
import contextlib
import ctypes
import fcntl
import math
import os
import select
import socket
import struct
import subprocess
import threading
import time

import pytest

from nettwin._emulate.monitor.agent import Agent
from nettwin._emulate.monitor.keys import is_sampled, packet_key
from nettwin._emulate.monitor.taps import in_namespace
from nettwin._emulate.wire import EXPECTATION, End, Wire
from nettwin._engine.core.events import Scheduler
from nettwin._engine.link.link import Link
from nettwin._engine.link.queue import Queue


def make_end(number, ip):
    assert ctypes.CDLL(None).unshare(0x40000000) == 0
    device = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(device, 0x400454CA, struct.pack("16sH22x", b"wire", 0x1001))
    script = "link set wire addrgenmode none\nlink set wire up txqueuelen 5000\n"
    script += f"addr add 10.9.0.{number}/24 dev wire\naddr add fd09::{number}/64 dev wire nodad\n"
    subprocess.run([ip, "-batch", "-"], input=script, text=True, check=True)
    return End(f"n{number}", device, os.open("/proc/thread-self/ns/net", os.O_RDONLY), "wire")


class Rig:
    delay_s = 0.02

    def __init__(self, ends):
        self.ends = ends
        self.wires = [Wire(a, b, [Link(Scheduler(), Queue(), self.delay_s)]) for a, b in (ends, ends[::-1])]
        self.undo = contextlib.ExitStack()
        self.read = [[], []]
        self.fate = lambda data: "pass"
        self.alter = lambda data: data

    def socket(self, side, *kind):
        made = self.undo.enter_context(
            in_namespace(self.ends[side].namespace_fd, lambda: socket.socket(*kind))
        )
        made.settimeout(5)
        return made

    def send(self, payloads):
        self.socket(1, socket.AF_INET, socket.SOCK_DGRAM).bind(("10.9.0.2", 9))
        sender = self.socket(0, socket.AF_INET, socket.SOCK_DGRAM)
        for payload in payloads:
            sender.sendto(payload, ("10.9.0.2", 9))

    def watch(self, sample_every=1):
        self.agent = Agent(self.wires)
        self.undo.callback(self.agent.stop)
        self.agent.start()
        with self.agent._lock:
            for index in [0, 1] * (sample_every.bit_length() - 1):
                self.agent._thin(index, self.agent._logger)

    @contextlib.contextmanager
    def forwarding(self):
        """On leaving, waits until the wires are empty."""
        done = threading.Event()
        thread = threading.Thread(target=self._forward, args=[done])
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def _forward(self, done):
        held = collections.deque()
        devices = [end.device_fd for end in self.ends]
        while True:
            ending = done.is_set()  # read first, or packets sent just after the look would be left behind
            ready = select.select(devices, [], [], 0.0005)[0]
            if ending and not ready and not held:
                return
            for device in ready:
                index, data = devices.index(device), os.read(device, 65536)
                self.read[index].append(data)
                fate, key = self.fate(data), packet_key(data)
                if fate == "pass":
                    held.append((time.monotonic() + self.delay_s, devices[1 - index], self.alter(data)))
                if is_sampled(key, 1 << self.agent.sample_bits[index]):
                    delay_s = math.nan if fate == "model" else self.delay_s
                    os.write(self.agent.expectations_fd, EXPECTATION.pack(index, 0, key, delay_s))
            while held and held[0][0] <= time.monotonic():
                with contextlib.suppress(OSError):
                    os.write(*held.popleft()[1:])


@pytest.fixture
def rig(need_root, need_tool):
    ip = need_tool("ip")
    with open("/proc/self/ns/net") as home:  # noqa: PTH123
        rig = Rig([in_namespace(home.fileno(), lambda n=n: make_end(n, ip)) for n in (1, 2)])
    with rig.undo:
        yield rig
    for end in rig.ends:
        os.close(end.device_fd)
        os.close(end.namespace_fd)


@pytest.fixture(params=["ebpf", "sockets"])
def logger(request, monkeypatch):
    monkeypatch.setenv("NETTWIN_NO_EBPF", "1" if request.param == "sockets" else "0")
    return request.param
