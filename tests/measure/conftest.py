import json
import os
import subprocess
import sys
import threading
import uuid

import pytest

from nettwin._cli.main import main
from nettwin._measure.channel import Address
from nettwin._measure.server import Limits, Server

TOKEN = "a token for the tests"
NETTWIN = [sys.executable, "-m", "nettwin"]


@pytest.fixture(autouse=True)
def token(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NETTWIN_TOKEN", TOKEN)
    return TOKEN.encode()


@pytest.fixture
def serving(token):
    """`serving(module)` runs that module's server on loopback, in a thread."""
    running = []

    def start(module, host="127.0.0.1", **limits):
        command = "probe" if module.__name__.endswith("probing") else "record"
        server = Server(command, module.serve, Address(host, 0), token, Limits(**limits))
        server.stop = threading.Event()
        thread = threading.Thread(target=server.run, args=(server.stop, print))
        thread.start()
        running.append((server, thread))
        return server

    yield start
    for server, thread in running:
        server.stop.set()
        thread.join()


@pytest.fixture
def cli(capsys):
    """The JSON of a command that succeeds, or the message of one that fails with `status`."""

    def run(line, status=0):
        capsys.readouterr()
        assert main([*line.split(), "--json"]) == status, capsys.readouterr().err
        out, err = capsys.readouterr()
        return err if status in (1, 2) else json.loads(out.splitlines()[-1])

    return run


@pytest.fixture
def spawn():
    """Starts nettwin as a process, after the words of `under`. A server is returned once it listens."""
    started = []

    def start(line, under=()):
        process = subprocess.Popen(
            [*under, *NETTWIN, *line.split()], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )
        started.append(process)
        if "--listen" in line:
            process.address = process.stderr.readline().split()[2]
        return process

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def routed(need_root, need_tool):
    """Near (10.9.1.2), a router and far (10.9.2.2), as words that run a command there."""
    ip, name = need_tool("ip"), f"nt{os.getpid()}{uuid.uuid4().hex[:4]}"
    near, router, far = names = [name + end for end in "nrf"]
    lines = [f"netns add {one}" for one in names]
    for net, (end, side) in enumerate([(near, "near"), (far, "far")], 1):
        lines += [
            f"-n {router} link add {side} type veth peer name eth0 netns {end}",
            f"-n {router} address add 10.9.{net}.1/24 dev {side}",
            f"-n {end} address add 10.9.{net}.2/24 dev eth0",
            f"-n {router} link set {side} up",
            f"-n {end} link set eth0 up",
            f"-n {end} route add default via 10.9.{net}.1",
        ]
    lines.append(f"netns exec {router} {need_tool('sysctl')} -qw net.ipv4.ip_forward=1")
    try:
        for line in lines:
            subprocess.run([ip, *line.split()], check=True)
        yield [[ip, "netns", "exec", one] for one in names]
    finally:
        for one in names:
            subprocess.run([ip, "netns", "delete", one], check=False)
