"""ECN marks, from the records of both ends to the verdict."""

import numpy as np
import pytest

from nettwin._emulate.fidelity.join import EXPECTED, STAMP, EndTable, join
from nettwin._emulate.fidelity.judge import judge
from nettwin._emulate.fidelity.thresholds import COARSE

CE = 1 << 63
COUNT = 2000


def table(stamps, records=()):
    return EndTable("node", np.array(stamps, STAMP), np.array(list(records), EXPECTED), "clock", 0, 10**11)


def run(*, sent=(), model=(), arrived=(), lost=(), key=lambda n: n):
    """A packet every 10 ms takes 20 ms. The first three say which packets are marked at each place."""
    numbers = range(COUNT)
    entry = table(
        [(0, 100, key(n) | CE * (n in sent), n * 10**7) for n in numbers],
        [(0, 0, key(n) | CE * (n in model), 0.02) for n in numbers],
    )
    exit = table([(1, 100, key(n) | CE * (n in arrived), (n + 2) * 10**7) for n in numbers if n not in lost])
    return join(entry, exit)


def counts(log):
    link = judge([log]).to_dict()["links"][0]
    return link["faithful"], link["expected_marks"], link["missed_marks"], link["extra_marks"]


@pytest.mark.parametrize(
    ("marks", "found"),
    [
        ({}, (True, 0, 0, 0)),
        ({"model": {5, 9}, "arrived": {5, 9}}, (True, 2, 0, 0)),
        ({"model": {5, 9}, "arrived": {5}}, (False, 2, 1, 0)),
        ({"arrived": {7}}, (False, 0, 0, 1)),
        ({"model": {5}, "arrived": {6}}, (False, 1, 1, 1)),
        ({"sent": {5}, "arrived": {5}}, (True, 1, 0, 0)),
        ({"sent": {5}}, (False, 1, 1, 0)),
        ({"model": {5, 9}, "arrived": {9}, "lost": {5}}, (True, 1, 0, 0)),
    ],
)
def test_a_packet_arrives_marked_only_if_the_model_marked_it_or_it_was_sent_so(marks, found):
    log = run(**marks)
    assert len(log) == COUNT
    assert counts(log) == found


def test_one_wrong_mark_fails_even_the_coarse_preset_and_is_named():
    assert judge([run(model={5, 9}, arrived={5, 6})], COARSE).reasons == (
        "node > node: 1 of 2 packets marked CE arrived without the mark",
        "node > node: 1 of 2,000 packets arrived marked CE that the model did not mark",
    )


def test_the_loss_of_one_of_two_equal_packets_does_not_move_the_other_s_mark():
    log = run(model={6, 9}, arrived={6, 9}, lost={5}, key=lambda n: 5 if n == 6 else n)
    assert counts(log) == (True, 1, 0, 0)


def test_a_mark_is_taken_from_the_record_that_settles_a_packet():
    """The second packet overtakes the first, which is then marked."""
    records = [(0, 1, 7, np.inf), (0, 2, 8, np.inf), (0, 2, 8, 0.5), (0, 1, 7 | CE, 2.0)]
    entry = table([(0, 100, 7, 10**9), (0, 100, 8, 2 * 10**9)], records)
    log = join(entry, table([(1, 100, 8, 25 * 10**8), (1, 100, 7 | CE, 3 * 10**9)]))
    assert log.expected_s.tolist() == [2.0, 0.5]
    assert log.expected_ce.tolist() == log.received_ce.tolist() == [True, False]
