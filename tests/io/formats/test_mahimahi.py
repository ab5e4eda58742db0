import numpy as np
import pytest

from nettwin import read
from nettwin._trace.metrics import measure

HEADER = "# mahimahi mm-link (Uplink) [t] > log\n# init timestamp: 1\n# base timestamp: 0\n"
EVENTS = "9 # 1504\n10 + 1504\n10 + 1504\n10 d 1 1504\n12 # 1504\n12 - 1504 2\n14 # 1504\n14 # 1504\n"


def test_a_log_gives_packets_and_capacity(tmp_path):
    (tmp_path / "log").write_text(HEADER + "# mahimahi config: [delay 20 ms] [delay 5 ms] \n" + EVENTS)
    trace = read(tmp_path / "log")
    np.testing.assert_allclose(trace.recv_s, [0.027, np.nan])
    assert trace.size_bytes.tolist() == [1500, 1500]
    assert (trace.capacity.step_s, trace.capacity.mbps.tolist()) == (0.001, [0, 12, 0, 24])
    assert trace.one_clock
    assert not trace.warnings


@pytest.mark.parametrize("header", [HEADER, ""])
def test_a_log_without_mm_delay_says_so(tmp_path, header):
    (tmp_path / "log").write_text(header + EVENTS)
    (warning,) = read(tmp_path / "log").warnings
    assert "--base-delay" in warning


def test_a_real_log_agrees_with_pantheons_log_of_the_same_run(shared_data):
    folder = shared_data / "public/pantheon/2mbps_100ms"
    queue, path = (read(folder / f"cubic_{name}_run1.log") for name in ("mm_datalink", "datalink"))
    assert queue.capacity.mbps.mean() == pytest.approx(2, rel=1e-3)
    assert measure(queue).p95_delay_ms == pytest.approx(measure(path).p95_delay_ms, rel=0.02)


@pytest.mark.parametrize(
    ("header", "warned"),
    [
        ("# mahimahi config: [delay 5 ms] [loss up=0.1] ", True),
        ("# command line: 'mm-link' 'up' 'down' 'mm-delay' '5' 'mm-loss' 'uplink' '0.1'", True),
        ("# mahimahi config: [delay 5 ms] ", False),
    ],
)
def test_losses_of_another_shell_draw_a_warning(tmp_path, header, warned):
    (tmp_path / "log").write_text(f"# base timestamp: 0\n{header}\n1 + 1504\n2 # 1504\n2 - 1504 1\n")
    assert any("mm-loss" in warning for warning in read(tmp_path / "log").warnings) == warned
