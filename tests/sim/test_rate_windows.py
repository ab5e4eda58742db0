import math
import random
from dataclasses import replace

import pytest

from nettwin._errors import InputError
from nettwin._model.network.model import Edge, Flow, Node, RedQueue, Scenario, Topology
from nettwin._model.twin.model import Link
from nettwin._sim.network.run import run_scenario

LINK = Link(rate_mbps=10.0, delay_ms=20.0, buffer_packets=50)
BYTES_PER_S = 1.25e6
RTT_S = 0.04 + 1552 / BYTES_PER_S


def run(flows, links=(LINK,), seconds=30.0, level="rate-window", red=None, seed=1):
    """The nodes of the chain are a, b, c and d."""
    names = "abcd"[: len(links) + 1]
    edges = tuple(Edge(a, b, link, red=red) for a, b, link in zip(names, names[1:], links, strict=False))
    flows = tuple(replace(flow, background=True) for flow in flows)
    return run_scenario(Scenario(Topology(tuple(map(Node, names)), edges), flows, seconds, level), seed)


def rate(result, seconds=30.0):
    return sum(tally.delivered_bytes for tally in result.tallies) / seconds


@pytest.mark.parametrize("red", [None, RedQueue(15_000, 60_000)])
@pytest.mark.parametrize("cc", ["reno", "cubic"])
def test_throughput_and_queue_match_packets_in_far_fewer_events(cc, red):
    flows = [Flow("a", "b", cc, count=2)]
    packets, windows = run(flows, level="packet", red=red), run(flows, red=red)
    assert rate(windows) == pytest.approx(rate(packets), rel=0.05)
    assert windows.queue_bytes[0].mean() == pytest.approx(packets.queue_bytes[0].mean(), rel=0.3)
    assert windows.events * 30 < packets.events


@pytest.mark.parametrize("size", [1, 1500, 15_000, 16_500, 60_000, 150_000, 3_000_000])
@pytest.mark.parametrize("cc", ["reno", "cubic"])
def test_completion_time_matches_packets(cc, size):
    flows = [Flow("a", "b", cc, size_bytes=size)]
    (packets,), (windows,) = run(flows, level="packet").tallies, run(flows).tallies
    assert windows.delivered_bytes == size
    assert windows.completed_at == pytest.approx(packets.completed_at, rel=0.15)


@pytest.mark.parametrize(
    ("limit", "expected"),
    [
        ({"receive_window_bytes": 15_000}, 15_000 / RTT_S),
        ({"rate_mbps": 2.0}, 2.5e5),
        ({"rate_mbps": 0.1}, 1.25e4),
        ({"rate_mbps": 2.0, "cc": "none"}, 2.5e5),
        ({"rate_mbps": 2.0, "start_s": 5.0, "end_s": 20.0}, 1.25e5),
        ({"start_s": 31.0}, 0.0),
    ],
)
def test_limits_set_the_throughput(limit, expected):
    assert rate(run([Flow("a", "b", **limit)])) == pytest.approx(expected, rel=0.02)


def test_a_stream_loses_its_excess_at_the_first_of_two_equal_links():
    result = run([Flow("a", "c", "none", rate_mbps=20.0)], (LINK, LINK))
    (tally,) = result.tallies
    assert tally.lost_bytes / tally.sent_bytes == pytest.approx(0.5, abs=0.005)
    assert tally.delay_byte_s / tally.delivered_bytes == pytest.approx(0.04 + 0.06, rel=0.05)
    assert result.queue_bytes[2].max() < 1500


def test_reno_under_random_loss_follows_the_square_root_law():
    link = Link(rate_mbps=1000.0, delay_ms=20.0, buffer_packets=1000, loss_rate=0.005)
    result = run([Flow("a", "b", "reno", count=10)], (link,))
    assert rate(result) / 10 == pytest.approx(1500 / 0.04 * math.sqrt(1.5 / 0.005), rel=0.2)


def test_short_flows_all_complete_despite_loss_and_few_wait_longer_for_it():
    link = Link(rate_mbps=10.0, delay_ms=20.0, buffer_packets=50, loss_rate=0.02)
    flows = [Flow("a", "b", size_bytes=1500, start_s=n / 100) for n in range(1000)]
    times = [t.completed_at - f.start_s for f, t in zip(flows, run(flows, (link,)).tallies, strict=True)]
    assert max(times) < 20.0
    assert sum(time > 3 * RTT_S for time in times) == pytest.approx(1000 * (1 - 0.98**3), rel=0.4)


@pytest.mark.parametrize("seed", range(30))
def test_bytes_are_conserved_and_no_link_exceeds_its_rate(seed):
    draw = random.Random(seed)
    links = [
        Link(
            rate_mbps=draw.choice([2.0, 10.0, 10.0]),
            delay_ms=draw.uniform(1, 30),
            buffer_packets=draw.choice([5, 30, 100]),
        )
        for _ in range(3)
    ]
    flows = [
        Flow(
            *sorted(draw.sample("abcd", 2)),
            cc=draw.choice(["reno", "cubic"]),
            start_s=draw.uniform(0, 2),
            size_bytes=draw.choice([None, 4000, 300_000]),
            level=draw.choice([None, None, None, "packet"]),
        )
        for _ in range(draw.randint(1, 25))
    ]
    result = run(flows, links, seed=seed)
    for tally in result.tallies:
        assert tally.delivered_bytes >= 0.0
        assert -1.0 < tally.sent_bytes - tally.lost_bytes - tally.delivered_bytes < 6e5
    for name, link in zip("abc", links, strict=True):
        over = [t for f, t in zip(flows, result.tallies, strict=True) if f.src <= name < f.dst]
        assert sum(tally.delivered_bytes for tally in over) <= link.rate_mbps * 125e3 * 30.0


@pytest.mark.parametrize("cc", ["reno", "cubic"])
def test_a_packet_flow_keeps_about_its_share(cc):
    flows = [Flow("a", "b", cc, level="packet"), Flow("a", "b", cc, count=3)]
    result = run(flows, seconds=100.0)
    assert result.tallies[0].delivered_bytes / 100.0 == pytest.approx(BYTES_PER_S / 4, rel=0.3)


def test_a_protocol_without_a_law_is_refused_with_the_remedy():
    with pytest.raises(InputError, match=r"not 'bbr'.*level = \"packet\""):
        run([Flow("a", "b", "bbr")])
