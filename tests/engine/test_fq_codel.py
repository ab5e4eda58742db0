"""FQ-CoDel against RFC 8290."""

import pytest

from nettwin._engine.qdisc.fq_codel import FqCodel


def fq_codel(limit=0):
    return FqCodel(0.0, limit, False, 0.005, 0.1)


def flows(packets):
    return [packet.flow for packet in packets if packet]


def test_a_new_flow_goes_first_but_only_for_a_quantum(bench):
    queue = bench(fq_codel())
    queue.put(9, 1), queue.put(9, 2), queue.take(4), queue.put(9, 3)
    served = flows(queue.take(7))
    assert served[0] == 3
    assert sorted(served[1:]) == [1, 1, 2, 2, 3, 3]


def test_flows_get_equal_bytes_whatever_their_packets(bench):
    queue = bench(fq_codel())
    queue.put(200, 1), queue.put(1000, 2, 200.0), queue.put(400, 3, 700.0)
    served = queue.take(800)
    sizes = [sum(packet.size for packet in served if packet.flow == flow) for flow in (1, 2, 3)]
    assert max(sizes) - min(sizes) <= 2 * 1500


@pytest.mark.parametrize(("fat", "dropped"), [(20, 10), (200, 64)])
def test_overflow_takes_half_the_fattest_queue_from_its_head_up_to_64(bench, fat, dropped):
    queue = bench(fq_codel(fat + 30))
    queue.put(fat, 1), queue.put(31, 2, 100.0)
    served = [packet.number for packet in queue.take(300) if packet]
    assert sorted(served) == list(range(dropped, fat + 31))


def test_a_flow_that_empties_does_not_come_back_as_new_to_starve_the_others(bench):
    queue = bench(fq_codel())
    queue.put(9, 1), queue.put(9, 2), queue.put(9, 3), queue.take(4), queue.put(1, 4, 100.0)
    assert flows(queue.take(2))[0] == 4
    queue.put(1, 4, 100.0)
    assert flows(queue.take(4)).index(4) > 0


def test_only_the_flow_with_a_standing_queue_loses_packets(bench):
    queue, served = bench(fq_codel()), []
    queue.put(1000, 1)
    for queue.ms in range(0, 400, 2):
        queue.put(1, 2, 100.0)
        served += flows(queue.take(3))
    assert served.count(2) >= 199
    assert queue.qdisc.dropped_packets == 5  # at 106 ms, and then by the control law
