import json

import pytest
from pytest import approx

import nettwin
from nettwin import InputError


def test_the_flent_case(shared_data):
    log = nettwin.read(shared_data / "cases/other-json/run.flent.gz")
    assert (log.goodput_mbps, log.mean_rtt_ms, log.duration_s) == approx((10, 30, 10))
    assert log.pinged


def test_flent_prefers_socket_statistics_where_they_are_the_senders(samples):
    down, up = (nettwin.read(samples / "both-ways.flent", flow=flow) for flow in (None, "upload"))
    assert (down.goodput_mbps, down.protocol, down.pinged, down.written) == (40, "cubic", True, False)
    assert (down.cwnd_bytes, down.mean_rtt_ms) == (None, approx(60))
    assert (up.goodput_mbps, up.protocol, up.pinged, up.connections) == (5, "bbr", False, 2)
    assert up.rtt_s == approx([0.05, 0.052, 0.054, 0.056])
    assert (up.cwnd_bytes[0], up.least_rtt_s) == (2 * 20 * 1400, 0.03)


def test_flent_streams_that_begin_apart(read_text):
    results = {"TCP upload BBR": [8, 8, 8, None], "TCP upload Cubic": [None, None, 16, 16]}
    log = read_text(json.dumps({"metadata": {"STEP_SIZE": 1}, "x_values": [0, 1, 2, 3], "results": results}))
    assert list(log.payload_bytes) == [1e6, 1e6, 3e6, 2e6]
    assert log.protocol is None
    assert "different controllers (bbr, cubic)" in log.warnings[0]


def test_flent_without_a_load(read_text):
    with pytest.raises(InputError, match="no TCP upload or download"):
        read_text('{"metadata": {}, "x_values": [0], "results": {"Ping (ms) ICMP": [30]}}')


def test_the_qlog_case(shared_data):
    log = nettwin.read(shared_data / "cases/other-json/run.qlog")
    assert (log.payload_bytes.sum(), log.segment_bytes) == (50 * 1250, 1250)
    assert (log.mean_rtt_ms, log.least_rtt_s) == approx((40, 0.04))


def test_a_real_qlog_is_read_at_its_sender(shared_data):
    log = nettwin.read(shared_data / "public/logs/quic.qlog.gz")
    assert log.payload_bytes.sum() == approx(999_900 + 172, rel=0.001)  # the stream's last offset and length
    assert (log.cwnd_bytes[-1], log.warnings) == (1_044_047, ())
    assert log.mean_rtt_ms == approx(211, rel=0.02)


def test_a_qlog_sequence_counts_what_was_acknowledged(samples):
    log = nettwin.read(samples / "upload.sqlog")
    assert (log.payload_bytes.sum(), log.retransmits.sum(), len(log)) == (5 * 1200, 1, 26)
    assert (log.duration_s, log.mean_rtt_ms, log.least_rtt_s) == approx((2.55, 52, 0.049))
    assert (log.cwnd_bytes[-1], log.protocol, log.transfer) == (12_005, "reno", "QUIC upload")


def test_a_receivers_qlog_in_microseconds_between_events(read_text):
    packet = {"header": {"packet_size": 1250}, "frames": [{"frame_type": "stream", "length": 1000}]}
    trace = {
        "vantage_point": {"type": "client"},
        "configuration": {"time_units": "us"},
        "event_fields": ["delta_time", "category", "event", "data"],
        "events": [[10_000, "transport", "packet_received", packet]] * 101,
    }
    log = read_text(json.dumps({"qlog_version": "draft-01", "traces": [trace]}))
    assert (log.duration_s, log.payload_bytes.sum()) == approx((1, 101_000))
    assert (log.transfer, log.rtt_s) == ("QUIC download", None)
