import io
import json
import re
import signal
import socket
import subprocess
import time

import numpy as np
import pytest

import nettwin
from nettwin._cli.main import main
from nettwin._io.capture.read import parse_frames
from nettwin._measure import bulk, recording, tap

pytestmark = pytest.mark.usefixtures("need_root")


@pytest.fixture
def unprivileged(need_tool):
    return [need_tool("setpriv"), "--bounding-set=-net_raw"]


@pytest.mark.parametrize(("flags", "privileged"), [("", True), ("--download", True), ("", False)])
@pytest.mark.real_time(stall_ms=10)
def test_record_then_fit_finds_the_kernel_s_bottleneck(routed, spawn, cli, unprivileged, flags, privileged):
    near, router, far = routed
    shaper = f"tc qdisc add dev {'near' if flags else 'far'} root tbf rate 8mbit burst 3000 limit 45000"
    subprocess.run([*router, *shaper.split()], check=True)
    server = spawn("record --listen 10.9.2.2:0", far if privileged else far + unprivileged)
    out, err = spawn(f"record {server.address} -o t.csv --duration 2s --json {flags}", near).communicate()
    assert out, err
    assert ("rebuilt from the sender's ACKs" in out) != privileged
    shown = subprocess.run([*router, "tc", "-s", "-j", "qdisc"], check=True, capture_output=True).stdout
    assert any(qdisc["drops"] for qdisc in json.loads(shown))
    assert json.loads(out)["loss_rate"] > 0
    cli("fit t.csv -o twin.json --cross-traffic none")
    link = nettwin.load("twin.json").forward
    # tbf counts the 14 bytes of Ethernet.
    assert link.rate_mbps == pytest.approx(8 * 1500 / 1514, rel=0.1)
    assert (link.buffer_bytes or link.buffer_packets * 1500) == pytest.approx(45000, rel=0.35)


@pytest.mark.parametrize(("host", "flags"), [("127.0.0.1", ""), ("::1", "--download")])
@pytest.mark.real_time(stall_ms=10)
def test_the_server_s_rate_holds(serving, cli, host, flags):
    fields = cli(f"record {serving(recording, host, max_mbps=20).address} -o t.csv --duration 1s {flags}")
    assert nettwin.read("t.csv").size_bytes.sum() * 8 < 20e6 * 1.15
    assert fields["packets"] > 10


@pytest.mark.real_time(stall_ms=5)
def test_the_far_clock_s_offset_is_removed(serving, cli, monkeypatch):
    import threading

    def ahead(read):
        return lambda *a: read(*a) + (7 * 10**9 if serves() else 0)

    def serves():
        thread = threading.current_thread()
        return "_attend" in thread.name or thread in far_readers

    far_readers, start = [], threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda t: (serves() and far_readers.append(t), start(t)))
    monkeypatch.setattr(time, "time_ns", ahead(time.time_ns))
    monkeypatch.setattr(tap, "stamp_ns", ahead(tap.stamp_ns))
    for flags in ("", "--download"):
        fields = cli(f"record {serving(recording, max_mbps=20).address} -o t.csv --duration 300ms {flags}")
        assert fields["clock_offset_ms"] == pytest.approx(7000, abs=5)
        trace = nettwin.read("t.csv")
        assert 0 < np.nanmin(trace.recv_s - trace.send_s) < 0.005
        assert trace.one_clock


