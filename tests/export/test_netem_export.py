"""The netem export, as far as a kernel without netem can check it. benchmarks/netem.py runs all of it."""

import itertools
import json
import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from nettwin._errors import InputError
from nettwin._export.netem import player
from nettwin._export.netem.script import build
from nettwin._model.twin.model import (
    Aqm,
    CrossFlow,
    DelayModel,
    DelaySeries,
    Hop,
    Hosts,
    Link,
    Policer,
    RateSeries,
    Slots,
    Spells,
    Twin,
)

MODEL = DelayModel(0.01, ((-1, 1), (3, -3)), (1, 0), (0, 0.2), ((0, 2), (900,)))
SERIES = Link(4, buffer_packets=20, rate_series=RateSeries(0.25, (8, 0)))
EVERYTHING = Twin(
    replace(SERIES, delay_ms=20, loss_rate=0.01, policer=Policer(3, 30_000), delay_model=MODEL),
    Link(1000, 0.25, 90_000, burst_bytes=200_000),
    cross_traffic="reactive",
    cross_flows=(CrossFlow("cubic"),),
)
# Floods the receiver for a second, and prints the Mbit/s of IP that the path's last hop then carries.
METER = """
import os, socket, subprocess, sys, time
def carried():
    ns = os.environ["NETTWIN_RECEIVER_NS"]
    row = subprocess.check_output(["ip", "netns", "exec", ns, "grep", "left", "/proc/net/dev"]).split()
    return int(row[1]) - 14 * int(row[2]), time.monotonic()
out, size = socket.socket(type=socket.SOCK_DGRAM), int(sys.argv[1])
def flood(seconds):
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        for _ in range(10 if size else 0):
            out.sendto(bytes(size - 28), (os.environ["NETTWIN_RECEIVER"], 9))
        time.sleep(0.002)
    return carried()
(before, start), (after, end) = flood(0.2), flood(1)
print((after - before) * 8e-6 / (end - start))
"""


@pytest.fixture
def export(tmp_path, need_root, need_tool):
    for tool in ("ip", "tc", "ethtool"):
        need_tool(tool)

    def write(twin):
        folder = tmp_path / "a folder's name, too long for the path of one of tc's tables".ljust(128, ".")
        folder.mkdir()
        for name, text in build(twin, 0).files.items():
            (folder / name).write_text(text)
        return ["bash", str(folder / "netem.sh")]

    return write


def namespaces_of(process):
    return list(Path("/run/netns").glob(f"nettwin-{process.pid}-*"))


def run(command, **options):
    with subprocess.Popen(command, stdout=-1, stderr=-1, text=True, **options) as process:
        out, err = process.communicate(timeout=30)
    assert namespaces_of(process) == []
    return process.returncode, out, err


def test_users_text_reaches_no_file():
    text = "$(echo hello)"
    assert build(replace(EVERYTHING, tags={text: text}, warnings=(text,)), 0) == build(EVERYTHING, 0)
    with pytest.raises(InputError, match="unknown protocol"):
        build(replace(EVERYTHING, cross_flows=(CrossFlow(text),)), 0)


def test_the_table_and_the_loss_chain_match_the_closed_form():
    files = build(Twin(Link(delay_ms=10, delay_model=MODEL)), 0).files
    entries = np.array(files["forward.dist"].split(), dtype=int)
    assert len(entries) <= 16_384
    assert np.abs(entries).max() < 2**15
    mean_us, jitter_us = map(int, re.search(r"delay (\d+)us (\d+)us", files["netem.sh"]).groups())
    delays_ms, counts = np.unique((mean_us + jitter_us * entries / 8192) / 1e3, return_counts=True)
    assert delays_ms == pytest.approx([10, 12, 910], abs=0.02)
    assert counts / len(entries) == pytest.approx(np.array([0.375, 0.375, 0.2]) / 0.95, abs=1e-3)
    chain = re.search(r"gemodel (.*)", files["netem.sh"])[1].replace("%", "").split()
    mixing = 100 * (1 - np.exp(-4 * 0.01))
    assert list(map(float, chain)) == pytest.approx([mixing / 4, mixing * 3 / 4, 20, 0], rel=1e-5)


def test_the_delay_stage_holds_a_full_pipe():
    script = build(Twin(Link(1000, 100, 15_000)), 0).files["netem.sh"]
    assert int(re.search(r"4 right .* netem limit (\d+) delay 100000us", script)[1]) > 12_500_000 / 40


