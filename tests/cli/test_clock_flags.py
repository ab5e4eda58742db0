"""Files that say that they have one clock, and the flag that says so for them."""

from pathlib import Path

import numpy as np
import pytest

import nettwin

LINK = "--rate 2Mbit --delay 20ms --buffer 20p"


@pytest.fixture
def late(folder):
    """The start of a real trace, from a receiver whose clock is 3 s ahead."""
    trace = nettwin.read("home.csv.gz", span_s=(0, 6))
    rows = np.c_[trace.send_s, trace.recv_s + 3, trace.size_bytes]
    np.savetxt("late.csv", rows, "%.6f", ",", header="send_s,recv_s,size_bytes", comments="")


@pytest.mark.usefixtures("late")
@pytest.mark.parametrize(("flag", "left_ms"), [("", 0), ("--no-clock-repair", 3000)])
def test_fit_repairs_unless_told_not_to(fields, truth, flag, left_ms):
    fitted = fields(f"fit late.csv --cross-traffic none -o twin.json {flag}")
    assert nettwin.load("twin.json").forward.delay_ms == pytest.approx(truth["delay_ms"] + left_ms, abs=5)
    assert ("clocks disagree" in str(fitted["warnings"])) == (not flag)


@pytest.mark.usefixtures("late")
@pytest.mark.parametrize("flag", ["", "--no-clock-repair"])
def test_validate_repairs_unless_told_not_to(fields, flag):
    found = fields(f"validate old.json --against late.csv --cc cubic --runs 1 --jobs 1 {flag}")
    assert ("clocks disagree" in str(found)) == (not flag)


@pytest.mark.parametrize(("repair", "delay_ms"), [(True, 0), (False, 3000)])
def test_python_turns_repair_off_for_probes(repair, delay_ms):
    Path("late.csv").write_text("time_s,owd_ms\n" + "".join(f"{n / 10},{3000 + n % 3}\n" for n in range(200)))
    twin = nettwin.fit(nettwin.read("late.csv"), repair_clocks=repair, symbols=2, hidden_states=1)
    assert twin.forward.delay_ms == pytest.approx(delay_ms, abs=1)
