"""The nodes of plan.py's map, as network namespaces joined by veth pairs."""

import os
import socket
import subprocess
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import IO

from .system import enter_namespace, new_namespace

# Wire n is the subnet 10.0.n.0/24. Its first node has the address 1, and its second 2.
_WIRES = [("a", "r1"), ("r1", "r2"), ("r2", "r3"), ("r3", "b"), ("c", "r2"), ("d", "r3")]
_ROUTES = {
    "a": ["default via 10.0.0.2"],
    "b": ["default via 10.0.3.1"],
    "c": ["default via 10.0.4.2"],
    "d": ["default via 10.0.5.2"],
    "r1": ["default via 10.0.1.2"],
    "r2": ["default via 10.0.2.2", "10.0.0.0/24 via 10.0.1.1"],
    "r3": ["default via 10.0.2.1"],
}
_HOSTS = {"a": "to-r1", "b": "to-r3", "c": "to-r2", "d": "to-r3"}
_SYSCTLS = {"ip_forward": 1, "tcp_no_metrics_save": 1}  # no run may learn from the one before


class Network:
    """Each method moves the calling thread to the node that it names, and leaves it there."""

    def __init__(self, sysctls: Mapping[str, int | str]) -> None:
        self._spaces = {}
        for node in _ROUTES:
            self._spaces[node] = new_namespace()
            for key, value in {**_SYSCTLS, **sysctls}.items():
                Path("/proc/sys/net/ipv4", key).write_text(str(value))
        ns = {node: f"netns /proc/{os.getpid()}/fd/{fd}" for node, fd in self._spaces.items()}
        self.batch("a", "ip", [f"link add to-{y} {ns[x]} type veth peer to-{x} {ns[y]}" for x, y in _WIRES])
        for node, routes in _ROUTES.items():
            self.batch(node, "ip", [*_addresses(node), *(f"route add {route}" for route in routes)])
        for node, device in _HOSTS.items():  # queues and captures are to see packets as a wire carries them
            finish(self.start(node, "ethtool", "-K", device, "tso", "off", "gso", "off"))

    def socket(self, node: str, kind: int = socket.SOCK_STREAM) -> socket.socket:
        enter_namespace(self._spaces[node])
        return socket.socket(type=kind)

    def start(self, node: str, *argv: object, out: IO[str] | None = None) -> subprocess.Popen[str]:
        enter_namespace(self._spaces[node])
        pipe = subprocess.PIPE
        return subprocess.Popen(
            list(map(str, argv)), stdin=pipe, stdout=out or subprocess.DEVNULL, stderr=pipe, text=True
        )

    def batch(self, node: str, tool: str, lines: Iterable[str]) -> None:
        finish(self.start(node, tool, "-batch", "-"), "".join(f"{line}\n" for line in lines))


def finish(process: subprocess.Popen[str], commands: str = "") -> None:
    """Wait for a process that must succeed."""
    complaint = process.communicate(commands)[1]
    if process.returncode:
        raise RuntimeError(f"{process.args!r} ended with status {process.returncode}: {complaint}{commands}")


def _addresses(node: str) -> Iterable[str]:
    """With one MAC address everywhere, no ARP has to cross the delay, which would double a first RTT."""
    for subnet, wire in enumerate(_WIRES):
        if node in wire:
            end = wire.index(node)
            yield f"address add 10.0.{subnet}.{end + 1}/24 dev to-{wire[1 - end]}"
            yield f"link set to-{wire[1 - end]} address 02:00:00:00:00:01 arp off up"
