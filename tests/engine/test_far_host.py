"""Running the receivers ahead of the clock saves events and changes nothing else."""

import numpy as np
import pytest

from nettwin._engine.apps.source import Source
from nettwin._engine.core.log import FlowLog
from nettwin._engine.core.packet import Packet, PacketQueue
from nettwin._model.twin.model import CrossFlow, DelaySeries, Link, RateProcess, Slots, Spells, Twin
from nettwin._sim.path import EnginePath
from nettwin._sim.protocols import cross_protocol

SECONDS = 20.0


def run(twin, cc, run_ahead):
    path, log = EnginePath(twin, 1, SECONDS, run_ahead=run_ahead), FlowLog(1000)
    path.connect(path.route, cross_protocol(cc)(), Source(1500, 0.0, SECONDS), log)
    path.scheduler.run_until(SECONDS)
    return list(log.send_s), list(log.recv_s), path.cross_bytes(SECONDS), path.scheduler.events_fired


@pytest.mark.parametrize("cc", ["cubic", "bbr"])
@pytest.mark.parametrize("mbps", [0.9, 5.0])  # on the slower, delayed ACKs often time out, never in a tie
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


PARTS = [
    *({"queue": queue} for queue in ("codel", "fq_codel", "pie", "red", "cake")),
    {"queue": "fq_codel", "ecn": True, "jitter_ms": 5},
    {"slots": Slots(2, 9)},
    {"delay_series": DelaySeries(0.7, (0, 30))},
    {"outages": Spells(3, 0.4)},
    {"loss_rate": 0.01, "loss_spells": Spells(3, 0.1)},
    {"rate_process": RateProcess(0.5, 1)},
]


@pytest.mark.parametrize("parts", PARTS, ids=lambda parts: str(parts.get("queue", "")) + "+".join(parts))
@pytest.mark.parametrize("back", [False, True])
def test_running_ahead_gives_the_same_packets_with_every_part(parts, back):
    plain, fancy = Link(1, 15, buffer_bytes=45_000), Link(1, 15, buffer_bytes=45_000, **parts)
    links = (plain, fancy) if back else (fancy, plain)
    twin = Twin(*links, duration_s=SECONDS, cross_flows=(CrossFlow("reno", 1, 18),))
    np.testing.assert_equal(run(twin, "cubic", True)[:3], run(twin, "cubic", False)[:3])