def test_each_controller_gets_a_file(serving, cli, capsys, monkeypatch):
    used, use = [], bulk.use_controller
    monkeypatch.setattr(bulk, "check_controller", lambda cc: None)
    monkeypatch.setattr(bulk, "use_controller", lambda sock, cc: (used.append(cc), use(sock, cc)))
    line = f"record {serving(recording, max_mbps=20).address} -o t.csv.gz --duration 200ms --cc reno,cubic"
    fields = cli(line)
    assert used == ["reno", "cubic"]
    assert [(one["cc"], one["file"]) for one in fields["runs"]] == [
        ("reno", "t-reno.csv.gz"),
        ("cubic", "t-cubic.csv.gz"),
    ]
    assert (fields["file"], fields["clock_offset_ms"]) == ("t-reno.csv.gz", 0)
    for one in fields["runs"]:
        trace = nettwin.read(one["file"])
        assert (len(trace), trace.one_clock) == (one["packets"], True)
    assert main(line.split()) == 0
    assert "`nettwin fit --together t-reno.csv.gz t-cubic.csv.gz`" in capsys.readouterr().out


@pytest.mark.parametrize("flags", ["", "--download"])
def test_a_wrong_second_controller_is_refused_before_the_first_runs(serving, cli, tmp_path, flags):
    line = f"record {serving(recording).address} -o t.csv --duration 1s --cc cubic,nope {flags}"
    assert "no controller 'nope'" in cli(line, 2)
    assert not list(tmp_path.iterdir())


def test_a_tap_takes_only_the_headers_of_its_connection():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        watcher = tap.Tap.open()
        watcher.watch(listener.getsockname()[1], "127.0.0.1")
        with (
            socket.create_connection(listener.getsockname()) as ours,
            listener.accept()[0] as accepted,
            socket.create_connection(listener.getsockname()) as other,
        ):
            other.sendall(b"private" * 10)
            watcher.start(accepted)
            ours.sendall(b"private" * 100)
            accepted.recv(1000)
            pcap, dropped = watcher.finish()
    frames = parse_frames(io.BytesIO(pcap), "tap")
    assert b"priv" not in pcap
    assert (len(frames.flows), frames.payload_bytes.sum(), len(frames.syn_row), dropped) == (2, 700, 2, 0)


def test_a_full_capture_ends_the_transfer(serving, cli, monkeypatch):
    monkeypatch.setattr(tap, "MAX_CAPTURE_BYTES", 10_000)
    assert "ended early" in str(
        cli(f"record {serving(recording).address} -o t.csv --duration 20s")["warnings"]
    )


@pytest.mark.parametrize(
    ("flags", "victim", "number", "status"),
    [
        ("", 0, signal.SIGINT, 130),
        ("--download", 0, signal.SIGINT, 130),
        ("--download", 1, signal.SIGTERM, 0),
    ],
)
def test_an_interrupted_transfer_is_kept(spawn, need_tool, flags, victim, number, status):
    server = spawn("record --listen 127.0.0.1:0 --max-rate 20Mbit")
    client = spawn(f"record {server.address} -o t.csv {flags}")
    listing = [need_tool("ss"), "-Htni", "state", "established", "dst", server.address]

    def carried_bytes():
        counts = re.findall(rb"bytes_(?:acked|received):(\d+)", subprocess.check_output(listing))
        return max(map(int, counts), default=0)

    while carried_bytes() < 1_250_000:  # half a second at the server's rate
        assert client.poll() is None, client.stderr.read()
        time.sleep(0.05)
    (client, server)[victim].send_signal(number)
    assert "ended early" in client.communicate(timeout=20)[1]
    assert client.returncode == status
    assert 0.1 < nettwin.read("t.csv").duration_s < 10


def test_what_the_sender_lacks_is_named(serving, spawn, cli, unprivileged):
    address = serving(recording).address
    refusal = spawn("record 127.0.0.1:0 -o t.csv", unprivileged).communicate()[1]  # before it connects
    assert 'sudo --preserve-env=NETTWIN_TOKEN "$(command -v nettwin)" record ...`, add --download' in refusal
    weak = spawn("record --listen 127.0.0.1:0", unprivileged).address
    assert "the server sends, and may not" in spawn(f"record {weak} -o t.csv --download").communicate()[1]
    assert "no controller 'nope'" in cli(f"record {address} -o t.csv --download --cc nope", 2)
