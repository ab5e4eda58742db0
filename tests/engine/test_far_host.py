"""Running the receivers ahead of the clock saves events and changes nothing else."""

import numpy as np
import pytest

from nettwin._engine.apps.source import Source
from nettwin._engine.core.log import FlowLog
from nettwin._engine.core.packet import Packet, PacketQueue
from nettwin._model.twin.model import CrossFlow, Link, Twin
from nettwin._sim.path import EnginePath
from nettwin._sim.protocols import cross_protocol

SECONDS = 20.0


def run(twin, cc, run_ahead):
    path, log = EnginePath(twin, 1, SECONDS, run_ahead=run_ahead), FlowLog(1000)
    path.connect(path.route, cross_protocol(cc)(), Source(1500, 0.0, SECONDS), log)
    path.scheduler.run_until(SECONDS)
    return list(log.send_s), list(log.recv_s), path.cross_bytes(SECONDS), path.scheduler.events_fired


@pytest.mark.parametrize("cc", ["cubic", "bbr"])
@pytest.mark.parametrize("mbps", [0.9, 5.0])  # on the slower link, delayed ACKs often time out
def test_running_ahead_gives_the_same_packets_in_fewer_events(cc, mbps):
    twin = Twin(
        Link(mbps, 15, buffer_packets=20),
        reverse=Link(0.2, 15, buffer_packets=10),
        duration_s=SECONDS,
        cross_traffic="reactive",
        cross_flows=(CrossFlow("reno", 1, 18), CrossFlow("cubic", 3, 19)),
    )
    *plain, plain_events = run(twin, cc, False)
    *ahead, ahead_events = run(twin, cc, True)
    np.testing.assert_equal(ahead, plain)
    assert ahead_events < 0.8 * plain_events


def test_a_packet_queue_keeps_its_order_when_it_grows_while_wrapped():
    queue, sizes = PacketQueue(), []
    for size in range(100):
        queue.push(Packet(size))
        if size % 3 == 2:
            sizes.append(queue.pop().size)
    while queue.count:
        sizes.append(queue.pop().size)
    assert sizes == list(range(100))
