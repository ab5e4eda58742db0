"""Each part of a link under real ping and real TCP, between namespaces that the emulator made."""

import json
import os
import re
import signal
import statistics
import subprocess
import time
from dataclasses import replace
from pathlib import Path

import pytest

import nettwin
from nettwin._emulate import namespaces
from nettwin._emulate.fidelity.judge import judge
from nettwin._model.twin.model import Hop, Hosts, Link, RateProcess, RateSeries, Slots, Spells, Twin


@pytest.fixture(autouse=True)
def tools(need_root, need_tool, monkeypatch):
    need_tool("ping"), need_tool("iperf3")
    monkeypatch.delenv("SUDO_UID", raising=False)


def output(link, command):
    return link.run(command, capture_output=True, text=True, timeout=30).stdout


def replies(text):
    """Each reply's round trip in ms by its number, in the order of arrival."""
    return {int(number): float(ms) for number, ms in re.findall(r"icmp_seq=(\d+) .*time=([\d.]+)", text)}


def ping(twin, flags):
    with nettwin.emulate(twin, isolate=True) as link:
        found = replies(output(link, f"ping {flags} $NETTWIN_HOST"))
    assert link.verdict.faithful, link.verdict.reasons
    return found


def upload(link, seconds, host="$NETTWIN_HOST"):
    """Cubic, with ping beside it for the last second. Gives iperf3's totals and ping's median."""
    link.server("iperf3 -s -1", stdout=subprocess.DEVNULL)
    script = (
        f"(sleep {seconds - 1}; ping -c 25 -i 0.03 {host} >&2) & iperf3 -c {host} -C cubic -t {seconds} -J"
    )
    done = link.run(f"{script}; wait", capture_output=True, text=True, timeout=30)
    return json.loads(done.stdout)["end"], statistics.median(replies(done.stderr).values())


@pytest.mark.real_time(stall_ms=5)
@pytest.mark.parametrize(
    ("queue", "seconds", "least_ms", "most_ms"),
    [
        ("fifo", 1.5, 40, 125),  # the buffer holds 120 ms
        ("fq_codel", 1.5, 0, 2.5),  # a sparse flow waits for the packet being sent, 1.2 ms
        ("cake", 1.5, 0, 2.5),
        ("codel", 2.5, 1.5, 10),  # its target is 5 ms
        ("pie", 4, 5, 30),  # 15 ms
    ],
)
def test_the_delay_that_ping_meets_beside_an_upload(queue, seconds, least_ms, most_ms):
    with nettwin.emulate(Twin(Link(10, 10, buffer_packets=100, queue=queue)), isolate=True) as link:
        totals, ping_ms = upload(link, seconds)
    assert least_ms < ping_ms - 20 < most_ms
    assert 7.5e6 < totals["sum_received"]["bits_per_second"] < 9.7e6
    assert link.verdict.faithful, link.verdict.reasons
    assert link.verdict.total("host_drops") == 0
    assert queue == "fifo" or link.verdict.total("model_drops") > 0


@pytest.mark.real_time(stall_ms=5)
@pytest.mark.parametrize("host", ["$NETTWIN_HOST", "$NETTWIN_HOST6"])
def test_with_ecn_tcp_is_marked_and_sends_nothing_twice(need_tool, host):
    with nettwin.emulate(Twin(Link(10, 10, queue="codel", ecn=True)), isolate=True) as link:
        totals, ping_ms = upload(link, 1.5, host)
        counted = output(link, f"{need_tool('nstat')} -asz TcpExtTCPDeliveredCE")
    assert int(counted.split()[-2]) > 0
    assert link.verdict.total("expected_marks") > 0
    assert totals["sum_sent"]["retransmits"] <= 1 and ping_ms < 40
    assert link.verdict.faithful, link.verdict.reasons
    assert link.verdict.total("host_drops") == 0


def test_ecn_is_asked_for_only_in_our_namespaces_and_hosts_limits_are_warned_of():
    setting, outside = Path("/proc/sys/net/ipv4/tcp_ecn"), namespaces.create_network()

    def settings(twin):
        with nettwin.emulate(twin) as link:
            return output(link, f"cat {setting}").strip(), setting.read_text().strip(), link

    try:
        marking = Twin(Link(10), hops=(Hop(Link(10, queue="pie", ecn=True)),))
        ours, theirs, link = namespaces.inside(outside, lambda: settings(marking))
        assert (ours, theirs, link.warnings) == ("1", "2", ())
        ours, _, link = namespaces.inside(outside, lambda: settings(Twin(Link(10), hosts=Hosts(65_536))))
        assert ours == "2" and any("`hosts` limits" in warning for warning in link.verdict.warnings)
    finally:
        os.close(outside)


@pytest.mark.real_time(stall_ms=5)
def test_an_outage_stops_ping_and_lets_it_resume():
    twin = Twin(Link(10, 10, outages=Spells(spans_s=((0.2, 0.6),))))
    rtts_ms = list(ping(twin, "-c 40 -i 0.025").values())
    assert len(rtts_ms) == 40 and 385 < max(rtts_ms) < 426
    assert max(rtts_ms[:5] + rtts_ms[-5:]) < 26


