"""Boot the kernel, and hold short runs to closed forms."""

import json
import sys

import numpy as np
import pytest

import nettwin
from tools.lab import KINDS, Flow, LabError, Path, draw, run, run_script
from tools.lab.command import main
from tools.lab.guest.plan import Change
from tools.lab.kernel import PROTOCOLS
from tools.lab.path import shaper

pytestmark = pytest.mark.usefixtures("need_lab")


def mbps_between(packets, start_s, end_s):
    within = (packets["recv_s"] >= start_s) & (packets["recv_s"] < end_s)
    return packets["size_bytes"][within].sum() * 8e-6 / (end_s - start_s)


def test_a_lone_flow_fills_the_link_and_its_buffer():
    (cubic,) = run(Path(10, 20, 50, seconds=8), tcp_info=True)
    assert cubic.metrics.throughput_mbps == pytest.approx(10, rel=0.01)
    delays_ms = 1e3 * (cubic.packets["recv_s"] - cubic.packets["send_s"])
    assert np.nanmin(delays_ms) == pytest.approx(20, abs=0.15)
    assert np.nanmax(delays_ms) == pytest.approx(20 + 50 * 1.2, abs=1.2)

    info = cubic.tcp_info
    assert info["time_s"][[0, -1]] == pytest.approx([0, 8], abs=0.1)
    assert info["cwnd_packets"][0] == 10
    assert info["srtt_ms"][0] == pytest.approx(40, abs=0.3)
    assert info["min_rtt_ms"][-1] == pytest.approx(40, abs=0.3)
    assert info["total_retrans_packets"][-1] == np.isnan(delays_ms).sum() > 0
    late = info[info["time_s"] > 2]
    assert np.median(late["delivery_mbps"]) == pytest.approx(10 * 1448 / 1500, rel=0.02)
    assert late["cwnd_packets"].max() == pytest.approx(50 + 40 / 1.2, abs=3)  # the buffer and the pipe


def test_cross_traffic_and_a_new_rate_come_on_time():
    slower = Change(5, "r2", shaper("change", "to-r3", 2, 20))
    (reno,) = run(Path(4, 5, 20, [Flow("udp", 2, 4, mbps=1)], seconds=7, changes=[slower]), "reno")
    rates = [mbps_between(reno.packets, *span) for span in [(1, 2), (2.2, 4), (4.2, 5), (5.2, 7)]]
    assert rates == pytest.approx([4, 3, 4, 2], rel=0.03)


def test_the_kernel_has_every_protocol_and_takes_every_kind():
    batch = []
    for number, kind in enumerate(KINDS):
        path = draw(kind, 1)
        lines = [(node, line) for node, commands in path.commands().items() for line in commands]
        lines += [(node, line) for _, node, line in path.changes]
        batch += [line.replace("dev to-", f"dev k{number}-{node}-") for node, line in lines]
    devices = {line.split()[3] for line in batch}
    links = "".join(f"link add name {device} type veth peer name p{device}\n" for device in devices)
    script = "cat /proc/sys/net/ipv4/tcp_available_congestion_control && ip -batch links && tc -batch qdiscs"
    printed = run_script(script, {"links": links, "qdiscs": "\n".join(batch) + "\n"})
    assert set(printed.splitlines()[0].split()) == set(PROTOCOLS)


def test_the_guest_cannot_write_to_the_host():
    printed = run_script(f"echo kept > file; cat file; test -w '{sys.executable}' || echo read-only")
    assert printed == "kept\nread-only\n"


@pytest.mark.parametrize(
    ("script", "message"),
    [("echo why; exit 3", "status 3: why"), ("sleep 100", "not done in 10 s of virtual time")],
)
def test_a_failed_script_says_why(script, message):
    with pytest.raises(LabError, match=message):
        run_script(script, limit_s=10)


def test_a_failed_path_loses_no_other(monkeypatch, tmp_path, capsys, need_tool):
    need_tool("iperf3")

    def short(path, chance):
        path.mbps, path.seconds = 2, 2

    def broken(path, chance):
        path.changes.append(Change(0, "r2", "qdisc change dev to-r3 root no-such-qdisc"))
        short(path, chance)

    monkeypatch.setitem(KINDS, "broken", broken)
    monkeypatch.setitem(KINDS, "short", short)
    flags = "--kinds broken,short --protocols bbr,reno --runs 1 --jobs 1 --captures --iperf3 --tcp-info"
    assert main([str(tmp_path), *flags.split()]) == 1
    complaint = capsys.readouterr().err
    assert "qdisc kind is unknown" in complaint
    assert complaint.endswith("1 of 2 paths failed: broken-1\n")
    ends = ["csv.gz", "iperf3.json", "receiver.pcap.gz", "runs", "sender.pcap.gz", "truth.json"]
    assert sorted(file.name for file in tmp_path.iterdir()) == [f"short-1.{end}" for end in ends]
    assert len(list(tmp_path.glob("short-1.runs/*"))) == 4

    stem = tmp_path / "short-1"
    truth = json.loads(stem.with_suffix(".truth.json").read_text())
    assert (truth["trained_on"], list(truth["runs"])) == ("bbr", ["bbr", "reno"])
    assert json.loads(stem.with_suffix(".iperf3.json").read_text())["end"]["sender_tcp_congestion"] == "bbr"
    trace = nettwin.read(f"{stem}.csv.gz")
    mean_delay_ms = 1e3 * np.nanmean(trace.recv_s - trace.send_s)
    assert mean_delay_ms == pytest.approx(truth["runs"]["bbr"][0]["mean_delay_ms"], abs=0.01)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--kinds codel,wired", "unknown kind 'wired'; choose from drop-tail"),
        ("--protocols copa", "unknown protocol 'copa'; choose from reno"),
        ("--kernel no-such-file", "no-such-file: this is not a program"),
    ],
)
def test_a_bad_flag_gives_one_line(tmp_path, capsys, flags, message):
    assert main([str(tmp_path), *flags.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
