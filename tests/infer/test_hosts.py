"""A twin keeps the hosts that its trace needed."""

import pytest

import nettwin
from nettwin import Link, Twin

LONG_FAT = Twin(Link(200, 100, buffer_packets=3000), duration_s=8)  # 5 MB fill it


def test_a_trace_from_tuned_hosts_is_not_held_to_stock_buffers():
    real = nettwin.simulate(LONG_FAT, receive_window_bytes=32 << 20)
    twin = nettwin.fit(real.trace, cross_traffic="none")
    assert real.throughput_mbps > 130  # 3 MB a round trip would be 120
    assert nettwin.simulate(twin).throughput_mbps == pytest.approx(real.throughput_mbps, rel=0.05)


def test_a_trace_from_stock_hosts_states_none():
    assert nettwin.fit(nettwin.simulate(LONG_FAT).trace, cross_traffic="none").hosts is None
