import errno
import os
import random
import resource
import socket
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from nettwin._emulate import wire
from nettwin._emulate.dataplane.ecn import ecn_of, with_ce
from nettwin._emulate.fidelity.join import EXPECTED, MARKED
from nettwin._emulate.fidelity.judge import judge
from nettwin._emulate.monitor import agent, bpf, ebpf, programs, sockets
from nettwin._emulate.monitor.keys import is_sampled, packet_key
from nettwin._emulate.monitor.taps import in_namespace
from nettwin._emulate.wire import EXPECTATION, End, Wire
from nettwin._engine.core.events import Scheduler
from nettwin._engine.link.link import Link
from nettwin._engine.link.queue import Queue

UDP_SEGMENT = 103


def numbered(count):
    return [number.to_bytes(4, "big") for number in range(count)]


def assert_same_keys(rig):
    for read, tables in zip(rig.read, rig.agent.tables(), strict=True):
        keys = (packet_key(data) | (ecn_of(data) == 3) << 63 for data in read)
        wanted = sorted(key for key in keys if is_sampled(key % (1 << 63), tables[0].sample_every))
        assert len(wanted) > 3
        for table in tables:
            assert sorted(table.stamps["key"].tolist()) == wanted


@pytest.mark.parametrize("every", [1, 4])
@pytest.mark.parametrize(("family", "host"), [(socket.AF_INET, "10.9.0.2"), (socket.AF_INET6, "fd09::2")])
def test_keys_agree_on_tcp_segmented_udp_fragments_and_icmp(rig, logger, family, host, every):
    rig.watch(every)
    noise = random.Random(1).randbytes(400_000)
    with rig.forwarding():
        server, client = rig.socket(1, family), rig.socket(0, family)
        server.bind((host, 80))
        server.listen()
        client.connect((host, 80))
        with server.accept()[0] as peer:
            for _ in range(8):
                client.sendall(noise[:50_000])
                assert len(peer.recv(50_000, socket.MSG_WAITALL)) == 50_000
            peer.shutdown(socket.SHUT_RDWR)
            client.close()
        udp = rig.socket(0, family, socket.SOCK_DGRAM)
        for size in [*range(45), 5000]:
            udp.sendto(noise[:size], (host, 9))
        udp.setsockopt(socket.SOL_UDP, UDP_SEGMENT, 500)
        udp.sendto(noise[:31_510], (host, 9))
    assert_same_keys(rig)
    assert len(set(map(packet_key, rig.read[0]))) > 0.95 * len(rig.read[0])
    assert {log.logger for log in rig.agent.stop()} == {logger}


@pytest.mark.parametrize("every", [1, 2])
def test_keys_agree_on_short_and_malformed_packets(rig, logger, every):
    rig.watch(every)
    draw = random.Random(2)
    with rig.forwarding():
        for side in (0, 1):
            raw = rig.socket(side, socket.AF_PACKET, socket.SOCK_RAW)
            for size in [*range(1, 130)] * 4:
                data = bytearray(draw.randbytes(130))
                data[0] = draw.choice([0x40, 0x45, 0x45, 0x4F, 0x60])
                data[6] = data[9] = draw.choice([1, 6, 17])
                raw.sendto(data[:size], ("wire", 0x0800))
    assert_same_keys(rig)


def test_the_known_delay_and_both_kinds_of_drop_show(rig, logger):
    rig.fate = lambda data: {3: "model", 7: "host", 8: "host"}.get(data[-1], "pass")
    rig.watch()
    began = time.monotonic()
    with rig.forwarding():
        rig.send(numbered(30))
    took_s = time.monotonic() - began
    log, back = rig.agent.stop()
    assert (log.name, len(log), len(back)) == ("n1 > n2", 30, 0)
    assert np.flatnonzero(np.isnan(log.received_s)).tolist() == [3, 7, 8]
    assert np.flatnonzero(log.model_dropped).tolist() == [3]
    delays_s = log.received_s - log.sent_s
    assert rig.delay_s <= np.nanmin(delays_s) <= np.nanmax(delays_s) < took_s
    assert set(log.size_bytes) == {32}
    assert bool(log.warnings) == (logger == "sockets")


