"""Ways to run a command behind an emulated path, with an iperf3 server beyond it at $NETTWIN_HOST.

Each run has network namespaces of its own, so none of its traffic touches this machine's network.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from benchmarks.common import BenchmarkError
from nettwin._emulate import namespaces
from nettwin._model.twin.model import Twin
from nettwin._model.twin.store import serialised

IP_BYTES_PER_PAYLOAD_BYTE = 1500 / 1448  # TCP with timestamps, over IPv4
_LONGEST_RUN_S = 90
_NOT_FAITHFUL = 3


def require(*tools: str) -> None:
    if sys.platform != "linux" or os.geteuid() != 0:
        raise BenchmarkError("it makes network namespaces; run it on Linux, as root")
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        raise BenchmarkError(f"install {', '.join(missing)}")


def received_mbps(iperf_json: str) -> float:
    """The rate of IP bytes that iperf3's server received, or 0 if the transfer failed."""
    received = json.loads(iperf_json or "{}").get("end", {}).get("sum_received", {})
    return float(received.get("bits_per_second", 0.0)) / 1e6 * IP_BYTES_PER_PAYLOAD_BYTE


class Namespace:
    """A new network namespace. It and the processes started in it end with `stack`."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._fd = namespaces.create_network()
        stack.callback(os.close, self._fd)
        self.path = f"/proc/{os.getpid()}/fd/{self._fd}"

    def run(self, *command: str) -> subprocess.CompletedProcess[str]:
        return namespaces.inside(
            self._fd,
            lambda: subprocess.run(
                command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=_LONGEST_RUN_S
            ),
        )

    def ip(self, words: str) -> None:
        if (done := self.run("ip", *words.split())).returncode:
            raise BenchmarkError(f"ip {words}: {done.stderr.strip()}")

    def start(self, *command: str, ready: Callable[[], object]) -> None:
        quiet = subprocess.DEVNULL
        process = namespaces.inside(
            self._fd, lambda: subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
        )
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        deadline = time.monotonic() + 10
        while not ready():
            if process.poll() is not None or time.monotonic() > deadline:
                raise BenchmarkError(f"{command[0]} did not start")
            time.sleep(0.02)

    def has(self, device: str) -> bool:
        return self.run("ip", "link", "show", device).returncode == 0


@contextmanager
def _far_side() -> Iterator[tuple[ExitStack, Namespace, Path]]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        far = Namespace(stack)
        far.start("iperf3", "--server", ready=lambda: far.run("ss", "-Hltn").stdout)
        yield stack, far, folder


def behind_twin(
    twin: Twin, command: Sequence[str], *, monitor: bool = True, on_launch: Callable[[], None] = lambda: None
) -> tuple[str, dict[str, Any]]:
    """What the command printed under `nettwin emulate`, and the fidelity report (empty without a monitor)."""
    with _far_side() as (_, far, folder):
        twin_file, report = folder / "path.twin.json", folder / "report.json"
        twin_file.write_bytes(serialised(twin, twin_file.name))
        flags = ["--report", str(report)] if monitor else ["--no-monitor"]
        on_launch()
        done = far.run(sys.executable, "-m", "nettwin", "emulate", str(twin_file), *flags, "--", *command)
        if done.returncode not in (0, _NOT_FAITHFUL):
            raise BenchmarkError(f"nettwin emulate ended with {done.returncode}: {done.stderr.strip()}")
        return done.stdout, json.loads(report.read_text()) if monitor else {}


def behind_wirefilter(delay_ms: float, command: Sequence[str]) -> str:
    """What the command printed behind vde's wirefilter, which reaches one of its two taps through a hub."""
    with _far_side() as (stack, far, folder):
        near, hub = Namespace(stack), folder / "hub"
        far.start("vde_switch", "--hub", "--tap", "near", "--sock", str(hub), ready=lambda: far.has("near"))
        far.start("wirefilter", "-v", f"{hub}:tap://far", "-d", f"{delay_ms:g}", ready=lambda: far.has("far"))
        far.ip(f"link set near netns {near.path}")
        for side, device, address in ((near, "near", "198.18.0.2"), (far, "far", "198.18.0.1")):
            side.ip(f"address add {address}/30 dev {device}")
            side.ip(f"link set {device} txqueuelen 10000 up")
        return near.run("env", "NETTWIN_HOST=198.18.0.1", *command).stdout
