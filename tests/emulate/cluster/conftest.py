"""Four machines with real SSH servers, as namespaces that have no way to the outside.

h1, h2 -- left == right -- h3, h4          the controller hangs on `left`
"""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

SWITCH_OF = {"h1": "left", "h2": "left", "h3": "right", "h4": "right", "controller": "left"}
ADDRESS = {name: f"10.77.0.{number}" for number, name in enumerate(SWITCH_OF, 1)}
HOSTS = ("h1", "h2", "h3", "h4")
CLOCK_OFFSET_S = {"h3": 7}
# A monitor counts from its own start, which would hide that offset from the collector. This one keeps it.
OFFSET_AGENT = """
import sys
from nettwin._cli.main import main
from nettwin._emulate.monitor.agent import Agent
start = Agent.start
def start_offset(self):
    self._origin_ns -= 7 * 10**9
    start(self)
Agent.start = start_offset
sys.exit(main())
"""
# sshd wants an empty /run/sshd, which it gets in a mount namespace of its own.
SSHD = 'mount -t tmpfs none /run && mkdir /run/sshd && exec "$@"'


def wait_until(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


class Bed:
    wait_until = staticmethod(wait_until)

    def __init__(self, folder, cleanup, checkout):
        self.folder, self._cleanup, self._checkout = folder, cleanup, checkout
        self._holders, self._servers = {}, {}
        self.mark = f"NETTWIN_TEST_BED={folder}"

    def build(self, sshd):
        for name in ("switches", *SWITCH_OF):
            holder = self._holders[name] = self._start(["unshare", "--net", "sleep", "900"])
            wait_until(lambda holder=holder: Path(f"/proc/{holder.pid}/comm").read_text() == "sleep\n")
        lines = [f"link add {name} up type bridge" for name in ("left", "right")]
        lines += ["link add trunk up master left type veth peer knurt", "link set knurt up master right"]
        for name, switch in SWITCH_OF.items():
            pid = self._holders[name].pid
            lines.append(f"link add name to-{name} up master {switch} type veth peer eth0 netns {pid}")
        self.run("switches", "ip", "-batch", "-", input="\n".join(lines))
        for name, address in ADDRESS.items():
            lines = ["link set lo up", "link set eth0 up", f"address add {address}/24 dev eth0"]
            self.run(name, "ip", "-batch", "-", input="\n".join(lines))
        self._write_keys()
        for name in HOSTS:
            self._serve(name, sshd)

    def run(self, name, *words, **options):
        words = [*self.enter(name), *words]
        return subprocess.run(words, check=True, text=True, stdout=subprocess.PIPE, **options).stdout

    def enter(self, name):
        return ["nsenter", f"--net=/proc/{self._holders[name].pid}/ns/net"]

    def nettwin(self, *words):
        """Start the command line on the controller, with a home that holds nothing of the real user's."""
        env = {**os.environ, "HOME": str(self.folder), "SSH_AUTH_SOCK": ""}
        words = [*self.enter("controller"), sys.executable, "-m", "nettwin", *map(str, words)]
        return self._start(words, env=env, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE)

    def throttle(self, host, rate):
        for name, device in (("switches", f"to-{host}"), (host, "eth0")):
            shaper = ("root", "tbf", "rate", rate, "burst", "4kb", "latency", "300ms")
            self.run(name, "tc", "qdisc", "add", "dev", device, *shaper)

    def plug(self, host, state):
        self.run("switches", "ip", "link", "set", f"to-{host}", state)

    def mend(self):
        for host in HOSTS:
            self.plug(host, "up")
            for name, device in (("switches", f"to-{host}"), (host, "eth0")):
                if "tbf" in self.run(name, "tc", "qdisc", "show", "dev", device):
                    self.run(name, "tc", "qdisc", "del", "dev", device, "root")

    def leftovers(self):
        """The agents, all that they started, and any device that they made."""
        found = []
        for process in Path("/proc").glob("[0-9]*"):
            try:
                if self.mark.encode() in (process / "environ").read_bytes().split(b"\0"):
                    found.append((process / "cmdline").read_bytes())
            except OSError:
                continue
        for host in HOSTS:
            devices = json.loads(self.run(host, "ip", "-json", "link"))
            found += [one["ifname"] for one in devices if one["ifname"] not in self._devices]
        return found

    def hosts_file(self, path, known_hosts=None):
        config = path.with_suffix(".ssh")
        config.write_text(
            "".join(f"Host {name}\n  HostName {ADDRESS[name]}\n" for name in HOSTS)
            + f"Host *\n  User root\n  IdentityFile {self.folder}/user\n"
            + f"  UserKnownHostsFile {known_hosts or self.folder / 'known_hosts'}\n"
        )
        agent = ["env", self.mark, f"PYTHONPATH={self._checkout / 'src'}", "OPENBLAS_NUM_THREADS=1"]
        lines = [f'ssh_config = "{config}"']
        for name in HOSTS:
            program = ["-c", OFFSET_AGENT] if name in CLOCK_OFFSET_S else ["-m", "nettwin"]
            command = json.dumps([*agent, sys.executable, *program])
            lines += ["[[host]]", f'name = "{name}"', "capacity = 1", f"command = {command}"]
        for a, b in [*((name, SWITCH_OF[name]) for name in HOSTS), ("left", "right")]:
            lines += ["[[link]]", f'a = "{a}"', f'b = "{b}"']
        path.write_text("\n".join(lines))
        return path

    def _write_keys(self):
        for name in ("user", *HOSTS):
            subprocess.run(
                ["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", self.folder / name], check=True
            )
        lines = [f"{ADDRESS[name]} {(self.folder / f'{name}.pub').read_text()}" for name in HOSTS]
        (self.folder / "known_hosts").write_text("".join(lines))
        self._devices = {one["ifname"] for one in json.loads(self.run("h1", "ip", "-json", "link"))}

    def _serve(self, name, sshd):
        options = {
            "ListenAddress": ADDRESS[name],
            "HostKey": self.folder / name,
            "AuthorizedKeysFile": self.folder / "user.pub",
            "PidFile": "none",
            "StrictModes": "no",
            "PasswordAuthentication": "no",
            "PermitUserRC": "no",
            "SetEnv": f"HOME={self.folder}",
        }
        words = [sshd, "-D", "-e", "-f", "/dev/null", *(f"-o{key}={value}" for key, value in options.items())]
        clock = ["--time", f"--monotonic={CLOCK_OFFSET_S[name]}"] if name in CLOCK_OFFSET_S else []
        with (self.folder / f"{name}.log").open("w") as log:
            self._start(
                [*self.enter(name), "unshare", "--mount", *clock, "sh", "-c", SSHD, "sh", *words], stderr=log
            )
        wait_until(lambda: "listening" in (self.folder / f"{name}.log").read_text())

    def _start(self, words, **options):
        process = self._cleanup.enter_context(subprocess.Popen(words, stdin=subprocess.DEVNULL, **options))
        self._cleanup.callback(process.kill)
        return process


@pytest.fixture(scope="module")
def machines(need_root, need_tool, checkout, tmp_path_factory):
    for tool in ("ip", "tc", "unshare", "nsenter", "ssh-keygen", "curl"):
        need_tool(tool)
    with ExitStack() as cleanup:
        bed = Bed(tmp_path_factory.mktemp("bed"), cleanup, checkout)
        bed.build(need_tool("sshd"))
        yield bed


@pytest.fixture
def bed(machines):
    yield machines
    machines.mend()
