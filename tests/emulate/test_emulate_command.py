"""`nettwin emulate` with the real kernel. Each run is inside a closed network that the test made."""

import json
import os
import pty
import re
import shlex
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from nettwin import Link, Twin, save
from nettwin._cli.main import main
from nettwin._emulate import commands, namespaces
from nettwin._emulate.netlink import Netlink

LINK = "--rate 10Mbit --delay 10ms --buffer 100p"
PING = "ping -q -c 60 -i 0.01 $NETTWIN_HOST"
# An ordinary user, with no capabilities, who can still read this checkout and its Python.
AS_USER = "unshare --user --map-user=1000 --map-group=1000"
PYTHON = shlex.quote(sys.executable)
ECHO = """
import socket, sys, threading
address, port = sys.argv[1], int(sys.argv[2])
family = socket.AF_INET6 if ":" in address else socket.AF_INET
udp = socket.socket(family, socket.SOCK_DGRAM)
udp.bind((address, port))
tcp = socket.create_server((address, port), family=family)
def datagrams():
    while True:
        udp.sendto(*udp.recvfrom(100))
threading.Thread(target=datagrams).start()
print(flush=True)
while True:
    client, peer = tcp.accept()
    with client:
        client.sendall(peer[0].encode() + b" %d" % len(client.makefile("rb").read()))
"""
ASK = """
import socket, sys, time
for address, port in zip(sys.argv[1::2], map(int, sys.argv[2::2])):
    with socket.create_connection((address, port), 20) as tcp:
        tcp.sendall(bytes(100_000))
        tcp.shutdown(socket.SHUT_WR)
        udp = socket.socket(tcp.family, socket.SOCK_DGRAM)
        udp.settimeout(20)
        reply = tcp.makefile().read()
    udp.connect((address, port))
    start = time.monotonic()
    udp.send(b"hello")
    print(reply, udp.recv(100).decode(), time.monotonic() - start >= 0.02)
"""


