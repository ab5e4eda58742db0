import gc
import sys

import pytest

if sys.platform != "linux":
    pytest.skip("the data plane needs Linux", allow_module_level=True)

from nettwin._emulate.dataplane.delay_line import MOST_HELD_BYTES, BufferPool, DelayLine
from nettwin._emulate.dataplane.expectations import Expectations
from nettwin._emulate.dataplane.transit import Transit
from nettwin._emulate.wire import End, Wire
from nettwin._engine.core.events import Scheduler
from nettwin._engine.transport.sender import Sender
from nettwin._model.twin.model import CrossFlow, Link, Spells, Twin
from nettwin._sim.path import EnginePath


def test_cross_flows_repeat_and_finished_ones_are_freed():
    link = Link(rate_mbps=1, delay_ms=5, buffer_packets=10)
    flows = (CrossFlow("cubic", 1.0, 2.0),)
    path = EnginePath(Twin(forward=link, duration_s=4.0, cross_traffic="reactive", cross_flows=flows), 0)
    carried = []
    for now in (800.0, 801.0, 802.0):
        path.scheduler.run_until(now)
        carried.append(path.route.forward[0].carried_bytes)
    assert carried[1] == carried[0]
    assert carried[2] - carried[1] == pytest.approx(125_000, rel=0.25)
    gc.collect()
    assert sum(isinstance(thing, Sender) for thing in gc.get_objects()) < 20


def test_an_unlimited_buffer_holds_bounded_memory_and_spares_other_wires():
    path = EnginePath(Twin(forward=Link(rate_mbps=1, delay_ms=5)), 0)
    end, pool, data = End("node", 0, -1, "tun"), BufferPool(2), bytes(60_000)
    flooded, other = (
        DelayLine(0, Wire(end, end, path.route.forward), pool),
        DelayLine(1, Wire(end, end, path.route.reverse), pool),
    )
    delays_s = [flooded.take(data, 0.0) for _ in range(10_000)]
    assert pool.held_bytes < 1.01 * MOST_HELD_BYTES
    assert delays_s[-1] > 0  # not NaN: the loss is the host's
    other.take(data, 0.0)
    assert path.route.reverse[0].carried_bytes == 60_000


def test_an_outage_holds_bounded_memory_and_gives_it_all_back():
    path = EnginePath(Twin(Link(outages=Spells(spans_s=((0.0, 1.0),)))), 0)
    end, pool, data, written = End("node", 0, -1, "tun"), BufferPool(1), bytes(60_000), []
    pool.write = lambda _descriptor, packet: written.append(packet) or len(packet)
    line = DelayLine(0, Wire(end, end, path.route.forward), pool)
    transit = Transit(path.route.forward, line, Expectations(None, b"", None), Scheduler())
    for _ in range(10_000):
        transit.take(data, 0.0)
    assert MOST_HELD_BYTES < pool.held_bytes < 1.01 * MOST_HELD_BYTES
    path.scheduler.run_until(2.0)
    pool.deliveries.run_until(2.0)
    assert pool.held_bytes == 0
    assert len(written) == pytest.approx(MOST_HELD_BYTES / 60_000, rel=0.01)