@pytest.mark.parametrize(
    ("family", "host", "option"),
    [
        (socket.AF_INET, "10.9.0.2", (socket.IPPROTO_IP, socket.IP_TOS)),
        (socket.AF_INET6, "fd09::2", (socket.IPPROTO_IPV6, socket.IPV6_TCLASS)),
    ],
)
def test_marks_that_the_forwarder_adds_or_wipes_show(rig, logger, family, host, option):
    """Packet n is sent with the ECN field n % 4, of which 3 is CE, beside a DSCP of all ones."""
    rig.alter = lambda data: {2: with_ce(data), 7: data[:1] + b"\0" + data[2:]}.get(data[-1], data)
    rig.watch()
    with rig.forwarding():
        rig.socket(1, family, socket.SOCK_DGRAM).bind((host, 9))
        sender = rig.socket(0, family, socket.SOCK_DGRAM)
        for number, payload in enumerate(numbered(12)):
            sender.setsockopt(*option, 0xFC | number % 4)
            sender.sendto(payload, (host, 9))
    log = rig.agent.stop()[0]
    assert np.flatnonzero(log.expected_ce).tolist() == [3, 7, 11]
    assert np.flatnonzero(log.received_ce).tolist() == [2, 3, 11]
    link = judge([log]).links[0]
    assert (link.faithful, link.missed_marks, link.extra_marks) == (False, 1, 1)


def test_a_stopped_forwarder_shows(rig, logger, monkeypatch):
    rig.watch()
    looks_at_ns = time.monotonic_ns() + 200_000_000
    with monkeypatch.context() as patch:  # on a later look, the packets would be overdue and count as lost
        patch.setattr(agent, "time", SimpleNamespace(monotonic_ns=lambda: looks_at_ns))
        rig.send(numbered(5))
        time.sleep(0.2)
        assert len(rig.agent.snapshot()[0]) == 0
    with rig.forwarding():
        pass
    log = rig.agent.stop()[0]
    assert len(log) == 5
    assert np.all(log.received_s - log.sent_s - log.expected_s >= 0.2)


def test_an_overrun_is_not_loss(rig, logger, monkeypatch):
    monkeypatch.setattr(ebpf, "RING_BYTES", 1 << 16)
    monkeypatch.setattr(sockets, "MAX_FRAMES", 256)
    rig.watch()
    with rig.agent._lock, rig.forwarding():
        rig.send(numbered(1500))
    rig.agent.snapshot()
    with rig.forwarding():
        rig.socket(0, socket.AF_INET, socket.SOCK_DGRAM).sendto(b"last", ("10.9.0.2", 9))
    log = rig.agent.stop()[0]
    assert 200 < len(log) < 1500
    assert not np.isnan(log.received_s).any()
    assert "overran" in log.warnings[-1]


def test_a_long_run_thins_both_ends_alike(rig, monkeypatch):
    monkeypatch.setattr(agent, "MAX_BYTES", 72 * 400)
    rig.watch()
    with rig.forwarding():
        rig.send(numbered(2500))
    log = rig.agent.stop()[0]
    assert log.sample_every == 8
    assert len(log) == sum(packet_key(data) % 8 == 0 for data in rig.read[0])
    assert not np.isnan(log.received_s).any()


def test_nothing_stays_open_or_attached(rig, logger):
    before = len(list(Path("/proc/self/fd").iterdir()))
    rig.watch()
    rig.agent.stop()
    assert len(list(Path("/proc/self/fd").iterdir())) == before