class Outside:
    """The machine that nettwin runs on."""

    def __init__(self):
        self.fd = namespaces.create_network()
        self.started = []

    def start(self, words, **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
        self.started.append(commands.start(words, [self.fd], {}, **options))
        return self.started[-1]

    def emulate(self, flags, script, prefix="", **options):
        words = shlex.split(f"{prefix} {PYTHON} -m nettwin emulate {flags}")
        return self.start([*words, "--", "sh", "-c", script], **options)

    def run(self, flags, script, prefix="", given=None):
        process = self.emulate(flags, script, prefix, stdin=subprocess.PIPE)
        return (*process.communicate(given, timeout=60), process.returncode)

    def serve(self, address, port):
        assert self.start([sys.executable, "-c", ECHO, address, str(port)]).stdout.readline()

    def devices(self):
        return [name for _, name in namespaces.inside(self.fd, socket.if_nameindex) if "nettwin" in name]


@pytest.fixture
def outside(need_root, need_tool, tmp_path, monkeypatch):
    for tool in ("ping", "iperf3", "unshare", "setpriv"):
        need_tool(tool)
    monkeypatch.delenv("SUDO_UID", raising=False)
    monkeypatch.chdir(tmp_path)
    Path("ask.py").write_text(ASK)
    machine = Outside()
    yield machine
    commands.end_members([machine.fd])
    for process in machine.started:
        with process:
            process.kill()
    os.close(machine.fd)


def named(outside, word, file):
    return [pid for pid in commands.members([outside.fd]) if word in Path(f"/proc/{pid}/{file}").read_text()]


def plane_of(outside):
    (pid,) = named(outside, "nettwin-plane", "comm")
    return pid


def running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize("prefix", ["", AS_USER], ids=["root", "user"])
@pytest.mark.real_time(stall_ms=5)
def test_ping_sees_the_delay_over_both_versions_of_ip(outside, prefix):
    out, err, _ = outside.run(f"{LINK} --no-monitor", f"{PING} & {PING}6; wait", prefix)
    least_ms = [float(ms) for ms in re.findall(r"= ([\d.]+)/", out)]
    assert least_ms == pytest.approx([20 + 2 * 84 * 8 / 1e4, 20 + 2 * 104 * 8 / 1e4], abs=0.5), err


@pytest.mark.parametrize(("direction", "flag"), [("upload", ""), ("download", "-R")])
@pytest.mark.real_time(stall_ms=5)
def test_iperf3_sees_the_rate(outside, direction, flag):
    save(Twin(Link(rate_mbps=10, delay_ms=5, buffer_packets=200)), "twin.json")
    flags = f"twin.json --direction {direction} --no-monitor --server 'iperf3 -s -J -i 0.25'"
    script = f"iperf3 -c $NETTWIN_HOST -J -t 2 -i 0.25 -l 1448 -w 64k -C cubic --get-server-output {flag}"
    result = json.loads(outside.run(flags, script)[0])
    intervals = (result if flag else result["server_output_json"])["intervals"]
    rates = sorted(interval["sum"]["bits_per_second"] for interval in intervals[1:8])
    assert rates[3] == pytest.approx(10e6 * 1448 / 1500, rel=0.02)


@pytest.mark.real_time(stall_ms=7.5)
def test_a_quiet_run_passes_and_is_reported(outside):
    flags = "--rate 10Mbit --delay 150ms --buffer 100p --report run.json --logs run.logs"
    _, err, status = outside.run(flags, PING)
    report = json.loads(Path("run.json").read_text())
    assert (status, report["faithful"]) == (0, True), err
    assert report["p90_delay_error_percent"] < 5
    assert Path("run.logs").stat().st_size


def test_ten_pings_on_a_fast_link_get_a_verdict(outside):
    flags = "--rate 500Mbit --delay 5ms --buffer 100p --json"
    out, err, _ = outside.run(flags, "ping -c 10 -i 0.02 $NETTWIN_HOST")
    assert json.loads(out)["faithful"] is not None, err


def test_a_stopped_plane_fails_the_verdict(outside):
    flags = "--rate 10Mbit --delay 100ms --buffer 100p --json --report run.html"
    process = outside.emulate(
        flags, "ping -c 3000 -i 0.01 $NETTWIN_HOST & read _; kill $!", stdin=subprocess.PIPE
    )

    def await_replies(count):
        while count:
            line = process.stderr.readline()
            assert line
            count -= "icmp_seq" in line

    await_replies(1)
    plane = plane_of(outside)
    os.kill(plane, signal.SIGSTOP)
    time.sleep(0.2)
    os.kill(plane, signal.SIGCONT)
    await_replies(100)
    report = json.loads(process.communicate("\n")[0])
    assert (process.returncode, report["faithful"], report["exit_status"]) == (3, False, 0)
    assert max(link["worst_window_error_ms"] for link in report["links"]) > 50
    assert "not faithful" in Path("run.html").read_text().lower()


def test_a_rate_beyond_the_host_fails_the_verdict(outside):
    flags = "--rate 100Gbit --delay 1ms --buffer 100MB --server 'iperf3 -s'"
    _, err, status = outside.run(flags, "iperf3 -c $NETTWIN_HOST -t 1 -P 8 -C cubic")
    assert status == 3, err


def test_streams_and_exit_status_are_the_commands(outside):
    out, err, status = outside.run(LINK, "cat; echo oops >&2; exit 7", given="in")
    assert (out, status) == ("in", 7)
    assert err.startswith("oops\n") and "unknown" in err


def test_root_is_dropped_under_sudo(outside):
    out, _, _ = outside.run(LINK, "id -u; id -G; echo $USER", "env SUDO_UID=65534 SUDO_GID=65534")
    assert out.split() == ["65534", "65534", "nobody"]


def test_files_belong_to_who_ran_sudo_only_in_their_own_folders(outside):
    Path("theirs").mkdir()
    os.chown("theirs", 65534, 65534)
    outside.run(
        f"{LINK} --report theirs/run.json --logs run.logs", "true", "env SUDO_UID=65534 SUDO_GID=65534"
    )
    assert [Path(name).stat().st_uid for name in ("theirs/run.json", "run.logs")] == [65534, 0]


def test_ctrl_c_reaches_the_command_once_through_its_terminal(outside):
    ours, theirs = pty.openpty()
    script = (
        "test -t 0 && trap 'n=$((n+1))' INT; echo; until [ $n ]; do sleep .05; done; sleep .3; exit $((40+n))"
    )
    process = outside.emulate(LINK, script, preexec_fn=lambda: make_terminal(theirs))
    process.stdout.readline()
    os.write(ours, b"\x03")
    assert process.wait(20) == 41
    assert not outside.devices()
    os.close(ours), os.close(theirs)


def make_terminal(fd):
    pipes = os.dup(1), os.dup(2)
    os.login_tty(fd)
    os.dup2(pipes[0], 1), os.dup2(pipes[1], 2)
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.mark.parametrize(
    ("victim", "number", "status", "prefix"),
    [
        ("command", signal.SIGKILL, 137, ""),
        ("caller", signal.SIGTERM, 143, ""),
        ("caller", signal.SIGKILL, -9, ""),
        ("caller", signal.SIGKILL, -9, AS_USER),
        ("supervisor", signal.SIGKILL, 1, ""),
        ("plane", signal.SIGKILL, 1, ""),
    ],
)
def test_nothing_is_left(outside, victim, number, status, prefix):
    process = outside.emulate(LINK, "setsid sleep 60 & echo $$ $!; wait", prefix)
    command, daemon = map(int, process.stdout.readline().split())
    plane = plane_of(outside)
    (supervisor,) = set(named(outside, "_emulate.supervisor", "cmdline")) - {plane}
    pids = {"command": command, "caller": process.pid, "supervisor": supervisor, "plane": plane}
    assert len(outside.devices()) == (0 if prefix else 1)
    os.kill(pids[victim], number)
    assert process.wait(20) == status
    deadline = time.monotonic() + 10
    while any(map(running, [daemon, *pids.values()])) or outside.devices():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize(("prefix", "peer"), [("", "198.18."), (AS_USER, "127.0.0.1")], ids=["root", "user"])
def test_servers_outside_are_reached_by_two_runs_at_once(outside, prefix, peer):
    outside.serve("0.0.0.0", 7001)
    outside.serve("127.0.0.1", 7002)
    outside.serve("::1", 7003)
    script = f"{PYTHON} ask.py $NETTWIN_HOST 7001 $NETTWIN_HOST 7002 $NETTWIN_HOST6 7003 $NETTWIN_HOST 7004"
    for process in [outside.emulate(f"{LINK} --no-monitor", script, prefix) for _ in range(2)]:
        out, err = process.communicate()
        assert out.startswith(peer), err
        assert out.splitlines()[1:] == ["127.0.0.1 100000 hello True", "::1 100000 hello True"], err
        assert "ConnectionRefusedError" in err


@pytest.mark.parametrize("prefix", ["", AS_USER], ids=["root", "user"])
def test_the_wider_network_is_reached_only_on_request(outside, prefix):
    def add_addresses():
        with Netlink() as netlink:
            netlink.add_address("lo", "203.0.113.5", 32)
            netlink.add_address("lo", "2001:db8::5", 128)

    namespaces.inside(outside.fd, add_addresses)
    for address, port in ("203.0.113.5", 443), ("2001:db8::5", 443), ("127.0.0.53", 53):
        outside.serve(address, port)
    Path("resolv.conf").write_text("nameserver 127.0.0.53\n")
    prefix = f"""unshare -m sh -c 'mount --bind resolv.conf /etc/resolv.conf && exec "$@"' sh {prefix}"""
    script = f"{PYTHON} ask.py 203.0.113.5 443 2001:db8::5 443 127.0.0.53 53"
    out, err, _ = outside.run(f"{LINK} --internet", script, prefix)
    assert [line.split()[1:] for line in out.splitlines()] == [["100000", "hello", "True"]] * 3, err
    assert "unreachable" in outside.run(f"{LINK} --no-monitor", script, prefix)[1]


@pytest.mark.parametrize(
    ("setup", "missing"),
    [
        ("mount -t tmpfs none /dev/net && exec", "/dev/net/tun"),
        (
            "echo 0 >/proc/sys/user/max_user_namespaces && exec setpriv --bounding-set=-all",
            "max_user_namespaces",
        ),
    ],
)
def test_what_is_missing_is_named(outside, setup, missing):
    _, err, status = outside.run(LINK, "true", f"""unshare -Urm sh -c '{setup} "$@"' sh""")
    assert status == 1 and missing in err and "Traceback" not in err


def test_a_server_that_fails_is_reported(outside):
    out, err, status = outside.run(f"{LINK} --server 'exit 5'", "echo ran")
    assert (out, status) == ("", 1) and "status 5" in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{LINK} true", "write it after --"),
        ("-- true", "no twin file"),
        (f"{LINK} --no-monitor --report a.json -- true", "need the monitor"),
        (f"{LINK} --logs a --report a -- true", "--logs has this name"),
    ],
)
def test_bad_input(capsys, line, message):
    assert main(["emulate", *line.split()]) == 2
    assert message in capsys.readouterr().err


def test_no_qdisc_of_the_system_stands_before_the_link(outside, need_tool):
    assert "qdisc noqueue" in outside.run(LINK, f"{need_tool('tc')} qdisc show dev nettwin0")[0]


@pytest.mark.parametrize("words", ["-- no-such-tool", "--server no-such-tool -- true"])
def test_sudos_path_is_named_when_a_command_is_not_found(outside, words):
    line = f"env SUDO_UID=65534 SUDO_GID=65534 PATH=/usr/bin:/bin {PYTHON} -m nettwin emulate {LINK} {words}"
    assert 'sudo env PATH="$PATH"' in outside.start(shlex.split(line)).communicate(timeout=60)[1]
