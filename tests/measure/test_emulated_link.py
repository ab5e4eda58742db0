"""Measuring an emulated link, and fitting the result, gives back the link."""

import statistics
import subprocess
import sys

import pytest

import nettwin

pytestmark = pytest.mark.usefixtures("need_root")


def measure(link, command, flags):
    program = f"'{sys.executable}' -m nettwin {command}"
    emulate = [sys.executable, "-m", "nettwin", "emulate", *link.split(), "--no-monitor"]
    server = f"{program} --listen $NETTWIN_HOST:5310 --lifetime 1min"
    client = f"{program} $NETTWIN_HOST:5310 {flags}"
    subprocess.run([*emulate, "--server", server, "--", "sh", "-c", client], check=True, timeout=60)


@pytest.mark.parametrize("flags", ["", "--download"])
@pytest.mark.real_time(stall_ms=10)
def test_record_then_fit(cli, flags):
    measure("--rate 5Mbit --delay 20ms --buffer 30p", "record", f"-o t.csv --duration 4s {flags}")
    cli("fit t.csv -o twin.json")
    link = nettwin.load("twin.json").forward
    # A busy host stalls the emulator, and the fit then rightly finds a rate that varies.
    rate_mbps = statistics.median(link.rate_series.mbps) if link.rate_series else link.rate_mbps
    assert rate_mbps == pytest.approx(5, rel=0.05)
    assert link.delay_ms == pytest.approx(20, abs=2)
    assert (link.buffer_packets or link.buffer_bytes / 1500) == pytest.approx(30, rel=0.2)


@pytest.mark.real_time(stall_ms=10)
def test_probe_then_fit(cli):
    link = "--rate 10Mbit --delay 20ms --buffer 100p --loss 10% --direction download"
    measure(link, "probe", "-o p.json --duration 2s --interval 4ms")
    out, back = nettwin.read("p.json").directions
    assert not out.lost.any()
    assert back.lost.mean() == pytest.approx(0.1, abs=0.045)  # over three standard errors of 500 probes
    cli("fit p.json -o twin.json")
    twin = nettwin.load("twin.json")
    assert (twin.forward.delay_ms, twin.reverse.delay_ms) == pytest.approx((20, 20), abs=2)
