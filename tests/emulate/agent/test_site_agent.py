"""The agent, driven through its messages, on the real kernel."""

import re
import select
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from nettwin._emulate.agent import messages as m
from nettwin._emulate.fidelity.join import EXPECTED, STAMP, EndTable, join
from nettwin._io.content import Content
from nettwin._model.network.scenario import parse_scenario

CHAIN = """
defaults = { rate = "10Mbit", delay = "10ms", buffer = "50p" }
link = [{ a = "a", b = "r" }, { a = "r", b = "b" }]
"""
PING = 'node = [{ name = "a", commands = ["ping -c 10 -i 0.05 {b}"] }]\n'
UNPRIVILEGED = ["setpriv", "--bounding-set=-sys_admin,-net_admin,-bpf"]
SERVER = (
    "import socket, time; time.sleep(0.5); socket.create_server(('', 80)).accept()[0].sendall(bytes(500_000))"
)
CLIENT = "import socket, sys; print(len(socket.create_connection((sys.argv[1], 80)).makefile('rb').read()))"
# An agent whose clock jumps by a minute at SIGUSR1.
JUMPING_CLOCK = """
import signal, sys, time, types
from nettwin._cli.main import main
from nettwin._emulate.agent import agent
jumps = []
signal.signal(signal.SIGUSR1, lambda *_: jumps.append(60))
agent.time = types.SimpleNamespace(monotonic=lambda: time.monotonic() + sum(jumps), sleep=time.sleep)
sys.exit(main())
"""


class Driver:
    def __init__(self, prefix, program):
        command = [*prefix, sys.executable, *program, "agent"]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        self.reader, self.heard = m.Reader(), []

    def send(self, message):
        self.process.stdin.write(m.encode(message))

    def build(self, text, placement=None, machine="here", **more):
        scenario = parse_scenario(Content(text.encode(), "test.toml"))
        placement = placement or {node.name: machine for node in scenario.topology.nodes}
        self.send(m.Build(scenario, placement, machine, patience_s=60.0, **more))
        return self

    def all(self, kind):
        return [message for message in self.heard if isinstance(message, kind)]

    def wait(self, kind, count=1):
        deadline = time.monotonic() + 30
        while len(self.all(kind)) < count:
            assert not self.all(m.Failed)
            assert select.select([self.process.stdout], [], [], max(deadline - time.monotonic(), 0))[0]
            data = self.process.stdout.read(1 << 20)
            assert data
            self.heard += self.reader.feed(data)
        return self.all(kind)[count - 1]

    def run(self, commands=1):
        self.wait(m.Ready)
        self.send(m.Start())
        self.wait(m.Exited, commands)
        return self.stop()

    def stop(self):
        self.send(m.Stop())
        self.wait(m.Done)
        assert self.process.wait(10) == 0
        return self

    def text(self, index=0, node="a"):
        return b"".join(o.data for o in self.all(m.Output) if (o.node, o.index) == (node, index)).decode()

    def table(self, direction, side):
        tables = [table for message in self.all(m.Tables) for table in message.tables]
        parts = [table.end for table in tables if (table.direction, table.side) == (direction, side)]
        stamps = np.frombuffer(b"".join(part.stamps for part in parts), STAMP)
        expected = np.frombuffer(b"".join(part.expectations for part in parts), EXPECTED)
        last = parts[-1]
        return EndTable(
            last.node, stamps, expected, last.clock, last.since_ns, last.until_ns, logger=last.logger
        )


@pytest.fixture
def agent(need_root, need_tool):
    need_tool("ping")
    drivers = []

    def start(*prefix, program=("-m", "nettwin")):
        drivers.append(Driver(prefix, program))
        return drivers[-1]

    yield start
    for driver in drivers:
        driver.process.stdin.close()
        driver.process.stdout.close()
        driver.process.wait(20)


@pytest.fixture
def machines(need_root, need_tool):
    """Prefixes that run a command in each of two anonymous namespaces, joined by veth."""
    hold = [need_tool("unshare"), "-n", "sh", "-c", "echo; exec cat"]
    holders = [subprocess.Popen(hold, stdin=subprocess.PIPE, stdout=subprocess.PIPE) for _ in range(2)]
    for holder in holders:
        holder.stdout.readline()
    prefixes = [["nsenter", "-n", "-t", str(holder.pid)] for holder in holders]
    pair = f"link add name wan type veth peer name wan netns {holders[1].pid}"
    subprocess.run([*prefixes[0], need_tool("ip"), *pair.split()], check=True)
    for number, prefix in enumerate(prefixes, 1):
        setup = f"address add 10.0.0.{number}/24 dev wan\nlink set wan up\n"
        subprocess.run([*prefix, "ip", "-batch", "-"], input=setup, text=True, check=True)
    yield prefixes
    for holder in holders:
        holder.communicate()


