"""Other people's logs, against the figures that were worked out from them by other means."""

import json

import pytest

import nettwin


def runs_of(shared_data, kind):
    groups = json.loads((shared_data / "public/paths/groups.json").read_text())
    runs = [
        (protocol, run)
        for group in groups
        if group["format"] == kind
        for protocol, runs in group["runs"].items()
        for run in runs
    ]
    assert runs
    return runs


def test_iperf3_json(shared_data):
    for protocol, run in runs_of(shared_data, "iperf3-json"):
        log = nettwin.read(shared_data / "public" / run["file"])
        assert log.goodput_mbps == pytest.approx(run["throughput_mbps"], rel=0.002), run
        assert log.mean_rtt_ms == pytest.approx(run["mean_rtt_ms"], rel=0.01), run
        assert log.loss_rate == pytest.approx(run["retransmit_share"], rel=0.15, abs=1e-5), run
        assert log.protocol == protocol.rstrip("23")
        assert log.written


def test_iperf3_text_with_many_runs(shared_data):
    for _, run in runs_of(shared_data, "iperf3-text"):
        log = nettwin.read(shared_data / "public" / run["file"], flow=str(run["index"] + 1))
        assert log.goodput_mbps == pytest.approx(run["throughput_mbps"]), run
        assert log.duration_s == pytest.approx(31, abs=0.1)  # with the second that was omitted
        assert log.payload_bytes[1:].sum() * 8e-6 / 30 == pytest.approx(run["throughput_mbps"], rel=0.03)


def test_flent(shared_data):
    for protocol, run in runs_of(shared_data, "flent"):
        log = nettwin.read(shared_data / "public" / run["file"])
        assert log.goodput_mbps == pytest.approx(run["throughput_mbps"], rel=0.002), run
        assert log.payload_bytes.sum() * 8e-6 / log.duration_s == pytest.approx(log.goodput_mbps, rel=0.04)
        assert log.mean_rtt_ms == pytest.approx(run["mean_rtt_ms"], rel=0.1), run
        assert 1e3 * log.least_rtt_s == pytest.approx(run["min_rtt_ms"], abs=1), run
        assert (log.protocol, log.pinged, log.written) == (protocol, True, True)


def test_tcp_info(shared_data):
    for _, run in runs_of(shared_data, "tcp_info-csv"):
        log = nettwin.read(shared_data / "public" / run["file"])
        # The reference is the plain mean of the rows' rates, whose intervals differ in length.
        assert log.goodput_mbps == pytest.approx(run["throughput_mbps"], rel=0.05), run
        assert log.mean_rtt_ms == pytest.approx(run["mean_rtt_ms"], rel=0.01), run
        assert log.duration_s == pytest.approx(run["duration_s"], abs=0.01), run
        assert all("not a running total" in warning for warning in log.warnings)


def test_ss_agrees_with_the_iperf3_beside_it(shared_data):
    runs = [(protocol, run) for protocol, run in runs_of(shared_data, "iperf3-json") if "ss_file" in run]
    assert runs
    for protocol, run in runs:
        log = nettwin.read(shared_data / "public" / run["ss_file"])
        # iperf3's receiver times a run that stalled until it hears of the end, which is seconds later.
        assert log.goodput_mbps == pytest.approx(run["throughput_mbps"], rel=0.07), run
        assert log.duration_s == pytest.approx(run["duration_s"], rel=0.06), run
        assert log.connections == 1
        assert log.protocol in (protocol, None)


def test_the_labs_iperf3(shared_data):
    paths = sorted(shared_data.glob("lab/*.iperf3.json"))
    assert paths
    for path in paths:
        log, end = nettwin.read(path), json.loads(path.read_text())["end"]
        assert log.payload_bytes.sum() == end["sum_sent"]["bytes"]
        assert log.retransmits.sum() == end["sum_sent"]["retransmits"]
        assert log.mean_rtt_ms == pytest.approx(end["streams"][0]["sender"]["mean_rtt"] / 1e3, rel=0.001)
