"""Links that the kernel shaped, judged against true and false parameters."""

import os
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest

import nettwin
from nettwin._emulate.fidelity.captured import read_link
from nettwin._emulate.fidelity.stated_link import Stated, judge_stated
from nettwin._emulate.fidelity.thresholds import STRICT

TRUTH = {
    "pair-plain": Stated(8, 0.025, 0.025, None, 70, 0, 0),
    "pair-offload": Stated(24, 0.015, 0.015, None, 120, 0, 0),
}


@pytest.fixture(params=TRUTH)
def pair(request, shared_data):
    folder = shared_data / "kernel" / request.param
    return read_link(folder / "sender.pcap.gz", folder / "receiver.pcap.gz", None), TRUTH[request.param]


def why(trace, link):
    verdict = judge_stated(trace, link, STRICT)[0]
    assert verdict.faithful is not None
    return " ".join(verdict.reasons)


@pytest.mark.parametrize(("offset_s", "skew"), [(0, 0), (3.5, 0), (-0.004, 0), (-60, 5e-5)])
def test_true_parameters_pass_and_each_wrong_one_is_named(pair, offset_s, skew):
    trace, link = pair
    trace = replace(trace, recv_s=trace.recv_s * (1 + skew) + offset_s)
    sent_back_s = trace.reverse.send_s * (1 + skew) + offset_s
    trace = replace(trace, reverse=replace(trace.reverse, send_s=sent_back_s))
    assert not why(trace, link)
    assert not why(trace, replace(link, rate_mbps=link.rate_mbps * 1.005, burst_bytes=1600))
    for factor in (0.8, 1.2):
        delay_s = link.delay_s * factor
        assert "while busy" in why(trace, replace(link, rate_mbps=link.rate_mbps * factor**0.2))
        assert "queue" in why(trace, replace(link, buffer_packets=round(link.buffer_packets * factor)))
        if offset_s != -0.004:  # an offset this small can mimic the wrong delay
            assert "least delay" in why(trace, replace(link, delay_s=delay_s, reverse_delay_s=delay_s))


def test_stall_and_random_loss(pair):
    trace, link = pair
    held = (trace.recv_s > 5) & (trace.recv_s < 5.2)
    assert why(replace(trace, recv_s=np.where(held, 5.2, trace.recv_s)), link)
    assert "at random" in why(trace, replace(link, loss_rate=0.01))
    rng = np.random.default_rng(2)
    sent_s = np.arange(5000) * 0.002
    recv_s = np.where(rng.random(5000) < 0.02, np.nan, sent_s + link.delay_s + 1500 * link.byte_s)
    lossy = type(trace)(sent_s, recv_s, np.full(5000, 1500, np.int32), one_clock=True)
    assert not why(lossy, replace(link, loss_rate=0.02))
    assert "were lost" in why(lossy, link)


def test_without_repair_a_clock_offset_counts_as_delay(tmp_path):
    link = nettwin.Link(8, 25, buffer_packets=70)
    trace = nettwin.simulate(nettwin.Twin(link, duration_s=10), runs=1).trace
    rows = zip(trace.send_s, trace.recv_s + 3600, trace.size_bytes, strict=True)
    file = tmp_path / "trace.csv"
    file.write_text("send_s,recv_s,size_bytes\n" + "".join(f"{a:.6f},{b:.6f},{c}\n" for a, b, c in rows))
    assert nettwin.check_fidelity(file, link=link).faithful
    assert (
        "least delay was 3,600,0" in nettwin.check_fidelity(file, link=link, repair_clocks=False).reasons[0]
    )


SEND = """
import socket, time
out = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
start = time.monotonic()
for count in range(1200):
    time.sleep(max(0, start + count / 600 - time.monotonic()))
    out.sendto(count.to_bytes(4, "big") * 368, (f"10.9.2.{2 + count % 2}", 9))
time.sleep(0.4)
"""
SHAPERS = {
    "tbf": ["qdisc add dev rb root tbf rate 4mbit burst 15000 limit 60560"],
    "htb": [
        "qdisc add dev rb root handle 1: htb default 1",
        "class add dev rb parent 1: classid 1:1 htb rate 4mbit burst 15000 cburst 15000",
        "qdisc add dev rb parent 1:1 pfifo limit 40",
    ],
}


@pytest.mark.usefixtures("need_root")
@pytest.mark.parametrize("shaper", SHAPERS)
@pytest.mark.real_time(stall_ms=5)
def test_a_real_shaper_that_carries_two_transfers(shaper, need_tool, tmp_path):
    for tool in ("ip", "tc", "tcpdump"):
        need_tool(tool)
    a, r, b = (f"stated{os.getpid()}{node}" for node in "arb")
    steps = [
        f"ip link add name ar netns {a} type veth peer name ra netns {r}",
        f"ip link add name br netns {b} type veth peer name rb netns {r}",
    ]
    for node, device, host in (
        (a, "ar", 1.2),
        (r, "ra", 1.1),
        (r, "rb", 2.1),
        (b, "br", 2.2),
        (b, "br", 2.3),
    ):
        steps += [
            f"ip -n {node} addr add 10.9.{host}/24 dev {device}",
            f"ip -n {node} link set dev {device} up",
        ]
    steps += [f"ip -n {a} route add default via 10.9.1.1", *(f"tc -n {r} {one}" for one in SHAPERS[shaper])]
    with ExitStack() as stack:
        for node in (a, r, b):
            subprocess.run(["ip", "netns", "add", node], check=True)
            stack.callback(subprocess.run, ["ip", "netns", "del", node])
        for step in steps:
            subprocess.run(step.split(), check=True)
        forward = "echo 1 > /proc/sys/net/ipv4/ip_forward"
        subprocess.run(["ip", "netns", "exec", r, "sh", "-c", forward], check=True)
        for node, device in ((a, "ar"), (b, "br")):
            command = f"ip netns exec {node} tcpdump -i {device} -s 128 --immediate-mode -w - udp".split()
            output = stack.enter_context((tmp_path / device).open("wb"))
            capture = stack.enter_context(subprocess.Popen(command, stdout=output, stderr=subprocess.PIPE))
            stack.callback(capture.terminate)
            assert b"listening" in capture.stderr.readline()
        subprocess.run(["ip", "netns", "exec", a, sys.executable, "-c", SEND], check=True, timeout=30)

    def check(rate_mbps=4, buffer_packets=40):
        link = nettwin.Link(rate_mbps=rate_mbps, buffer_packets=buffer_packets, burst_bytes=15000)
        return nettwin.check_fidelity(tmp_path / "ar", receiver=tmp_path / "br", link=link)

    verdict = check()
    assert verdict, verdict.reasons
    assert verdict.links[0].packets > 1100
    assert verdict.links[0].measured_rate_mbps == pytest.approx(4 * 1500 / 1514, rel=0.005)
    assert check(rate_mbps=4.4).faithful is check(buffer_packets=60).faithful is False
