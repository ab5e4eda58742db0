"""Build a plan's path, and make its runs one after another. Files go to the current folder."""

import itertools
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from .flows import send_tcp, send_udp, sleep_until
from .network import Network, finish
from .plan import ADDRESSES, MEASURED_PORT, UDP, Change, Flow, Plan, Turn

_LEAD_S = 1  # for tcpdump, tc and iperf3's server to start
_DRAIN_S = 8  # for the deepest queue to empty, and tcpdump to be handed its last block
_CROSS_PORTS = range(6000, 32768)  # below the ephemeral ones
_SNAP_BYTES = 96  # all headers, with TCP's options


def play(plan: Plan) -> None:
    for limit in ("rmem_max", "wmem_max"):  # these cap only a program that asks, as `iperf3 -w` does
        Path("/proc/sys/net/core", limit).write_text(str(1 << 24))
    network = Network(plan.sysctls)
    for node, lines in plan.tc.items():
        network.batch(node, "tc", lines)
    ports = itertools.cycle(_CROSS_PORTS)
    for turn in plan.turns:
        if turn.iperf3:
            _run(network, plan, turn, ports)
            continue
        with (
            _capture(network, "a", "to-r1", f"{turn.name}.sender.pcap"),
            _capture(network, "b", "to-r3", f"{turn.name}.receiver.pcap"),
        ):
            _run(network, plan, turn, ports)


def _run(network: Network, plan: Plan, turn: Turn, ports: Iterator[int]) -> None:
    zero_s = time.monotonic() + _LEAD_S
    threads = [_at(0, partial(_change, network, plan.changes, zero_s))]
    for flow, shift_s in zip(plan.flows, turn.shifts_s, strict=True):
        end_s = zero_s + (plan.seconds if flow.end_s is None else flow.end_s)
        send = partial(send_udp if flow.cc == UDP else send_tcp, network, flow, next(ports), end_s)
        threads.append(_at(zero_s + flow.start_s + shift_s, send))
    if turn.iperf3:
        _iperf3(network, plan, turn, zero_s)
    else:
        samples = Path(f"{turn.name}.tcp-info") if turn.tcp_info else None
        sleep_until(zero_s)
        send_tcp(network, Flow(turn.cc), MEASURED_PORT, zero_s + plan.seconds, plan.receive_buffer, samples)
    for thread in threads:
        thread.join()
    time.sleep(_DRAIN_S)


def _at(moment_s: float, job: Callable[[], None]) -> threading.Thread:
    thread = threading.Timer(moment_s - time.monotonic(), job)
    thread.start()
    return thread


def _change(network: Network, changes: list[Change], zero_s: float) -> None:
    tools = {node: network.start(node, "tc", "-batch", "-") for node in {change.node for change in changes}}
    for at_s, node, command in changes:
        sleep_until(zero_s + at_s)
        if tools[node].poll() is not None:
            break
        print(command, file=tools[node].stdin, flush=True)
    for tool in tools.values():
        finish(tool)


def _iperf3(network: Network, plan: Plan, turn: Turn, zero_s: float) -> None:
    network.start("b", "iperf3", "--server", "--one-off")
    options = ["--time", round(plan.seconds), "--congestion", turn.cc, "--json"]
    if plan.receive_buffer is not None:
        options += ["--window", plan.receive_buffer]
    sleep_until(zero_s)
    with Path(f"{turn.name}.json").open("w") as report:
        finish(network.start("a", "iperf3", "--client", ADDRESSES["b"], *options, out=report))


@contextmanager
def _capture(network: Network, node: str, device: str, file: str) -> Iterator[None]:
    options = f"-Z root -n -i {device} -s {_SNAP_BYTES} -B 16384 -w {file} tcp port {MEASURED_PORT}"
    tcpdump = network.start(node, "tcpdump", *options.split())
    yield
    tcpdump.terminate()
    summary = tcpdump.communicate()[1]
    if "\n0 packets dropped by kernel" not in summary:  # they would pass for the path's losses
        raise RuntimeError(f"tcpdump missed packets: {summary}")
