"""The loop over links that decide at dequeue, on a fake clock. 1,000 bytes take 1 ms at 8 Mbit/s."""

import mmap
import os
import select
import socket
import struct
import sys
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

if sys.platform != "linux":
    pytest.skip("the data plane needs Linux", allow_module_level=True)

from nettwin._emulate.dataplane import loop
from nettwin._emulate.fidelity.join import EXPECTED, STAMP, EndTable, join
from nettwin._emulate.fidelity.judge import judge
from nettwin._emulate.fidelity.rate_limit import varying_limits
from nettwin._emulate.monitor.keys import packet_key
from nettwin._emulate.wire import BEGAN, End, Wire
from nettwin._model.twin.model import CrossFlow, Hop, Link, RateProcess, RateSeries, Slots, Spells, Twin
from nettwin._sim.path import EnginePath

TICK_MS = 0.125


def udp(number, port=1, tos=0, size=1000):
    return struct.pack("!BBHHHBB10xHH", 0x45, tos, size, number, 0, 64, 17, port, 9).ljust(size, b"\0")


class Bench:
    """The plane's clock and epoll, and the programs at both ends. Each wait takes one tick."""

    def __init__(self, script, near, far, stop_fd):
        self.script, self.near, self.far, self.stop_fd = (
            sorted(script, key=lambda at: at[0]),
            near,
            far,
            stop_fd,
        )
        self.now_ms, self.sent, self.arrived = -TICK_MS, [], []
        self._epoll = epoll = select.epoll()
        self.register, self.unregister, self.close = epoll.register, epoll.unregister, epoll.close

    def collect(self):
        while select.select([self.far], [], [], 0)[0]:
            self.arrived.append((self.now_ms, self.far.recv(2000)))

    def poll(self, _timeout, most):
        self.collect()
        self.now_ms += TICK_MS
        while self.script and self.script[0][0] <= self.now_ms:
            self.sent.append((self.now_ms, self.script.pop(0)[1]))
            self.near.send(self.sent[-1][1])
            if not self.script:
                os.write(self.stop_fd, b"x")
        return self._epoll.poll(0, most)


def table(packets, records, until_ms):
    rows = [(0, len(data), packet_key(data) | (data[1] == 3) << 63, round(ms * 1e6)) for ms, data in packets]
    stamps = np.array(rows, STAMP)
    return EndTable("node", stamps, np.frombuffer(records, EXPECTED), "clock", 0, round(until_ms * 1e6))


@pytest.fixture
def play(monkeypatch, tmp_path):
    """Send each (millisecond, packet). Gives what arrived, by number, and the monitor's log.

    The monitor believes that the link is `described`, and sees each arrival as `spoil` leaves it.
    """

    def run(twin, script, described=None, spoil=lambda data: data):
        (near, entry), (far, exit), (stopper, stop) = (
            socket.socketpair(type=socket.SOCK_SEQPACKET) for _ in range(3)
        )
        path, began = EnginePath(twin, 0), mmap.mmap(-1, BEGAN.size)
        believed = EnginePath(described or twin, 0)
        limits = varying_limits([believed.drawn[link] for link in believed.route.forward])
        wire = Wire(*(End("node", end.fileno(), -1, "tun") for end in (entry, exit)), path.route.forward)
        with near, entry, far, exit, stopper, stop, (tmp_path / "records").open("wb") as records:
            bench = Bench(script, near, far, stopper.fileno())
            with monkeypatch.context() as patch:
                patch.setattr(time, "monotonic", lambda: 1 + bench.now_ms / 1e3)
                patch.setattr(select, "epoll", lambda: bench)
                loop.run_plane(path.scheduler, [wire], stop.fileno(), records.fileno(), bytes(1), began)
            bench.collect()
        recorded = (tmp_path / "records").read_bytes()
        began_ns = round((BEGAN.unpack_from(began)[0] - 1) * 1e9)
        entered = replace(table(bench.sent, recorded, bench.now_ms), began_ns=began_ns)
        left = table([(ms, spoil(data)) for ms, data in bench.arrived], b"", bench.now_ms)
        log = join(entered, left, varying_limits=limits)
        packets = {int.from_bytes(data[4:6]): data for _, data in bench.arrived}
        at_ms = {int.from_bytes(data[4:6]): ms for ms, data in bench.arrived}
        return SimpleNamespace(at_ms=at_ms, packets=packets, log=log, link=judge([log]).links[0])

    return run


def on_time(*times_ms):
    return pytest.approx(dict(enumerate(times_ms)), abs=1.01 * TICK_MS)


def test_two_hops_add_up(play):
    twin = Twin(Link(8, 3), hops=(Hop(Link(4, 0.5)),))
    assert play(twin, [(0, udp(number)) for number in range(3)]).at_ms == on_time(6.5, 8.5, 10.5)


def test_a_sparse_flow_passes_a_backlog(play):
    run = play(
        Twin(Link(8, 5, queue="fq_codel")), [*((0, udp(n)) for n in range(30)), (10.5, udp(30, port=2))]
    )
    assert run.at_ms == on_time(*range(6, 17), *range(18, 37), 17)
    assert (run.link.faithful, run.link.reordered) == (True, 0)


def test_an_outage_counts_from_the_first_packet_and_fills_the_queue(play):
    link = Link(8, 2, buffer_packets=2, outages=Spells(spans_s=((0.01, 0.05),)))
    run = play(Twin(link), [(100 + 15 * number, udp(number)) for number in range(4)])
    assert run.at_ms == on_time(103, 153, 154)
    assert run.log.model_dropped.tolist() == [False, False, False, True]


