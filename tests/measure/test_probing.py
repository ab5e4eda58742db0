import signal
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest

import nettwin
from nettwin._measure import probing


@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
@pytest.mark.real_time(stall_ms=20)
def test_probes_are_read_back_with_both_directions(serving, cli, host):
    flags = "--duration 500ms --interval 5ms --probe-size 200B"
    cli(f"probe {serving(probing, host).address} -o p.json.gz {flags}")
    series = nettwin.read("p.json.gz")
    out, back = series.directions
    assert (len(series), series.packet_bytes, series.lost.sum(), series.warnings) == (100, 200, 0, ())
    assert series.interval_s == pytest.approx(0.005, rel=0.3)
    assert 0 < out.delay_s.min() < 0.001
    assert 0 < back.delay_s.min() < 0.001


def test_each_loss_is_put_in_its_direction(serving, cli, monkeypatch):
    signed, lost = probing._signed, {b"out": (3, 4, 19), b"back": (7,)}
    listen, client = probing._listen, threading.local()

    def listen_until_no_more_can_come(sock, channel, result, wait_s):
        if (len(result.sent_ns), len(result.echoes)) == (20, 16):
            client.skipped_s = getattr(client, "skipped_s", 0) + 60
        return listen(sock, channel, result, wait_s)

    clock = SimpleNamespace(
        monotonic=lambda: time.monotonic() + getattr(client, "skipped_s", 0), time_ns=time.time_ns
    )
    monkeypatch.setattr(probing, "time", clock)
    monkeypatch.setattr(probing, "_STRAGGLER_S", 60)
    monkeypatch.setattr(probing, "_listen", listen_until_no_more_can_come)
    monkeypatch.setattr(
        probing, "_signed", lambda *a: (one for one in signed(*a) if one[0][0] not in lost[a[2]])
    )
    fields = cli(f"probe {serving(probing).address} -o p.json --duration 100ms --interval 5ms")
    assert (fields["lost_out"], fields["lost_back"]) == (3, 1)
    out, back = nettwin.read("p.json").directions
    assert np.flatnonzero(out.lost).tolist() == [3, 4, 19]
    assert back.send_s[back.lost].tolist() == [out.send_s[7]]


def test_geometric_gaps_have_the_distribution_s_mean_and_variance():
    slots = np.diff(probing.schedule(200, 0.01, 1)) / 0.001
    assert slots == pytest.approx(slots.round())
    assert slots.mean() == pytest.approx(1 / 0.1, rel=0.03)
    assert slots.var() == pytest.approx(0.9 / 0.1**2, rel=0.08)


@pytest.fixture
def under_way(monkeypatch):
    """An event that is set once the server has come to probe 50."""
    event, pack = threading.Event(), probing._pack

    def watched(key, way, size, number, *times):
        if way == probing._BACK and number >= 50:
            event.set()
        return pack(key, way, size, number, *times)

    monkeypatch.setattr(probing, "_pack", watched)
    return event


def test_an_interrupted_stream_is_kept(serving, spawn, under_way):
    server = serving(probing)
    client = spawn(f"probe {server.address} -o p.json --geometric --interval 5ms")
    assert under_way.wait(60)
    client.send_signal(signal.SIGINT)
    assert "ended early" in client.communicate(timeout=20)[1]
    assert client.returncode == 130
    assert len(nettwin.read("p.json")) > 10


def test_a_server_that_leaves_is_not_taken_for_loss(serving, cli, under_way):
    server = serving(probing)
    threading.Thread(target=lambda: (under_way.wait(30), server.stop.set())).start()
    fields = cli(f"probe {server.address} -o p.json --interval 1ms")
    assert "ended early" in fields["warnings"][0]
    assert not nettwin.read("p.json").lost.any()
