import os
import subprocess
import sys
from pathlib import Path

import pytest

import nettwin
from nettwin import Link, NettwinError, Twin

TWIN = Twin(Link(rate_mbps=10, delay_ms=20, buffer_packets=100))
SUITE = """
import os, signal, time
from nettwin import Link, Twin
from nettwin._emulate import commands, namespaces

def test_idle(nettwin_emulate):
    assert nettwin_emulate(Twin(Link(delay_ms=5))).run("exit 4").returncode == 4

def test_spoilt(nettwin_emulate):
    link = nettwin_emulate(Twin(Link(delay_ms=5)))
    ping = link.popen(["ping", "-c", "100", "-i", "0.01", link.host], stdout=-1)
    ping.stdout.readline()
    for pid in commands.members([namespaces.current()]):
        if open(f"/proc/{pid}/comm").read() == "nettwin-plane\\n":
            os.kill(pid, signal.SIGSTOP), time.sleep(0.3), os.kill(pid, signal.SIGCONT)
    ping.communicate()
"""


def test_a_session_runs_clients_against_its_server(need_root, need_tool, tmp_path, monkeypatch):
    monkeypatch.delenv("SUDO_UID", raising=False)
    (tmp_path / "page").write_text("x" * 100_000)
    descriptors = len(list(Path("/proc/self/fd").iterdir()))
    with nettwin.emulate(TWIN, direction="download", isolate=True) as link:
        serve = [sys.executable, "-m", "http.server", "--bind", link.host, "8000"]
        server = link.server(serve, cwd=tmp_path)
        fetch = [need_tool("curl"), "--noproxy", "*", "-w", " %{time_total}", f"http://{link.host}:8000/page"]
        page, seconds = link.run(fetch, capture_output=True, text=True, check=True).stdout.split()
        with pytest.raises(subprocess.TimeoutExpired):
            link.run(["sleep", "30"], timeout=0.05)
        with pytest.raises(NettwinError, match="until the emulation has ended"):
            _ = link.verdict
    assert len(page) == 100_000 and float(seconds) > 0.08 + 2 * 0.04
    assert server.returncode is not None
    assert link.verdict.total("samples") > 70
    assert len(list(Path("/proc/self/fd").iterdir())) == descriptors
    with pytest.raises(NettwinError, match="not running"):
        link.run("true")


def test_an_unknown_direction_is_refused():
    with pytest.raises(nettwin.InputError, match="'upload', 'download' or 'both'"):
        nettwin.emulate(TWIN, direction="up")


def test_the_fixture_fails_only_a_test_whose_link_was_spoilt(need_root, need_tool, tmp_path):
    (tmp_path / "test_suite.py").write_text(SUITE)
    words = [need_tool("unshare"), "-n", sys.executable, "-m", "pytest", "-p", "nettwin._pytest_plugin"]
    environment = {**os.environ, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    out = subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, text=True).stdout
    assert "2 passed, 1 error" in out and "ERROR test_suite.py::test_spoilt" in out and "not faithful" in out


def test_the_plugin_imports_nothing_else_of_ours():
    code = "import sys, nettwin._pytest_plugin; print(*sorted(m for m in sys.modules if 'nettwin.' in m))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "nettwin._pytest_plugin\n"