def round_trips_ms(text):
    return [float(value) for value in re.findall(r"time=([\d.]+)", text)]


def eventually(condition):
    deadline = time.monotonic() + 10
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().split()[2] == "Z"
    except OSError:
        return True


@pytest.mark.parametrize(("prefix", "logger"), [([], "ebpf"), (UNPRIVILEGED, "sockets")])
@pytest.mark.real_time(stall_ms=5)
def test_a_ping_crosses_a_router_and_is_logged_on_every_link(agent, prefix, logger):
    driver = agent(*prefix).build(CHAIN + PING).run()
    assert 40 < min(round_trips_ms(driver.text())) < 45
    assert "ttl=63" in driver.text()
    for direction in range(4):
        log = join(driver.table(direction, "entry"), driver.table(direction, "exit"))
        assert (len(log), log.one_clock, log.logger) == (10, True, logger)
        assert np.median(log.expected_s) == pytest.approx(0.01 + 84 * 8 / 10e6)
        assert np.median(log.received_s - log.sent_s) == pytest.approx(0.01, abs=0.004)


@pytest.mark.parametrize("level", ["packet", "rate-window", "fluid"])
@pytest.mark.real_time(stall_ms=20)
def test_background_fills_the_queue_from_the_start(agent, level):
    flow = f'flow = [{{ src = "r", dst = "b", cc = "reno", count = 4, level = "{level}" }}]\n'
    ping = 'node = [{ name = "a", commands = [{ run = "ping -c 10 -i 0.05 -W 0.3 {b}", start = "0.5s" }] }]'
    driver = agent().build(CHAIN + flow + ping).run()
    expected_s = driver.table(2, "entry").expectations["delay_s"]
    assert 0.02 < np.nanmedian(expected_s) < 0.075  # a full buffer adds 60 ms
    assert np.median(round_trips_ms(driver.text())) > 50


def test_replies_take_the_same_links_where_routes_tie(agent):
    ring = ", ".join(f'{{ a = "{a}", b = "{b}" }}' for a, b in ("ap", "pq", "qb", "by", "ax", "xy"))
    driver = agent().build(f"{CHAIN.split('link')[0]}link = [{ring}]\n{PING}").run()
    counts = [len(driver.table(direction, "entry").stamps) for direction in range(12)]
    assert counts[::2] == counts[1::2]
    assert sorted(counts[::2]) == [0, 0, 0, 10, 10, 10]


def test_words_reach_commands_as_they_are_and_every_end_is_reported(agent):
    nodes = """node = [{ name = "a", commands = [
        "echo {b} '$(id); {x} ${b}'", "no-such-program", { run = ["sh", "-c", "echo $NETTWIN_NODE; exit 3"] },
        { run = "sleep 60", server = true }, { run = "head -c 9000000 /dev/zero" }] }]"""
    driver = agent().build(CHAIN + nodes, monitor=False).run(4)
    assert driver.text(0) == "198.18.0.3 $(id); {x} ${b}\n"
    assert "cannot run 'no-such-program'" in driver.text(1)
    assert (driver.text(2), len(driver.text(4))) == ("a\n", 9_000_000)
    ends = sorted((end.index, end.status, end.stopped) for end in driver.all(m.Exited))
    assert ends == [(0, 0, False), (1, 127, False), (2, 3, False), (3, 143, True), (4, 0, False)]


def test_commands_drop_the_root_that_sudo_gave(agent):
    driver = agent("env", "SUDO_UID=65534").build(CHAIN + 'node = [{ name = "a", commands = "id -u" }]')
    assert driver.run().text() == "65534\n"