@pytest.mark.real_time(stall_ms=3)
@pytest.mark.parametrize("reorder", [False, True])
def test_jitter_keeps_pings_in_order_unless_asked(reorder):
    found = ping(Twin(Link(None, 30, jitter_ms=15, reorder=reorder), Link(None, 20)), "-c 100 -i 0.004 -l 20")
    assert sorted(found) == list(range(1, 101))
    assert (list(found) != sorted(found)) == reorder
    assert 35 <= min(found.values()) < 55 and 60 < max(found.values()) < 70


@pytest.mark.real_time(stall_ms=5)
@pytest.mark.parametrize(("direction", "least_ms"), [("upload", 30 + 3), ("both", 30 + 2 * 3)])
def test_two_hops_add_up(direction, least_ms):
    """1,000 bytes take 1 ms and 2 ms."""
    twin = Twin(Link(8, 5), hops=(Hop(Link(4, 10)),))
    with nettwin.emulate(twin, isolate=True, direction=direction) as link:
        found = replies(output(link, "ping -c 20 -i 0.01 -s 972 $NETTWIN_HOST"))
    assert least_ms <= min(found.values()) < least_ms + 1
    assert link.logs[0].rate_mbps == 4
    assert link.verdict.faithful, link.verdict.reasons


@pytest.mark.real_time(stall_ms=5)
def test_a_radio_link_under_load_is_faithful():
    radio = Link(20, 15, 100_000, jitter_ms=5, slots=Slots(2, 10), rate_process=RateProcess(0.4, 0.5))
    with nettwin.emulate(Twin(radio, hops=(Hop(Link(15, 5, queue="fq_codel")),)), isolate=True) as link:
        totals, _ = upload(link, 1.5)
    assert 4e6 < totals["sum_received"]["bits_per_second"] < 15e6
    assert len(link.logs[0].varying_limits) == 1
    assert link.verdict.faithful, link.verdict.reasons


@pytest.mark.real_time(stall_ms=5)
def test_a_network_s_log_places_its_series_at_the_time_that_the_link_followed_it(tmp_path):
    """The link is shut for 0.3 s, and the first ping then takes 1 ms to send."""
    series = RateSeries(0.3, (0.0, *[8.0] * 7))
    nettwin.save(Twin(Link(7, 5, rate_series=series), Link(None, 5)), tmp_path / "t.twin.json")
    (tmp_path / "net.toml").write_text(
        'link = [{ a = "a", b = "b", twin = "t.twin.json" }]\n'
        'node = [{ name = "a", commands = ["ping -q -c 60 -l 60 -s 972 {b}"] }, { name = "b" }]\n'
    )
    log = nettwin.emulate_network(tmp_path / "net.toml").logs[0]
    (limit,) = log.varying_limits
    assert limit.mbps == series.mbps
    sent_s, opens_s = log.sent_s[0] + 0.005, limit.start_s + 0.3
    assert log.sent_s[0] + log.expected_s[0] == pytest.approx(max(sent_s, opens_s) + 0.001, abs=0.005)
    assert not any("varying rate" in reason for reason in judge([log]).reasons)
    slower = replace(log, varying_limits=(replace(limit, mbps=(0.1,)),))
    assert any("varying rate" in reason for reason in judge([slower]).reasons)


def children(pid):
    return [int(child) for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def test_a_stalled_plane_fails_under_a_qdisc_too():
    with nettwin.emulate(Twin(Link(10, 5, queue="fq_codel")), isolate=True) as link:
        pinging = link.popen(["ping", "-c", "40", "-i", "0.01", link.host], stdout=subprocess.PIPE)
        pinging.stdout.readline()
        (plane,) = [pid for child in children(os.getpid()) for pid in children(child)]
        os.kill(plane, signal.SIGSTOP), time.sleep(0.2), os.kill(plane, signal.SIGCONT)
        pinging.communicate()
    assert link.verdict.faithful is False
    assert "delays were off" in link.verdict.reasons[0]


@pytest.mark.real_time(stall_ms=5)
def test_a_network_runs_all_hops_of_a_twin_and_asks_for_ecn(tmp_path):
    nettwin.save(Twin(Link(8, 5), hops=(Hop(Link(4, 10, queue="cake", ecn=True)),)), tmp_path / "t.twin.json")
    (tmp_path / "net.toml").write_text(
        'link = [{ a = "a", b = "b", twin = "t.twin.json" }]\n'
        'node = [{ name = "a", commands = ["ping -c 20 -i 0.01 -s 972 {b}"] },\n'
        '        { name = "b", commands = ["cat /proc/sys/net/ipv4/tcp_ecn"] }]\n'
    )
    lines = []
    result = nettwin.emulate_network(tmp_path / "net.toml", on_output=lambda *line: lines.append(line))
    assert ("b", "stdout", "1") in lines
    assert 33 <= min(replies("\n".join(text for *_, text in lines)).values()) < 34
    assert result.logs[0].rate_mbps == 4
    assert result.verdict.faithful, result.verdict.reasons
