"""The cross-traffic series, against traffic that was injected or that the kernel counted."""

import json

import numpy as np
import pytest

from nettwin._errors import InputError
from nettwin._infer.estimators.replay import estimate_cross_traffic
from nettwin._io.read import read
from nettwin._model.twin.model import Link
from nettwin._trace.packets import PacketTrace

LINK = Link(rate_mbps=10, delay_ms=20, buffer_bytes=75_000)


def test_finds_when_and_how_much(run_link):
    series = estimate_cross_traffic(run_link(cross=[(4, 3, 6)]), LINK, step_s=1)
    assert series.step_s == 1
    assert series.mbps[:3] + series.mbps[6:] == pytest.approx([0] * 7, abs=0.1)
    # Poisson arrivals vary from second to second, but their total is fixed; the full buffer drops a few.
    assert np.mean(series.mbps[3:6]) == pytest.approx(4, rel=0.05)


def test_an_idle_link_is_not_cross_traffic(run_link):
    assert max(estimate_cross_traffic(run_link(max_window=10), LINK).mbps) == 0


def test_a_pause_in_the_flow_is_not_cross_traffic(run_link):
    part = run_link(seconds=2)
    twice = (np.concatenate((times_s, times_s + 5)) for times_s in (part.send_s, part.recv_s))
    series = estimate_cross_traffic(PacketTrace(*twice, np.tile(part.size_bytes, 2)), LINK)
    assert len(series.mbps) == 70
    assert max(series.mbps) == 0


def test_stalls_at_the_receiver_are_not_cross_traffic(run_link):
    trace = run_link(clock=lambda time_s: max(time_s, time_s - time_s % 0.7 + 0.03))
    assert np.mean(estimate_cross_traffic(trace, LINK).mbps) < 0.02


def test_a_link_without_a_rate_has_none(run_link):
    assert estimate_cross_traffic(run_link(seconds=1), Link()).mbps == (0,) * 10


def test_a_trace_that_spans_years_is_refused():
    send_s = np.arange(100) * 1e6
    with pytest.raises(InputError, match="limit for a fit"):
        estimate_cross_traffic(PacketTrace(send_s, send_s + 0.02, np.full(100, 1500, np.int32)), LINK)


# A stalling host and no cross traffic; flows that take turns in a shallow buffer; three cross flows.
@pytest.mark.parametrize("name", ["path105", "path115", "path129"])
def test_agrees_with_the_kernels_count(shared_data, name):
    truth = json.loads((shared_data / f"kernel/paths/{name}.truth.json").read_text())
    link = Link(rate_mbps=truth["mbps"], delay_ms=truth["delay_ms"])
    mbps = estimate_cross_traffic(read(shared_data / f"kernel/paths/{name}.csv.gz"), link).mbps
    errors = np.reshape(mbps[:290], (29, 10)).mean(axis=1) - truth["cross_mbps_per_second"][:29]
    assert np.sqrt(np.mean(errors**2)) < 0.03 * truth["mbps"]
