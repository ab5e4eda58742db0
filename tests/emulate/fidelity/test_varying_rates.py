"""Made-up logs against a rate that varies. A packet of 1,250 bytes takes 10 ms at 1 Mbit/s."""

from dataclasses import replace

import numpy as np
import pytest

from nettwin._emulate.fidelity.judge import judge
from nettwin._emulate.fidelity.link_log import LinkLog
from nettwin._emulate.fidelity.varying_limit import VaryingLimit

LIMIT = VaryingLimit(2.0, (8.0, 2.0), start_s=100.02)


def carrying(*mbps, limit=LIMIT, **fields):
    """Each rate for 2 s in turn, from 100 s. Every packet takes the 20 ms that the engine gave it."""
    steps = [2 * step + np.arange(0, 2, 0.01 / rate) for step, rate in enumerate(mbps)]
    sent = 100 + np.concatenate(steps)
    columns = sent, sent + 0.02, np.full(len(sent), 0.02), sent < 0, np.full(len(sent), 1250, np.int32)
    return LinkLog("a", "b", *columns, varying_limits=(limit,), **fields)


@pytest.mark.parametrize(
    ("mbps", "faithful"),
    [
        ((8, 2, 8, 2), True),
        ((1, 1, 1, 1), True),
        ((8, 2.06, 8, 2), True),  # within 2 % and 30 ms
        ((8, 2.2, 8, 2), False),
        ((8, 2, 8.6, 2), False),
        ((8, 2, 8, 8), False),  # the series starts again
        ((5, 5, 5, 5), False),  # its mean
        ((2, 8, 2, 8), False),  # its rates, at the wrong times
    ],
)
def test_each_second_is_held_against_the_rate_of_that_time(mbps, faithful):
    assert judge([carrying(*mbps)]).faithful is faithful


def test_the_reason_gives_the_time_and_both_rates():
    log = carrying(1, 1)
    sizes = np.where((log.sent_s > 102.495) & (log.sent_s < 103.495), 5000, 1).astype(np.int32)
    (reason,) = judge([replace(log, size_bytes=sizes)]).reasons
    assert reason.startswith("a > b: from 2.5")
    assert reason.endswith(
        "it carried 4.00 Mbit/s, more than its varying rate, which averaged 2.00 Mbit/s then"
    )


def test_a_burst_and_a_spread_of_delays_are_allowed_for():
    """A second at 3 Mbit/s has 125,000 bytes more than one at 2, and takes half a second longer to send."""
    for more, faithful in (
        ({"burst_bytes": 125_000}, True),
        ({"burst_bytes": 100_000}, False),
        ({"spread_s": 0.5}, True),
        ({"spread_s": 0.4}, False),
    ):
        assert judge([carrying(8, 3, limit=replace(LIMIT, **more))]).faithful is faithful


@pytest.mark.parametrize(("mbps", "faithful"), [((8, 2), True), ((8, 4), False)])
def test_the_far_clock_need_not_agree(mbps, faithful):
    log = carrying(*mbps, one_clock=False)
    link = judge([replace(log, received_s=log.received_s + 7)]).links[0]
    assert (not link.reasons) is faithful


def test_a_sample_stands_for_all_packets():
    limit = replace(LIMIT, mbps=(80.0, 20.0))
    assert judge([carrying(8, 2, limit=limit, sample_every=10)]).faithful is True
    assert judge([carrying(8, 4, limit=limit, sample_every=10)]).faithful is False


def test_a_log_keeps_only_the_steps_of_its_run():
    limit = VaryingLimit(1.0, tuple(map(float, range(100))), start_s=0.25)
    assert limit.in_run(10.0, 13.0) == VaryingLimit(1.0, (0.0, 1.0, 2.0, 3.0, 4.0), start_s=10.25)
