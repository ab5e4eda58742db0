"""`network emulate --hosts` against real SSH servers."""

import json
import signal
import sys

import numpy as np
import pytest

from nettwin import save
from nettwin._emulate.fidelity.store import load_logs
from nettwin._model.twin.model import Hop, Link, Twin

DOWNLOAD_BYTES = 600_000
RATE_MBPS = 2
PLACEMENT = {"client": "h1", "router": "h2", "web": "h3"}
# Wide enough for a test machine that is busy, and far below the 300 ms that the throttle queues.
LIMITS = ("--max-error", "10ms", "--max-window-error", "100ms")
# It says how long the download took, apart from the wait for the server.
FETCH = """
import socket, sys, time
for _ in range(100):
    try:
        start = time.monotonic()
        connection = socket.create_connection((sys.argv[1], 8000))
        break
    except ConnectionRefusedError:
        time.sleep(0.1)
print("fetched", len(connection.makefile("rb").read()), time.monotonic() - start)
"""
SERVE = f"""
import socket
connection = socket.create_server(("", 8000)).accept()[0]
connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"reno")
connection.sendall(bytes({DOWNLOAD_BYTES}))
"""
PING_AND_DAEMON = ["sh", "-c", "setsid sleep 100 & ping -i 0.05 -c 1000 {web}"]


@pytest.fixture
def start(bed, tmp_path):
    def start(
        *flags,
        client=(sys.executable, "-c", FETCH, "{web}"),
        known_hosts=None,
        link='a = "router", b = "web"',
    ):
        (tmp_path / "net.toml").write_text(f"""
            duration = "40s"
            defaults = {{ rate = "{RATE_MBPS}Mbit", delay = "20ms", buffer = "200p" }}
            link = [{{ a = "client", b = "router" }}, {{ {link} }}]
            [[node]]
            name = "client"
            commands = [{{ run = {json.dumps(client)} }}]
            [[node]]
            name = "web"
            commands = [{{ run = {json.dumps([sys.executable, "-c", SERVE])}, server = true }}]
        """)
        (tmp_path / "at.json").write_text(json.dumps({"format_version": 1, "placement": PLACEMENT}))
        files = ["--hosts", bed.hosts_file(tmp_path / "hosts.toml", known_hosts)]
        files += ["--placement", tmp_path / "at.json", "--logs", tmp_path / "logs"]
        return bed.nettwin("network", "emulate", tmp_path / "net.toml", *files, *LIMITS, "--json", *flags)

    return start


def finish(process):
    """The JSON, and the seconds of each download."""
    out, err = process.communicate(timeout=90)
    assert out, err
    fields = json.loads(out)
    assert process.returncode == (3 if fields["faithful"] is False else 0), err
    downloads = [line.split()[2:] for line in err.splitlines() if line.startswith("[client] fetched")]
    assert [int(size) for size, _ in downloads] == [DOWNLOAD_BYTES] * len(fields["rounds"]), err
    return fields, [float(seconds) for _, seconds in downloads]


def finish_faithful(process):
    fields, seconds = finish(process)
    assert fields["faithful"], f"{fields['reasons']}, {fields['warnings']}"
    return fields, seconds


def under_way(bed, process, logs):
    def has_packets():
        assert process.poll() is None, process.stderr.read()
        return logs.exists() and min(np.isfinite(log.received_s).sum() for log in load_logs(logs)) >= 10

    bed.wait_until(has_packets, 40)
    assert any(b"sleep" in one for one in bed.leftovers() if isinstance(one, bytes))


@pytest.mark.real_time(stall_ms=10)
def test_an_aqm_and_reordering_are_faithful_across_machines(start, tmp_path):
    shuffling = Hop(Link(None, 20, jitter_ms=8, reorder=True))
    save(Twin(Link(1.9, 5, queue="fq_codel"), hops=(shuffling,)), tmp_path / "t.twin.json")
    fields, _ = finish_faithful(start(link='a = "web", b = "router", twin = "t.twin.json"'))
    (log,) = (log for log in load_logs(tmp_path / "logs") if log.source == "web")
    assert not log.one_clock and log.model_dropped.any()
    assert (np.diff(log.received_s[~log.model_dropped]) < 0).sum() > 10
    assert fields["host_drops"] == sum(link["reordered"] for link in fields["links"]) == 0


