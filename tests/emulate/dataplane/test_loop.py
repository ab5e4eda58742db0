"""The loop, with socket pairs for devices. On the real clock, only lower bounds on time are checked."""

import contextlib
import math
import multiprocessing
import os
import resource
import select
import socket
import struct
import sys
import time

import pytest

if sys.platform != "linux":
    pytest.skip("the data plane needs Linux", allow_module_level=True)

from nettwin._emulate.dataplane.loop import run_plane
from nettwin._emulate.monitor.keys import packet_key
from nettwin._emulate.wire import EXPECTATION, End, Wire
from nettwin._model.twin.model import CrossFlow, Link, RateSeries, Twin
from nettwin._sim.path import EnginePath

SOLICITATION = b"\x60" + bytes(5) + b"\x3a" + bytes(17) + b"\xff\x02" + bytes(22)


def ip(number, size=1000, protocol=17, tcp_flags=0):
    header = struct.pack("!BBHHHBB10x", 0x45, 0, size, number, 0, 64, protocol)
    return (header + bytes(13) + bytes([tcp_flags])).ljust(size, b"\0")


class FakeClock:
    """Stands in for the plane's clock and its epoll. Each wait takes a millisecond, however long the host is.

    It sends each (millisecond, packet) of `script` when that is due, and then tells the plane to stop.
    """

    def __init__(self, script, sender, stop_fd):
        self._script, self._sender, self._stop_fd, self._now_ms = list(script), sender, stop_fd, -1
        self._epoll = epoll = select.epoll()
        self.register, self.unregister, self.close = epoll.register, epoll.unregister, epoll.close

    def install(self):
        time.monotonic, select.epoll = lambda: 1 + self._now_ms / 1e3, lambda: self

    def poll(self, _timeout, most):
        self._now_ms += 1
        while self._script and self._script[0][0] <= self._now_ms:
            self._sender.send(self._script.pop(0)[1])
            if not self._script:
                os.write(self._stop_fd, b"x")
        return self._epoll.poll(0, most)


class Rig:
    """A plane in a child process, between the sockets `near` and `far`. A `script` runs on a fake clock."""

    def __init__(self, twin, watch=None, script=None):
        self.near, near_device = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self.far, far_device = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self.near.settimeout(10)
        self.far.settimeout(10)
        stop_fd, self.stop_fd = os.pipe()
        self.records_fd, records_fd = os.pipe()
        near, far = (End("node", device.fileno(), -1, "tun") for device in (near_device, far_device))
        path = EnginePath(twin, 0)
        wires = [Wire(near, far, path.route.forward, watch), Wire(far, near, path.route.reverse)]

        def child():
            if script:
                FakeClock(script, self.near.dup(), os.dup(self.stop_fd)).install()
            self.near.close()
            self.far.close()
            os.close(self.stop_fd)
            os.close(self.records_fd)
            run_plane(path.scheduler, wires, stop_fd, records_fd, bytes(2))

        self.process = multiprocessing.get_context("fork").Process(target=child)
        self.process.start()
        for descriptor in (stop_fd, records_fd, near_device.detach(), far_device.detach()):
            os.close(descriptor)

    def stop(self):
        os.write(self.stop_fd, b"x")
        return self.records()

    def records(self):
        with open(self.records_fd, "rb", closefd=False) as pipe:
            records = list(EXPECTATION.iter_unpack(pipe.read()))
        assert self.exit_status() == 0
        return records

    def exit_status(self):
        self.process.join(10)
        return self.process.exitcode

    def close(self):
        self.process.kill()
        self.process.join()
        self.near.close()
        self.far.close()
        os.close(self.stop_fd)
        os.close(self.records_fd)


@pytest.fixture
def rig():
    with contextlib.ExitStack() as stack:
        yield lambda link, watch=None, script=None, **twin: stack.enter_context(
            contextlib.closing(Rig(Twin(forward=link, **twin), watch, script))
        )


def test_packets_cross_whole_in_order_and_never_early(rig):
    plane = rig(Link(rate_mbps=0.8, delay_ms=30))
    started = time.monotonic()
    for number in range(5):
        plane.near.send(ip(number))
    for number in range(5):
        assert plane.far.recv(2000) == ip(number)
        assert time.monotonic() - started >= 0.030 + 0.010 * (number + 1)
    plane.far.send(ip(9, 60))
    assert plane.near.recv(2000) == ip(9, 60)
    records = plane.stop()
    assert records[0] == (0, 0, packet_key(ip(0)), pytest.approx(0.040))
    assert records[5:] == [(1, 0, packet_key(ip(9, 60)), pytest.approx(0.030))]


