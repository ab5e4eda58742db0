"""The only way to repeat a test: it is marked `real_time(stall_ms=N)`, and the host stalled that long.

A stall is the most time that one core lost within `WINDOW_S`, as a sleeper on that core saw it. Waiting
behind other processes counts only while programs outside the test run load the machine, so a test that fills
the cores cannot excuse itself.
"""

import itertools
import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
from _pytest.runner import runtestprotocol

ATTEMPTS = 8
REST_S = 1.0  # stalls come in spells, so each further rest is twice as long
WINDOW_S = 0.1
CROWDED_CORES = 0.25

_STALL_MS = pytest.StashKey[float]()
_KERNEL_THREAD = 0x00200000


def worst_stall_ms(rows, crowded):
    """From the rows of one sleeper."""
    losses = [(due, late if crowded else still) for due, late, still in rows]
    worst, total, first = 0.0, 0.0, 0
    for due, lost in losses:
        total += lost
        while losses[first][0] < due - WINDOW_S:
            total -= losses[first][1]
            first += 1
        worst = max(worst, total)
    return worst * 1e3


def outsiders_cpu_s():
    """The CPU time so far of all programs but this process and its descendants."""
    parents, ticks = {}, {}
    for path in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, IndexError):  # it has just ended
            fields = (path / "stat").read_bytes().rpartition(b") ")[2].split()
            if not int(fields[6]) & _KERNEL_THREAD:
                parents[int(path.name)], ticks[int(path.name)] = int(fields[1]), sum(map(int, fields[11:15]))
    ours = {os.getpid()}
    while children := {pid for pid, parent in parents.items() if parent in ours} - ours:
        ours |= children
    return sum(count for pid, count in ticks.items() if pid not in ours) / os.sysconf("SC_CLK_TCK")


class StallMeter(ExitStack):
    """Has a sleeper on each core while it is entered. Without Linux's accounting it finds no stall."""

    def __enter__(self):
        cores = os.sched_getaffinity(0) if Path("/proc/self/schedstat").exists() else ()
        command = [sys.executable, "-I", "-S", Path(__file__).with_name("sleeper.py")]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.sleepers = []
        for core in cores:
            self.sleepers.append(self.enter_context(subprocess.Popen([*command, str(core)], **pipes)))
            self.callback(self.sleepers[-1].kill)
        for sleeper in self.sleepers:
            sleeper.stdout.readline()
        self._began, self._outsiders_s = time.monotonic(), outsiders_cpu_s() if cores else 0.0
        return self

    def finish(self):
        """The worst stall so far, in milliseconds."""
        if not self.sleepers:
            return 0.0
        load = (outsiders_cpu_s() - self._outsiders_s) / (time.monotonic() - self._began)
        outputs = [sleeper.communicate(b"\n", timeout=30)[0] for sleeper in self.sleepers]
        return max(worst_stall_ms(json.loads(output), load >= CROWDED_CORES) for output in outputs)


@pytest.fixture(autouse=True)
def host_stalls(request):
    """Measures the host during each attempt of a `real_time` test."""
    if request.node.get_closest_marker("real_time") is None:
        yield
        return
    with StallMeter() as meter:
        yield
        request.node.stash[_STALL_MS] = meter.finish()


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "real_time(stall_ms): repeated if it fails and the host stalled so long"
    )


def pytest_collection_modifyitems(items):
    for item in items:
        if mark := item.get_closest_marker("real_time"):
            if mark.args or list(mark.kwargs) != ["stall_ms"] or not mark.kwargs["stall_ms"] > 0:
                raise pytest.UsageError(f"{item.nodeid}: write real_time(stall_ms=N), with N above 0")
            item.add_marker(pytest.mark.timeout(func_only=True))  # each attempt has its own limit


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_protocol(item, nextitem):
    mark = item.get_closest_marker("real_time")
    if mark is None:
        return None
    limit_ms, notes = mark.kwargs["stall_ms"], []
    item.ihook.pytest_runtest_logstart(nodeid=item.nodeid, location=item.location)
    for attempt in itertools.count(1):
        item.stash[_STALL_MS] = 0.0
        reports = runtestprotocol(item, log=False, nextitem=nextitem)
        failed = [report for report in reports if report.failed]
        if [report.when for report in failed] != ["call"]:
            break
        stall_ms = item.stash[_STALL_MS]
        again = stall_ms >= limit_ms and attempt < ATTEMPTS
        outcome = "repeated" if again else "not repeated" if stall_ms < limit_ms else "no attempts left"
        crash = getattr(failed[0].longrepr, "reprcrash", None)
        why = (crash.message if crash else failed[0].longreprtext).partition("\n")[0][:200]
        notes.append(
            f"attempt {attempt}: stall of {stall_ms:.1f} ms, where it bears under {limit_ms:g} ms; "
            f"{outcome} ({why})"
        )
        if not again:
            break
        time.sleep(REST_S * 2 ** (attempt - 1))
    reports[-1].stall_notes = notes
    for report in reports:
        item.ihook.pytest_runtest_logreport(report=report)
    item.ihook.pytest_runtest_logfinish(nodeid=item.nodeid, location=item.location)
    return True


def pytest_terminal_summary(terminalreporter):
    reports = itertools.chain.from_iterable(terminalreporter.stats.values())
    noted = [report for report in reports if getattr(report, "stall_notes", None)]
    if noted:
        terminalreporter.section("failed attempts of real-time tests")
    for report in noted:
        terminalreporter.line("\n  ".join([report.nodeid, *report.stall_notes]))