@pytest.mark.parametrize("how", ["killed", "end of input", "silence"])
def test_even_a_daemon_is_ended(agent, how):
    nodes = """node = [{ name = "a", commands = [{ run = ["sh", "-c", "setsid sleep 60 & echo $!"] }] }]"""
    driver = agent(program=("-c", JUMPING_CLOCK)).build(CHAIN + nodes)
    driver.send(m.Start())
    driver.wait(m.Exited)
    driver.wait(m.Output)
    pid = int(driver.text())
    assert not has_ended(pid)
    if how == "killed":
        driver.process.kill()
    elif how == "end of input":
        driver.process.stdin.close()
    else:
        driver.process.send_signal(signal.SIGUSR1)
        assert "nothing came from the controller for 60 s" in driver.wait(m.Failed).message
    assert eventually(lambda: has_ended(pid))


def test_mistakes_get_one_message(agent):
    assert agent().build(CHAIN, {"a": "here"}).wait(m.Failed) == m.Failed(
        "node 'r' is on no machine; place it", True
    )
    early = agent()
    early.send(m.Start())
    assert "Start came out of turn" in early.wait(m.Failed).message
    newer = agent()
    newer.process.stdin.write(b"ntwn\0\x63\0\0\0\0")
    assert "speaks version 99" in newer.wait(m.Failed).message


def two_agents(agent, machines, text):
    more = {
        "placement": {"a": "one", "r": "one", "b": "two"},
        "addresses": {"one": "10.0.0.1", "two": "10.0.0.2"},
    }
    one = agent(*machines[0]).build(text, machine="one", **more)
    two = agent(*machines[1], "unshare", "--time", "--monotonic", "7", "--fork").build(
        text, machine="two", **more
    )
    assert one.wait(m.Ready).mtu_bytes == two.wait(m.Ready).mtu_bytes == 1450
    return one, two


@pytest.mark.real_time(stall_ms=5)
def test_a_link_between_machines_whose_clocks_differ(agent, machines):
    nodes = f"""node = [
        {{ name = "b", commands = [{{ run = ["{sys.executable}", "-c", "{SERVER}"], server = true }}] }},
        {{ name = "a", commands = ["ping -c 5 -i 0.05 -s 1472 {{b}}", "ping -c 1 -M do -s 1422 {{b}}",
            {{ run = ["{sys.executable}", "-c", "{CLIENT}", "{{b}}"] }}] }}]"""
    one, two = two_agents(agent, machines, CHAIN + nodes)
    two.send(m.Start())
    one.run(3)
    two.stop()
    assert len(round_trips_ms(one.text(0))) == 5
    assert 44.6 < round_trips_ms(one.text(1))[0] < 500
    assert one.text(2) == "500000\n"
    there, back = (
        join(one.table(2, "entry"), two.table(2, "exit")),
        join(two.table(3, "entry"), one.table(3, "exit")),
    )
    assert not there.one_clock
    assert back.size_bytes.sum() > 500_000
    assert not np.isnan(back.received_s[~back.model_dropped]).any()
    excess_s = sum(np.nanmedian(log.received_s - log.sent_s - log.expected_s) for log in (there, back))
    assert 0 < excess_s < 0.01


@pytest.mark.real_time(stall_ms=20)
def test_probes_show_a_throttled_underlay_and_a_kill_frees_the_port(agent, machines, need_tool):
    one, two = two_agents(agent, machines, CHAIN)
    one.send(m.Probe(("two",)))
    assert np.median(one.wait(m.Probed).round_trips_s["two"]) < 0.02
    throttle = "qdisc add dev wan root tbf rate 1mbit burst 2000 limit 100000"
    subprocess.run([*machines[1], need_tool("tc"), *throttle.split()], check=True)
    one.send(m.Probe(("two",), gap_s=0.0))
    assert 0.15 < one.wait(m.Probed, 2).round_trips_s["two"][-1] < 0.35  # 20 packets of 11.7 ms
    two.stop()
    one.send(m.Probe(("two",), count=2, timeout_s=0.1))
    assert one.wait(m.Probed, 3).round_trips_s == {"two": [None, None]}

    def port_is_open():
        return ":12B5 " in subprocess.check_output([*machines[0], "cat", "/proc/net/udp"], text=True)

    assert port_is_open()
    one.process.kill()
    assert eventually(lambda: not port_is_open())


@pytest.mark.parametrize("given", [None, "2"])
def test_commands_keep_the_users_number_of_blas_threads(agent, monkeypatch, given):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    if given:
        monkeypatch.setenv("OPENBLAS_NUM_THREADS", given)
    node = 'node = [{ name = "a", commands = ["printenv OPENBLAS_NUM_THREADS"] }]\n'
    assert agent(*UNPRIVILEGED).build(CHAIN + node).run().text().strip() == (given or "")