def test_tc_parses_every_line(export):
    folder = Path(export(EVERYTHING)[1]).parent
    stages = re.findall(r"^qdisc \d \w+ (.*)", (folder / "netem.sh").read_text(), re.MULTILINE)
    job = json.loads((folder / "schedule.json").read_text())["forward"]
    changes = list(map(job["command"].format, job["bits_per_s"], job["burst_bytes"]))
    assert (len(stages), len(changes)) == (7, 2)

    def complaint(arguments):
        # tc looks the device up only after it has parsed the rest.
        command = ["unshare", "--net", "tc", *shlex.split(arguments)]
        return run(command, cwd=folder, env=os.environ | {"TC_LIB_DIR": "."})[2].strip()

    for line in [f"qdisc add dev right {stage}" for stage in stages] + changes:
        assert complaint(line) == 'Cannot find device "right"'
    assert "No distribution data" in complaint("qdisc add dev right root netem delay 1ms 1ms distribution x")


@pytest.mark.parametrize(
    "twin",
    [
        EVERYTHING,
        Twin(Link(delay_model=MODEL)),
        Twin(Link(delay_model=replace(MODEL, delays_ms=((0,), (0,))))),
    ],
    ids=["everything", "a table", "a table of zeros"],
)
def test_a_delay_runs_or_names_the_missing_module(export, twin):
    has_netem = run(["unshare", "--net", "tc", "qdisc", "add", "dev", "lo", "root", "netem"])[0] == 0
    status, out, err = run([*export(twin), "echo", "ran"])
    assert (status, out) == ((0, "ran\n") if has_netem else (2, ""))
    assert ("this kernel has no netem" in err) != has_netem


@pytest.mark.parametrize(
    ("twin", "packet_bytes", "mbps"),
    [
        (Twin(Link(0.2, buffer_bytes=15_000)), 50, 0.2),  # Ethernet headers would take 22 %
        (Twin(Link(policer=Policer(1, 15_000))), 1500, 1),
        (Twin(SERIES), 1500, 4),
        (Twin(Link(10), cross_traffic="replay", cross_series=RateSeries(0.25, (0, 6))), 0, 3),
        (Twin(Link(5, 0, 30_000), cross_traffic="reactive", cross_flows=(CrossFlow("cubic"),)), 0, 5),
        (Twin(Link(8, buffer_packets=20, outages=Spells(spans_s=((0, 0.25),), period_s=0.5))), 1500, 4),
        (Twin(Link(8, 0, 30_000), hops=(Hop(Link(2, 0, 30_000)),)), 1500, 2),
    ],
    ids=["rate", "policer", "series", "replay", "reactive", "outages", "two hops"],
)
@pytest.mark.real_time(stall_ms=20)
def test_the_kernel_carries_the_twins_rate(export, twin, packet_bytes, mbps):
    status, out, err = run([*export(twin), sys.executable, "-c", METER, str(packet_bytes)])
    assert (status, err) == (0, "")
    assert float(out) == pytest.approx(mbps, rel=0.15)


def test_the_command_keeps_its_input_and_status(export):
    command = [*export(Twin(Link(1))), "sh", "-c", "read status; exit $status"]
    assert subprocess.run(command, input=b"7\n", check=False).returncode == 7


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_nothing(export, stop):
    twin = Twin(SERIES, cross_traffic="replay", cross_series=RateSeries(1, (1,)))
    command = [*export(twin), "sh", "-c", "setsid sleep 20 & echo up; sleep 20"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, preexec_fn=lambda: signal.signal(stop, signal.SIG_DFL)
    ) as process:
        process.stdout.readline()
        spaces = namespaces_of(process)
        pids = [pid for space in spaces for pid in run(["ip", "netns", "pids", space.name])[1].split()]
        process.send_signal(stop)
        assert process.wait(10) == 128 + stop
    assert len(spaces) == 6
    assert len(pids) >= 5
    assert namespaces_of(process) == []
    assert not any(Path(f"/proc/{pid}/ns/net").exists() for pid in pids)


@pytest.mark.parametrize("queue", ["codel", "fq_codel", "pie", "red", "cake"])
def test_a_queue_discipline_runs_or_names_the_missing_module(export, queue):
    words = [queue, "limit", "400000", "avpkt", "1000"] if queue == "red" else [queue]
    probe = run(["unshare", "--net", "tc", "qdisc", "add", "dev", "lo", "root", *words])
    missing = "kind is unknown" in probe[2]
    status, out, err = run([*export(Twin(Link(4, queue=queue))), "echo", "ran"])
    assert (status, out) == ((2, "") if missing else (0, "ran\n"))
    assert (f"this kernel has no {queue}; try `modprobe sch_{queue}`" in err) == missing