def test_packets_that_an_outage_holds_at_the_end_are_not_lost(play):
    link = Link(8, 2, outages=Spells(spans_s=((0.01, 60.0),)))
    run = play(Twin(link), [(15 * number, udp(number)) for number in range(4)])
    assert (list(run.at_ms), len(run.log), run.link.host_drops) == ([0], 1, 0)


@pytest.mark.parametrize("ect", [0, 1, 2])
def test_codel_marks_what_allows_it_and_drops_the_rest(play, ect):
    """The delay passes 5 ms at 11 ms, so RFC 8289 acts an interval later, and again after one more."""
    run = play(Twin(Link(8, 1, queue="codel", ecn=True)), [(n / 2, udp(n, tos=ect)) for n in range(250)])
    marked = [number for number, data in run.packets.items() if data[1] == 3]
    dropped = [number for number in range(250) if number not in run.packets]
    assert (marked if ect else dropped) == pytest.approx([110, 211], abs=2)
    assert (dropped if ect else marked) == []
    assert (run.link.faithful, run.link.model_drops, run.link.host_drops) == (True, len(dropped), 0)
    assert run.link.expected_marks == (2 if ect else 0)


@pytest.mark.parametrize(("tos", "missed", "extra"), [(2, 2, 0), (3, 0, 248)])
def test_a_wire_that_rewrites_the_ecn_field_fails(play, tos, missed, extra):
    """CoDel marks two of these packets, as above."""
    twin, script = Twin(Link(8, 1, queue="codel", ecn=True)), [(n / 2, udp(n, tos=2)) for n in range(250)]
    link = play(twin, script, spoil=lambda data: bytes([data[0], tos]) + data[2:]).link
    assert (link.faithful, link.missed_marks, link.extra_marks) == (False, missed, extra)


@pytest.mark.parametrize("queue", ["fifo", "codel"])
def test_a_packet_that_comes_marked_stays_marked(play, queue):
    link = play(Twin(Link(8, 1, queue=queue)), [(2 * n, udp(n, tos=3 * (n % 2))) for n in range(20)]).link
    assert (link.faithful, link.expected_marks) == (True, 10)


def stepping(*mbps):
    return Twin(Link(sum(mbps) / len(mbps), 5, 10_000, rate_series=RateSeries(0.25, mbps)))


def wandering(mean_mbps):
    return Twin(Link(mean_mbps, 5, 10_000, rate_process=RateProcess(0.5, 0.2, 0.02)))


@pytest.mark.parametrize(
    ("described", "faulty"), [(stepping(1, 3, 9), stepping(3, 3, 9)), (wandering(2), wandering(2.5))]
)
def test_an_engine_that_outruns_a_varying_rate_fails_though_every_packet_is_on_time(play, described, faulty):
    """8 Mbit/s are offered for 0.4 s, after a wait that is no part of the series."""
    script = [(150 + n, udp(n)) for n in range(400)]
    right = play(described, script)
    assert right.link.faithful is True
    assert right.log.varying_limits[0].start_s == pytest.approx(0.155)
    (reason,) = play(faulty, script, described).link.reasons
    assert "more than its varying rate" in reason


@pytest.mark.parametrize("reorder", [False, True])
def test_jitter_keeps_order_unless_asked(play, reorder):
    run = play(Twin(Link(None, 10, jitter_ms=5, reorder=reorder)), [(n, udp(n)) for n in range(100)])
    delays_ms = [ms - number for number, ms in run.at_ms.items()]
    assert sorted(run.at_ms) == list(range(100))
    assert (list(run.at_ms) != list(range(100))) == reorder
    assert 5 <= min(delays_ms) < 9 and 14 < max(delays_ms) <= 15 + TICK_MS


RIVAL = {"cross_flows": (CrossFlow("cubic"),)}
REPLAY = {"cross_series": RateSeries(1.0, (4.0,))}
RADIO = Link(8, 3, 20_000, jitter_ms=2, slots=Slots(1, 4), rate_process=RateProcess(0.3, 0.5))


@pytest.mark.parametrize(
    "twin",
    [
        *(
            Twin(Link(8, 0, 30_000, queue=kind), **RIVAL)
            for kind in ("codel", "fq_codel", "pie", "red", "cake")
        ),
        Twin(Link(8, 4, 30_000, queue="fq_codel"), **REPLAY),
        Twin(Link(8, 4, 30_000, jitter_ms=3, reorder=True), hops=(Hop(Link(6, 1, queue="pie")),), **RIVAL),
        Twin(Link(8, 4, 30_000, queue="cake"), cross_flows=(CrossFlow("cubic", rtt_ms=30),)),
        Twin(RADIO, hops=(Hop(Link(None, 2, loss_rate=0.1)),)),
    ],
)
def test_every_packet_is_written_in_the_tick_that_the_model_named(play, twin):
    run = play(twin, [(1.5 * number, udp(number, port=number % 3)) for number in range(200)])
    late_ms = (run.log.received_s - run.log.sent_s - run.log.expected_s)[~run.log.model_dropped] * 1e3
    assert len(run.log) == 200 and len(late_ms) == len(run.at_ms) > 50
    assert late_ms.min() > -1e-6 and late_ms.max() < 1.01 * TICK_MS
    assert (run.link.faithful, run.link.reordered) == (True, 0)


def test_replayed_traffic_goes_through_the_qdisc_during_a_lull(play):
    """It takes half of the link, so a packet waits for at most one of its 1,500 bytes."""
    run = play(Twin(Link(8, 1, queue="codel"), **REPLAY), [(0, udp(0)), (300, udp(1))])
    assert 302 <= run.at_ms[1] <= 303.5 + TICK_MS
