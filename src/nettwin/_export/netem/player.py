"""Plays one job of schedule.json: changes to a qdisc, or cross traffic. netem.sh starts and ends it.

It needs only Python's standard library. It prints "ready" when it is set up, and its clock starts when
netem.sh then sends it SIGUSR1, so that all jobs keep the same time.
"""

from __future__ import annotations

import contextlib
import heapq
import itertools
import json
import os
import signal
import socket
import struct
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

PORT = 9
UDP_HEADER_BYTES = 28
CHUNK_BYTES = 65_536
LONGEST_WAIT_S = 1e6  # a socket's timeout is 31 bits of milliseconds


def ready() -> float:
    print("ready", flush=True)
    signal.sigwait({signal.SIGUSR1})
    return time.monotonic()


def sleep_until(moment: float) -> None:
    time.sleep(max(0.0, moment - time.monotonic()))


def looped(times_s: list[float], period_s: float) -> Iterator[tuple[float, int]]:
    """Each time and its index: again every period, or once if that is 0."""
    for loop in itertools.count() if period_s and times_s else [0]:
        for index, at_s in enumerate(times_s):
            yield loop * period_s + at_s, index


def changes(job: dict[str, Any]) -> Iterator[tuple[float, str]]:
    """Each command for tc, and its time. A spell's command holds whatever the steps do meanwhile."""
    spells = job.get("spells", {"spans_s": [], "period_s": 0})
    edges_s = [edge_s for span in spells["spans_s"] for edge_s in span]
    steps = ((at_s, False, index) for at_s, index in looped(job["at_s"], job["period_s"]))
    edges = ((at_s, True, index) for at_s, index in looped(edges_s, spells["period_s"]))
    step, in_spell = 0, False
    for at_s, is_edge, index in heapq.merge(steps, edges, key=lambda event: event[0]):
        if is_edge:
            in_spell = index % 2 == 0
        else:
            step = index
        if not in_spell:
            yield at_s, job["command"].format(*(job[column][step] for column in job["columns"]))
        elif is_edge:
            yield at_s, spells["command"]


def change(job: dict[str, Any]) -> None:
    waker = socket.socket(type=socket.SOCK_DGRAM)
    waker.setblocking(False)
    os.chdir(Path(__file__).parent)
    os.environ["TC_LIB_DIR"] = "."
    with subprocess.Popen(["tc", "-batch", "-"], stdin=subprocess.PIPE, text=True) as tc:
        origin = ready()
        now, later = itertools.tee(changes(job))
        next(later)
        for (at_s, command), following in itertools.zip_longest(now, later):
            if following and origin + following[0] <= time.monotonic():
                continue  # overtaken, so that lateness does not add up
            sleep_until(origin + at_s)
            print(command, file=tc.stdin, flush=True)
            if "wake" in job:
                # The queue sleeps on at the old rate until a packet comes, so send it an empty one.
                time.sleep(0.002)
                with contextlib.suppress(OSError):
                    waker.sendto(b"", (job["wake"], PORT))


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
            out.sendto(payload, (job["address"], PORT))
            sent += 1


def tcp_socket(cc: str) -> socket.socket:
    flow = socket.socket()
    try:
        flow.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, cc.encode())
    except OSError:
        sys.exit(f"netem.sh: the cross traffic needs {cc}, which this kernel lacks; try `modprobe tcp_{cc}`")
    flow.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))  # stop at once on close
    return flow


def limit_wait(flow: socket.socket, end: float) -> None:
    if (left_s := end - time.monotonic()) <= 0:
        raise TimeoutError
    flow.settimeout(min(left_s, LONGEST_WAIT_S))


def send(cc: str, address: str, end: float, payload_bytes: int) -> None:
    """Send until `end`, or until that many bytes have arrived if that is not 0. A broken flow starts anew."""
    chunk = memoryview(bytes(CHUNK_BYTES))
    while time.monotonic() < end:
        with contextlib.suppress(OSError), tcp_socket(cc) as flow:
            limit_wait(flow, end)
            flow.connect((address, PORT))
            left = payload_bytes or sys.maxsize
            while left:
                limit_wait(flow, end)
                left -= flow.send(chunk[:left])
            flow.shutdown(socket.SHUT_WR)
            limit_wait(flow, end)
            flow.recv(1)  # the sink closes when it has it all
            return
        time.sleep(0.01)


def run_flows(job: dict[str, Any]) -> None:
    flows = job["flows"]
    for cc in {flow["cc"] for flow in flows}:
        tcp_socket(cc).close()
    starts = [(flow["start_s"], index) for index, flow in enumerate(flows)]
    heapq.heapify(starts)
    origin = ready()
    while starts:
        start_s, index = heapq.heappop(starts)
        flow = flows[index]
        sleep_until(origin + start_s)
        end = origin + start_s + flow["end_s"] - flow["start_s"]
        threading.Thread(target=send, args=(flow["cc"], job["address"], end, flow["payload_bytes"])).start()
        if flow["period_s"]:
            heapq.heappush(starts, (start_s + flow["period_s"], index))


def discard(source: socket.socket) -> None:
    with source, contextlib.suppress(OSError):
        while source.recv(CHUNK_BYTES):
            pass


def sink(job: dict[str, Any]) -> None:
    here = job["address"], PORT
    with socket.socket(type=socket.SOCK_DGRAM) as unread, socket.create_server(here) as server:
        unread.bind(here)  # or the replay would be answered with ICMP errors
        ready()
        while True:
            threading.Thread(target=discard, args=(server.accept()[0],)).start()


def main(name: str) -> None:
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGUSR1})
    job = json.loads(Path(__file__).with_name("schedule.json").read_text(encoding="utf-8"))[name]
    {"change": change, "replay": replay, "flows": run_flows, "sink": sink}[job["kind"]](job)


if __name__ == "__main__":
    main(sys.argv[1])
