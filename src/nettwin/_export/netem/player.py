"""Plays one job of schedule.json: rate changes, or cross traffic. netem.sh starts and ends it.

It needs only Python's standard library. It prints "ready" when it is set up, and its clock starts then.
"""

from __future__ import annotations

import contextlib
import itertools
import json
import math
import socket
import struct
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Any

RECEIVER = ("198.18.4.2", 9)
SENDER = ("198.18.0.1", 9)
UDP_HEADER_BYTES = 28
CHUNK_BYTES = 65_536


def ready() -> float:
    print("ready", flush=True)
    return time.monotonic()


def sleep_until(moment: float) -> None:
    time.sleep(max(0.0, moment - time.monotonic()))


def change_rates(job: dict[str, Any], far_end: tuple[str, int]) -> None:
    waker = socket.socket(type=socket.SOCK_DGRAM)
    waker.setblocking(False)
    with subprocess.Popen(["tc", "-batch", "-"], stdin=subprocess.PIPE, text=True) as tc:
        origin = ready()
        for loop in itertools.count():
            for step, at_s in enumerate(job["at_s"]):
                change = job["command"].format(job["bits_per_s"][step], job["burst_bytes"][step])
                sleep_until(origin + loop * job["period_s"] + at_s)
                print(change, file=tc.stdin, flush=True)
                # The queue sleeps on at the old rate until a packet comes, so send it an empty one.
                time.sleep(0.002)
                with contextlib.suppress(OSError):
                    waker.sendto(b"", far_end)


def replay(job: dict[str, Any]) -> None:
    """Evenly spaced UDP packets, whose IP bytes follow the series."""
    out = socket.socket(type=socket.SOCK_DGRAM)
    payload = bytes(job["packet_bytes"] - UDP_HEADER_BYTES)
    origin, due, sent = ready(), 0.0, 0
    for step, mbps in enumerate(itertools.cycle(job["mbps"])):
        per_s = mbps * 125_000 / job["packet_bytes"]
        before, due = due, due + per_s * job["step_s"]
        while sent < due:
            sleep_until(origin + step * job["step_s"] + (sent - before) / per_s)
            out.sendto(payload, RECEIVER)
            sent += 1


def tcp_socket(cc: str) -> socket.socket:
    flow = socket.socket()
    try:
        flow.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, cc.encode())
    except OSError:
        sys.exit(f"netem.sh: the cross traffic needs {cc}, which this kernel lacks; try `modprobe tcp_{cc}`")
    flow.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))  # stop at once on close
    return flow


def send_until(cc: str, end: float) -> None:
    chunk = bytes(CHUNK_BYTES)
    while time.monotonic() < end:
        with tcp_socket(cc) as flow, contextlib.suppress(ConnectionError, TimeoutError, socket.timeout):
            flow.settimeout(min(max(end - time.monotonic(), 1e-3), 1e6))
            flow.connect(RECEIVER)
            while (left_s := end - time.monotonic()) > 0:
                flow.settimeout(min(left_s, 1e6))
                flow.send(chunk)
        time.sleep(0.01)


def compete(flow: dict[str, Any], period_s: float, origin: float) -> None:
    """One bulk flow. It comes again each period, unless it outlasts the first."""
    start_s, end_s = flow["start_s"], flow["end_s"]
    if end_s is None or (start_s == 0 and end_s >= period_s):
        end_s = math.inf
    for loop in itertools.count() if end_s <= period_s else [0]:
        sleep_until(origin + loop * period_s + start_s)
        send_until(flow["cc"], origin + loop * period_s + end_s)


def run_flows(job: dict[str, Any]) -> None:
    for flow in job["flows"]:
        tcp_socket(flow["cc"]).close()
    origin = ready()
    for flow in job["flows"]:
        threading.Thread(target=compete, args=(flow, job["period_s"], origin)).start()


def discard(source: socket.socket) -> None:
    with source, contextlib.suppress(OSError):
        while source.recv(CHUNK_BYTES):
            pass


def sink() -> None:
    with socket.socket(type=socket.SOCK_DGRAM) as unread, socket.create_server(RECEIVER) as server:
        unread.bind(RECEIVER)  # or the replay would be answered with ICMP errors
        ready()
        while True:
            threading.Thread(target=discard, args=(server.accept()[0],)).start()


def main(name: str) -> None:
    schedule = json.loads(Path(__file__).with_name("schedule.json").read_text(encoding="utf-8"))
    if name == "sink":
        sink()
    elif name == "replay":
        replay(schedule[name])
    elif name == "flows":
        run_flows(schedule[name])
    else:
        change_rates(schedule[name], RECEIVER if name == "forward" else SENDER)


if __name__ == "__main__":
    main(sys.argv[1])