def test_linux_takes_each_queue_with_the_twins_settings(need_lab):
    from tools.lab import run_script

    red = Aqm(min_bytes=30_000, max_bytes=90_000, max_probability=0.1, weight=2**-9)
    links = [
        Link(4, buffer_packets=70, queue="codel", ecn=True, aqm=Aqm(8, 200)),
        Link(4, buffer_bytes=90_000, queue="fq_codel"),
        Link(4, queue="pie", aqm=Aqm(20, 32), slots=Slots(1, 5, 7)),
        Link(4, buffer_bytes=200_000, queue="red", ecn=True, aqm=red),
        Link(4, queue="cake", aqm=Aqm(10, 200), jitter_ms=2, delay_series=DelaySeries(1, (3, 9))),
        Link(4, queue="red", aqm=Aqm(min_bytes=0, max_bytes=3000, weight=1e-9)),
    ]
    twin = Twin(*links[:2], hops=(Hop(*links[2:4]), Hop(*links[4:])))
    show = "cat /proc/sys/net/ipv4/tcp_ecn; ping -c 1 $NETTWIN_RECEIVER; ip -all netns exec tc -d qdisc"
    said = run_script(f"bash netem.sh sh -c {shlex.quote(show)}", build(twin, 0).files)
    assert said.startswith("1\n")
    for pattern in (
        r"1 received",
        r" codel .* limit 70p target 8ms interval 200ms ecn",
        r"fq_codel .* limit 60p .* target 5ms interval 100ms (?!.*ecn)",
        r"pie .* limit 1000p target 20ms tupdate 32ms",
        r"red .* limit 200000b min 30000b max 90000b ecn ewma 9 probability 0.1 ",
        r"cake .* besteffort flows .* rtt 200ms",
        r"slot 1ms 5ms packets 7",
        r"delay 3ms +2ms rate",
    ):
        assert re.search(pattern, said), f"{pattern} is not in {said}"


@pytest.mark.parametrize(("reverse", "carrier"), [(False, "7 right"), (True, "6 left")])
def test_a_rival_on_one_hop_sends_its_size_through_that_queue_alone(export, reverse, carrier):
    link, transfer = Link(20), CrossFlow("cubic", size_bytes=150_000, hop=1, reverse=reverse)
    twin = Twin(link, link, hops=(Hop(link, link),), cross_flows=(transfer,))
    queues = ["3 right", "7 right", "2 left", "6 left"]
    show = "; ".join(
        f"tc -s -j -n ${{NETTWIN_RECEIVER_NS%-*}}-{q.replace(' ', ' qdisc show dev ')}" for q in queues
    )
    out = run([*export(twin), "sh", "-c", f"sleep 1; {show}"])[1]
    sent = dict(zip(queues, (json.loads(line)[0]["bytes"] for line in out.splitlines()), strict=True))
    assert sent == dict.fromkeys(queues, 0) | {carrier: pytest.approx(150_000, rel=0.05)}


def test_an_outage_holds_across_steps_and_ends_in_the_step_then_due():
    outages = Spells(spans_s=((0.5, 1.25),))
    link = Link(6, rate_series=RateSeries(1, (4, 8)), outages=outages)
    job = json.loads(build(Twin(link), 0).files["schedule.json"])["forward"]
    changes = itertools.islice(player.changes(job), 5)
    mbps = [(at_s, round(int(re.search(r"rate (\d+)", line)[1]) / 1e6)) for at_s, line in changes]
    assert mbps == [(0, 4), (0.5, 0), (1.25, 8), (2, 4), (3, 8)]


def test_a_path_longer_than_a_packet_lives_is_refused():
    with pytest.raises(InputError, match="64 routers"):
        build(Twin(Link(1), hops=(Hop(Link(1)),) * 15), 0)


def test_the_first_connection_keeps_to_the_hosts_window(export):
    sink = "import socket; f = socket.create_server(('', 5000)).accept()[0]; f.makefile('rb').read()"
    sender = """
import os, socket, struct, subprocess, sys, time
far = ["ip", "netns", "exec", os.environ["NETTWIN_RECEIVER_NS"]]
subprocess.Popen([*far, sys.executable, "-c", sys.argv[1]])
while (flow := socket.socket()).connect_ex((os.environ["NETTWIN_RECEIVER"], 5000)):
    time.sleep(0.05)
flow.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"reno")
flow.sendall(bytes(500_000))
time.sleep(0.3)
print(struct.unpack_from("I", flow.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 104), 80)[0])  # cwnd
"""
    twin = Twin(Link(20), hosts=Hosts(30_000))
    assert run([*export(twin), sys.executable, "-c", sender, sink])[:2] == (0, "20\n")
