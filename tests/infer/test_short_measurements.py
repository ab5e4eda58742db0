import pytest

import nettwin


def test_one_flight_seen_by_its_sender_is_refused(shared_data):
    with pytest.raises(nettwin.InputError, match="under two round trips"):
        nettwin.fit(shared_data / "public/pcap-pairs/iperf3/tcp_rst_sndr.pcap")


def test_pings_on_a_lan_do_not_make_a_terabit_path(tmp_path):
    lines = (f"64 bytes from 192.0.2.1: icmp_seq={n} ttl=64 time=0.05{n} ms\n" for n in range(1, 4))
    (tmp_path / "ping.txt").write_text("".join(lines))
    prediction = nettwin.simulate(nettwin.fit(tmp_path / "ping.txt"), duration_s=0.2, runs=1)
    assert 100 < prediction.throughput_mbps < 1100
    assert any("--receive-window" in warning for warning in prediction.warnings)
