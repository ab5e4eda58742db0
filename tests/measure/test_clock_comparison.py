"""A known error is put into the server's clock, and the two comparisons must take it out."""

from dataclasses import replace

import numpy as np
import pytest

import nettwin
from nettwin._measure.clocks import Comparison, offset_of
from nettwin._measure.recording import Recording
from nettwin._measure.tracing import align_clocks
from nettwin._trace.clocks.repair import repair_clocks


@pytest.fixture(scope="module")
def trace(checkout):
    return nettwin.read(checkout / "src/nettwin/_cli/demo_data/cubic.csv.gz")


def aligned(trace, ahead_s, download=False):
    """`ahead_s(t)` is the server's clock less the client's."""
    before, after = (Comparison(at_s, ahead_s(at_s), 0.04, 1e-5) for at_s in (0.0, trace.duration_s))
    stamped = replace(trace, recv_s=trace.recv_s + ahead_s(trace.recv_s) * (-1 if download else 1))
    return align_clocks(stamped, Recording(100, before, False, after), download=download).trace


@pytest.mark.parametrize("download", [False, True])
@pytest.mark.parametrize("skew", [0, 80e-6, -450e-6])
def test_offset_and_drift_are_removed(trace, skew, download):
    found = aligned(trace, lambda at_s: 7 + skew * at_s, download)
    np.testing.assert_allclose(found.recv_s, trace.recv_s, rtol=0, atol=5e-5)
    assert found.one_clock and not found.warnings


@pytest.mark.parametrize("step_s", [-0.015, 0.5])
def test_a_step_is_left_for_the_fit(trace, step_s):
    found = aligned(trace, lambda at_s: 7 + step_s * (at_s > 12.3))
    assert not found.one_clock and "a clock stepped" in found.warnings[0]
    np.testing.assert_allclose(repair_clocks(found).recv_s, trace.recv_s, rtol=0, atol=0.0005)


def test_jitter_is_not_drift():
    before, after = Comparison(0, 7.003, 0.046, 0.001), Comparison(30, 7.0, 0.04, 0.001)
    assert offset_of(before, after, same_kernel=False) == (7.0, 0, True)


def test_one_kernel_has_no_offset_on_a_lopsided_path():
    lopsided = Comparison(0, 0.015, 0.04, 0)
    assert offset_of(lopsided, lopsided._replace(at_s=30), same_kernel=True) == (0, 0, True)


def test_one_comparison_vouches_for_nothing():
    assert offset_of(Comparison(0, 7, 0.04, 0), None, same_kernel=False) == (7, 0, False)