def test_the_models_drops_are_recorded_as_nan(rig):
    burst = [(0, ip(number, 300)) for number in range(4)]
    plane = rig(Link(rate_mbps=0.008, delay_ms=1, buffer_packets=2), script=burst)
    assert [math.isnan(record[3]) for record in plane.records()] == [False, False, True, True]


def test_a_stop_delivers_what_is_under_way_but_not_for_ever(rig):
    plane = rig(Link(rate_mbps=0.008, delay_ms=1))
    plane.near.send(ip(0, 100))
    plane.near.send(ip(1, 60_000))
    plane.stop()
    assert [plane.far.recv(65_535), plane.far.recv(65_535)] == [ip(0, 100), b""]


def test_it_ends_when_a_device_goes(rig):
    plane = rig(Link(delay_ms=1))
    plane.far.close()
    assert plane.exit_status() == 0


def test_a_full_device_loses_packets_and_the_other_direction_goes_on(rig):
    plane = rig(Link(delay_ms=1))
    for number in range(3000):
        plane.near.send(ip(number))
    plane.far.send(ip(1))
    assert plane.near.recv(2000) == ip(1)
    assert len(plane.stop()) == 3001
    assert 0 < len(list(iter(lambda: plane.far.recv(2000), b""))) < 3000


def test_it_does_not_spin_while_idle(rig):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    plane = rig(Link(delay_ms=1))
    plane.near.send(ip(0))
    time.sleep(0.6)
    plane.stop()
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    assert after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime < 0.2


def test_the_clock_starts_at_the_first_packet_that_is_not_chatter(rig):
    link = Link(delay_ms=0, rate_series=RateSeries(0.1, (8.0, *[0.8] * 99)))
    plane = rig(link, script=[(0, SOLICITATION), (300, ip(0))])
    assert plane.far.recv(2000) == ip(0)
    assert plane.records()[1][3] == pytest.approx(0.001)


def test_cross_flows_delay_real_packets(rig):
    link = Link(rate_mbps=10, delay_ms=1, buffer_bytes=125_000)
    script = [(50 * number, ip(number, 100)) for number in range(10)]
    plane = rig(link, script=script, cross_traffic="reactive", cross_flows=(CrossFlow("cubic"),))
    delays_s = [record[3] for record in plane.records() if not math.isnan(record[3])]
    assert delays_s[0] < 0.002
    assert 0.03 < max(delays_s) <= 0.1011


def test_the_watch_sees_only_syns_and_udp(rig):
    seen, told = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with seen, told:
        plane = rig(Link(delay_ms=0), told.send)
        packets = [ip(0, 60, 6, 0x10), ip(1, 60, 6, 0x02), ip(2, 60, 1), b"\x45", ip(3, 60, 17)]
        for packet in packets:
            plane.near.send(packet)
        assert len(plane.stop()) == 5
        told.close()
        assert list(iter(lambda: seen.recv(100), b"")) == [packets[1], packets[4]]


def test_a_stop_waits_out_a_long_propagation_delay(rig):
    plane = rig(Link(delay_ms=1300))
    plane.near.send(ip(0))
    plane.stop()
    assert plane.far.recv(2000) == ip(0)


def test_descriptors_may_be_above_1023(rig):
    if resource.getrlimit(resource.RLIMIT_NOFILE)[0] < 1200:
        pytest.skip("the limit on open files is too low")
    with contextlib.ExitStack() as stack:
        for _ in range(1030):
            stack.callback(os.close, os.open(os.devnull, os.O_RDONLY))
        plane = rig(Link(delay_ms=1))
    plane.near.send(ip(0))
    assert plane.far.recv(2000) == ip(0)


def test_order_holds_while_more_and_more_packets_are_under_way(rig):
    plane, sent, received = rig(Link(rate_mbps=1, delay_ms=0)), 0, []
    for burst in range(2, 12):
        for _ in range(burst):
            plane.near.send(ip(sent, 200))
            sent += 1
        received.append(plane.far.recv(2000))
    received += [plane.far.recv(2000) for _ in range(sent - len(received))]
    assert received == [ip(number, 200) for number in range(sent)]