@pytest.mark.real_time(stall_ms=10)
def test_a_throttled_link_is_named_and_avoided(bed, start, tmp_path):
    healthy, (healthy_s,) = finish_faithful(start())
    assert healthy["placement"] == PLACEMENT
    assert [link["round_trip"] for link in healthy["links"]] == [True] * 4
    (to_h3,) = (log for log in load_logs(tmp_path / "logs") if log.target == "web")
    assert np.nanmin(to_h3.received_s - to_h3.sent_s) > 4
    assert healthy_s == pytest.approx(DOWNLOAD_BYTES * 8e-6 / RATE_MBPS, rel=0.35)
    assert bed.leftovers() == []

    bed.throttle("h3", "1mbit")
    history, report = tmp_path / "history.json", tmp_path / "report.html"
    healed, seconds = finish_faithful(start("--heal", "1", "--history", history, "--report", report))
    spoiled, _ = healed["rounds"]
    assert spoiled["faithful"] is False
    assert spoiled["location"]["overloaded"] == ["h3-right"]
    assert spoiled["remap"]["moved"] == [{"node": "web", "from": "h3", "to": "h4"}]
    assert seconds[0] > 1.5 * healthy_s
    assert seconds[1] == pytest.approx(healthy_s, rel=0.1)
    assert json.loads(history.read_text())["links"]["h3-right"]["overloaded"] > 0.5
    assert "h3-right" in report.read_text()
    assert bed.leftovers() == []


@pytest.mark.real_time(stall_ms=10)
def test_two_throttled_links_are_named_and_leave_no_room(bed, start):
    bed.throttle("h3", "1400kbit")
    bed.throttle("h1", "900kbit")
    fields, _ = finish(start("--heal"))
    (only,) = fields["rounds"]
    assert only["location"]["overloaded"] == ["h1-left", "h3-right"]
    assert only["remap"]["placement"] is None
    assert any(warning.startswith("cannot heal: without 'h1-left'") for warning in fields["warnings"])


@pytest.mark.parametrize("key", ["changed", "unknown", "no file", "check off"])
def test_a_host_key_that_is_not_known_is_refused(bed, start, tmp_path, key):
    lines = (bed.folder / "known_hosts").read_text().splitlines(keepends=True)
    lines[2] = f"10.77.0.3 {(bed.folder / 'h4.pub').read_text()}" if key == "changed" else ""
    (tmp_path / "known").write_text("".join(lines))
    known_hosts = {"no file": tmp_path / "missing", "check off": "none"}.get(key, tmp_path / "known")
    logins = (bed.folder / "h3.log").read_text().count("Accepted")
    process = start(known_hosts=known_hosts)
    out, err = process.communicate(timeout=40)
    assert (process.returncode, out) == (1, "")
    assert "its host key is unknown or has changed" in err
    assert "host h3:" in err or key in ("no file", "check off")
    assert (bed.folder / "h3.log").read_text().count("Accepted") == logins
    bed.wait_until(lambda: not bed.leftovers())


def test_a_lost_host_fails_the_run_and_clears_itself_up(bed, start, tmp_path):
    process = start(client=PING_AND_DAEMON)
    under_way(bed, process, tmp_path / "logs")
    bed.plug("h1", "down")
    _, err = process.communicate(timeout=40)
    assert process.returncode == 1
    assert "lost host h1" in err
    assert f"the logs so far are in {tmp_path / 'logs'}" in err
    for log in load_logs(tmp_path / "logs"):
        assert np.isfinite(log.received_s).sum() >= 10
    bed.wait_until(lambda: not bed.leftovers())


@pytest.mark.parametrize(("number", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_killed_controller_leaves_its_logs_and_nothing_else(bed, start, tmp_path, number, status):
    process = start(client=PING_AND_DAEMON)
    under_way(bed, process, tmp_path / "logs")
    process.send_signal(number)
    _, err = process.communicate(timeout=20)
    assert process.returncode == status
    assert "Traceback" not in err
    bed.wait_until(lambda: not bed.leftovers(), 8)
    assert len(load_logs(tmp_path / "logs")) == 4
