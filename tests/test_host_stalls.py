"""The fixture that repeats real-time tests, and its meter."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import host_stalls
import pytest
from host_stalls import ATTEMPTS, StallMeter, worst_stall_ms

SUITE = """
import contextlib, pathlib, types
import host_stalls, pytest

stalls_ms, passes = iter({stalls_ms}), iter({passes})
host_stalls.REST_S = 0
host_stalls.StallMeter = lambda: contextlib.nullcontext(types.SimpleNamespace(finish=stalls_ms.__next__))

@pytest.fixture
def fresh():
    with open("attempts", "a") as file:
        file.write("x")
    yield []
    assert {clean}

{mark}
def test_it(fresh):
    fresh.append(1)
    assert len(fresh) == 1 and next(passes), "too late"
"""
linux = pytest.mark.skipif(sys.platform != "linux", reason="the meter needs Linux")


@pytest.fixture
def run(pytester, monkeypatch):
    """The result and the number of attempts of a test whose stalls and outcomes are given."""
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    monkeypatch.setenv("PYTHONPATH", str(Path(host_stalls.__file__).parent))

    def run(stalls_ms, passes, mark="@pytest.mark.real_time(stall_ms=10)", clean=True):
        pytester.makepyfile(SUITE.format(stalls_ms=stalls_ms, passes=passes, mark=mark, clean=clean))
        result = pytester.runpytest_subprocess(
            "-p", "host_stalls", "-p", "pytest_timeout", "--strict-markers"
        )
        attempts = pytester.path / "attempts"
        return result, len(attempts.read_text()) if attempts.exists() else 0

    return run


@pytest.mark.parametrize(
    ("stalls_ms", "passes", "outcome", "attempts", "said"),
    [
        ([9.9], [False, True], "failed", 1, "attempt 1: stall of 9.9 ms, *; not repeated"),
        ([25, 0], [False, True], "passed", 2, "attempt 1: stall of 25.0 ms, * 10 ms; repeated (*too late)"),
        ([25, 3], [False, False, True], "failed", 2, "attempt 2: stall of 3.0 ms, *; not repeated"),
        ([25] * 9, [False] * 9, "failed", ATTEMPTS, f"attempt {ATTEMPTS}: *; no attempts left"),
    ],
    ids=["quiet", "stalled", "stalled only before", "always stalled"],
)
def test_only_a_stall_in_the_failed_attempt_earns_another(run, stalls_ms, passes, outcome, attempts, said):
    result, made = run(stalls_ms, passes)
    result.assert_outcomes(**{outcome: 1})
    assert (made, result.ret) == (attempts, outcome == "failed")
    result.stdout.fnmatch_lines(["*failed attempts of real-time tests*", "*::test_it", f"  {said}*"])


def test_a_pass_is_not_repeated(run):
    result, made = run([500], [True])
    assert (result.ret, made) == (0, 1)
    result.stdout.no_fnmatch_line("*failed attempts*")


@pytest.mark.parametrize("how", [{"mark": ""}, {"clean": False}], ids=["unmarked", "failed teardown"])
def test_a_stall_excuses_nothing_else(run, how):
    result, made = run([500, 0], [False, True], **how)
    assert (result.ret, made) == (1, 1)


def test_a_mark_must_state_its_stall(run):
    result, made = run([], [], mark="@pytest.mark.real_time")
    assert (result.ret, made) == (pytest.ExitCode.USAGE_ERROR, 0)
    result.stderr.fnmatch_lines(["*write real_time(stall_ms=N)*"])


def test_stalls_add_up_only_within_a_window():
    rows = [(0.0, 0.007, 0.007), (1.0, 0.004, 0.004), (1.05, 0.005, 0.005), (1.2, 0.003, 0.003)]
    assert worst_stall_ms(rows, crowded=False) == pytest.approx(9)
    assert worst_stall_ms([], crowded=False) == 0


def test_waiting_for_a_core_counts_only_when_outsiders_crowd_it():
    rows = [(0.0, 0.05, 0.001)]
    assert [worst_stall_ms(rows, crowded) for crowded in (False, True)] == pytest.approx([1, 50])


@linux
def test_the_meter_sees_a_core_stand_still(monkeypatch):
    monkeypatch.setattr(host_stalls, "CROWDED_CORES", float("inf"))
    began = time.monotonic()
    with StallMeter() as meter:
        assert len(meter.sleepers) == len(os.sched_getaffinity(0))
        sleeper = meter.sleepers[-1]
        sleeper.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, sleeper.pid, os.WSTOPPED)
        time.sleep(0.2)
        sleeper.send_signal(signal.SIGCONT)
        assert 190 < meter.finish() < (time.monotonic() - began) * 1e3
    assert {one.returncode for one in meter.sleepers} == {0}


@linux
def test_a_tests_own_load_is_no_outsiders(need_root, need_tool):
    """In a process namespace, where the parent is the only outsider."""
    burn = "import time\nwhile time.process_time() < 0.3: pass\n"
    hold = burn + "print(flush=True); input()"
    child = f"""
import subprocess, sys
from host_stalls import outsiders_cpu_s
before = outsiders_cpu_s()
with subprocess.Popen([sys.executable, "-c", {hold!r}], stdin=-1, stdout=-1) as own:
    own.stdout.readline()
    print(before, outsiders_cpu_s() - before)
    own.communicate(b"\\n")
"""
    parent = f"{burn}import subprocess, sys; subprocess.run([sys.executable, '-c', {child!r}], check=True)"
    command = [need_tool("unshare"), "--pid", "--fork", "--mount-proc", sys.executable, "-c", parent]
    out = subprocess.check_output(command, cwd=Path(host_stalls.__file__).parent, timeout=60)
    assert list(map(float, out.split())) == pytest.approx([0.3, 0], abs=0.05)
