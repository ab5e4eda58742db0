import numpy as np
from numpy import inf, nan
from numpy.testing import assert_allclose

from nettwin._emulate.fidelity.join import EXPECTED, STAMP, EndTable, _match, join
from nettwin._emulate.fidelity.judge import judge
from nettwin._emulate.monitor.store import WireStore


def table(stamps, expected=(), **more):
    """From (key, seconds) pairs. An expectation may have a ticket as its third."""
    return EndTable(
        "node",
        np.array([(0, 100, key, round(at * 1e9)) for key, at in stamps], STAMP),
        np.array([(0, *(ticket or [0]), key, delay) for key, delay, *ticket in expected], EXPECTED),
        **{"clock": "one", "since_ns": 0, "until_ns": 10 * 10**9, **more},
    )


def test_equal_keys_match_in_order_around_a_drop_by_the_model():
    entry = table([(5, 1), (5, 2), (5, 3)], [(5, 0.1), (5, nan), (5, 0.3)])
    log = join(entry, table([(5, 1.1), (5, 3.3)]))
    assert_allclose(log.received_s, [1.1, nan, 3.3])
    assert log.model_dropped.tolist() == [False, True, False]


def test_only_packets_that_are_overdue_or_overtaken_are_lost():
    entry = table([(1, 0.5), (2, 1), (3, 2), (4, 3), (5, 4), (6, 9.9)], [(2, 0.1), (4, 0.1), (6, 0.5)])
    log = join(entry, table([(2, 1.1), (4, 3.1)]))
    assert_allclose(log.sent_s, [1, 2, 3, 4])
    assert_allclose(log.received_s, [1.1, nan, 3.1, nan])


def test_a_data_plane_that_reads_nothing_loses_everything():
    assert_allclose(join(table([(1, 1), (2, 2)]), table([])).received_s, [nan, nan])


def test_a_blind_exit_on_another_clock_excuses_only_what_it_could_have_missed():
    entry = table([(key, key) for key in range(1, 6)], [(key, 0.1) for key in range(1, 6)])
    exit = table([(1, 101), (3, 103), (5, 105)], clock="two", blind_ns=((101 * 10**9, 102 * 10**9),))
    log = join(entry, exit)
    assert_allclose(log.sent_s, [1, 3, 4, 5])
    assert not log.one_clock


def test_missing_expectations_are_not_loss():
    entry = table([(1, 1), (2, 2), (3, 3), (4, 4)], [(1, 0.1), (4, 0.1)])
    log = join(entry, table([(1, 1.1), (2, 2.1), (4, 4.1)]))
    assert_allclose(log.sent_s, [1, 4])
    assert "not recorded" in log.warnings[0]


def test_the_sparser_end_sets_the_sample_and_a_thinned_stall_is_remembered():
    entry, arrivals = table([(1, 1), (2, 2)], [(1, 0.1), (2, 0.1)]), [(1, 1.3), (2, 2.1)]
    whole, thinned = join(entry, table(arrivals)), join(entry, table(arrivals, sample_every=2))
    assert_allclose(thinned.sent_s, [2])
    store = WireStore()
    store.thin(whole)
    assert store.lost_evidence(whole) == ()
    assert "200 ms late" in store.lost_evidence(thinned)[0]


def test_the_nth_of_equal_keys_gets_the_nth_among_thousands():
    keys, others = np.random.default_rng(0).integers(0, 1500, (2, 3000), dtype=np.uint64)
    places = {key: iter(np.flatnonzero(others == key).tolist()) for key in set(keys.tolist())}
    assert _match(keys, others).tolist() == [next(places[key], -1) for key in keys.tolist()]


def test_a_late_fate_finds_its_packet_among_equal_keys():
    """The third is dropped on arrival, before the first two have left the queue."""
    records = [(5, inf, 1), (5, inf, 2), (5, nan), (5, 3.0, 1), (5, 4.0, 2)]
    log = join(table([(5, 1), (5, 2), (5, 3)], records), table([(5, 4), (5, 6)]))
    assert_allclose(log.expected_s, [3, 4, nan])
    assert_allclose(log.received_s, [4, 6, nan])
    assert log.model_order is None


def test_equal_keys_arrive_in_the_models_order():
    records = [(5, inf, 1), (5, inf, 2), (5, 0.5, 2), (5, 3.0, 1)]
    log = join(table([(5, 1), (5, 2)], records), table([(5, 2.5), (5, 4)]))
    assert_allclose(log.received_s, [4, 2.5])
    assert log.model_order[1] < log.model_order[0]


def test_a_packet_that_the_model_still_holds_is_not_lost_when_others_pass_it():
    """Packet 1 is still queued, 2 is due after the end, and the host lost 3."""
    records = [*((key, inf, key) for key in (1, 2, 3, 4)), (3, 0.1, 3), (4, 0.1, 4), (2, 8.5, 2)]
    log = join(table([(1, 1), (2, 2), (3, 9.5), (4, 9.6)], records), table([(4, 9.7)]))
    assert_allclose(log.sent_s, [9.5, 9.6])
    assert (judge([log]).total("host_drops"), log.warnings) == (1, ())


def test_an_arrival_whose_fate_was_never_recorded_is_warned_of():
    log = join(table([(1, 1), (2, 2)], [(1, inf, 1), (2, 0.1)]), table([(1, 1.1), (2, 2.1)]))
    assert_allclose(log.sent_s, [2])
    assert "1 packets are left out" in log.warnings[0]