def test_older_kernels_get_clsact_and_lose_it_again(rig, need_tool, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EINVAL, "no TCX")

    def qdiscs():
        command = [need_tool("tc"), "qdisc"]
        return in_namespace(rig.ends[0].namespace_fd, lambda: subprocess.check_output(command, text=True))

    monkeypatch.setattr(bpf.Hooks, "_by_link", refuse)
    rig.watch()
    assert "clsact" in qdiscs()
    with rig.forwarding():
        rig.send(numbered(5))
    log = rig.agent.stop()[0]
    assert (log.logger, np.isfinite(log.received_s).sum()) == ("ebpf", 5)
    assert "clsact" not in qdiscs()


def test_a_refusal_of_ebpf_falls_back_and_says_so(rig, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, os.strerror(errno.EPERM))

    monkeypatch.setattr(bpf, "load_program", refuse)
    rig.watch()
    log = rig.agent.stop()[0]
    assert log.logger == "sockets"
    assert "not permitted" in log.warnings[0]


def test_a_flood_thins_its_own_wire_at_the_source(rig, logger, monkeypatch):
    monkeypatch.setattr(agent, "WIRE_SAMPLES_PER_S", 200)
    rig.watch()
    with rig.forwarding():
        rig.send(numbered(1000))
    flooded, quiet = (log.sample_every for log in rig.agent.snapshot())
    assert (flooded > 1, quiet) == (True, 1)
    assert list(bytes(rig.agent.sample_bits)) == [flooded.bit_length() - 1, 0]
    with rig.agent._lock:
        with rig.forwarding():
            sender = rig.socket(0, socket.AF_INET, socket.SOCK_DGRAM)
            for payload in numbered(1000):
                sender.sendto(payload, ("10.9.0.2", 9))
        stamped = rig.agent._logger.drain()[0]["key"].tolist()
    wanted = [key for key in map(packet_key, rig.read[0][1000:]) if key % flooded == 0]
    assert sorted(stamped) == sorted(2 * wanted)


def test_a_log_knows_its_link_and_a_fast_idle_one_is_not_thinned():
    end = End("a", -1, -1, "none")
    link = Link(Scheduler(), Queue(500 * 125_000.0, burst_bytes=3000.0), 0.01)
    log = agent.Agent([Wire(end, end, [link], rate_limit=(500, 3000))]).stop()[0]
    assert (log.sample_every, log.rate_mbps, log.burst_bytes) == (1, pytest.approx(500), 3000)


def test_the_program_is_far_below_the_verifier_s_limit(need_root):
    """Past a million steps the kernel answers E2BIG, "Argument list too long"."""
    shapes = (bpf.PROGRAM_ARRAY, 4, 4, 1), (bpf.RING_BUFFER, 0, 0, 1 << 16), (bpf.ARRAY, 4, 8, 1)
    fds = [bpf.create_map(*shape) for shape in shapes]
    fds.append(bpf.load_program(programs.stamper(*fds)))
    facts = Path(f"/proc/self/fdinfo/{fds[-1]}").read_text()
    for fd in fds:
        os.close(fd)
    assert int(facts.split("verified_insns:")[1].split()[0]) < 50_000


def test_the_agent_reads_what_the_data_plane_writes():
    assert np.frombuffer(EXPECTATION.pack(1, 2, 3, 0.5), EXPECTED).tolist() == [(1, 2, 3, 0.5)]
    assert int(MARKED) == wire.MARKED


def test_the_limit_on_locked_memory_is_raised_for_kernels_before_5_11(rig):
    soft, hard = resource.getrlimit(resource.RLIMIT_MEMLOCK)
    rig.undo.callback(resource.setrlimit, resource.RLIMIT_MEMLOCK, (soft, hard))
    resource.setrlimit(resource.RLIMIT_MEMLOCK, (0, hard))
    rig.watch()
    assert resource.getrlimit(resource.RLIMIT_MEMLOCK)[0] in (hard, resource.RLIM_INFINITY)
