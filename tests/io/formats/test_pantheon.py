import json

import numpy as np
import pytest

from nettwin._errors import InputError
from nettwin._io.read import read
from nettwin._trace.metrics import measure

TWO_FLOWS = """# init timestamp: 1000.000
5.000 # 1500
10.000 + 1500 1
10.000 + 1500 1
11.000 + 100 2
12.000 + 1500 2
30.001 - 1500 20.000 1
33.000 - 1500 21.000 2
"""


def read_text(tmp_path, text):
    (tmp_path / "run.log").write_text(text)
    return read(tmp_path / "run.log")


@pytest.mark.parametrize("folder", ["12mbps_50ms", "2mbps_100ms", "6mbps_100ms", "bursty-link", "lte"])
def test_agrees_with_pantheons_own_results(shared_data, folder):
    folder = shared_data / "public/pantheon" / folder
    results = json.loads((folder / "pantheon_perf.json").read_text())
    logs = [log for log in folder.glob("*_datalink_run1.log") if "_mm_" not in log.name]
    assert logs
    for log in logs:
        theirs = results[log.name.split("_")[0]]["1"]["all"]
        trace = read(log)
        ours = measure(trace)
        assert ours.throughput_mbps == pytest.approx(theirs["tput"], rel=1e-9)
        assert ours.p95_delay_ms == pytest.approx(theirs["delay"], abs=1e-5)
        assert ours.loss_rate == pytest.approx(theirs["loss"], abs=1e-12)
        assert len(trace) == log.read_text().count(" + ")
        assert not trace.warnings


def test_flows_count_as_one_and_unmatched_packets_are_lost(tmp_path):
    trace = read_text(tmp_path, TWO_FLOWS)
    assert trace.send_s == pytest.approx([0, 0, 0.001, 0.002], abs=2e-6)
    assert sorted(trace.size_bytes[~trace.delivered]) == [100, 1500]
    assert np.sort(trace.recv_s)[:2] == pytest.approx([0.020001, 0.023])


def test_a_cut_last_line_is_left_out_with_a_warning(tmp_path):
    trace = read_text(tmp_path, TWO_FLOWS + "34.000 - 15")
    assert len(trace) == 4
    assert "line 9: the last line is cut short" in trace.warnings[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# init timestamp: 1.0\n", "header but no packets"),
        ("# init timestamp: 1.0\n10.000 - 7 - 1500\n", "one end of Pantheon's tunnel"),
        (TWO_FLOWS.replace("5.000 #", "5e20 #"), "line 2"),
        (TWO_FLOWS.replace("11.000 +", "11.000 ?"), "line 5"),
    ],
)
def test_bad_logs_name_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path, text)
