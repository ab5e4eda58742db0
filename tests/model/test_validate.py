"""Each refusal of a twin names the field at fault."""

import math

import pytest
from msgspec.structs import replace

from nettwin import (
    Aqm,
    CrossFlow,
    DelaySeries,
    Hop,
    Hosts,
    InputError,
    Link,
    Policer,
    RateProcess,
    RateSeries,
    ShortFlows,
    Slots,
    Spells,
    Twin,
)
from nettwin._model.twin.effort import check_effort
from nettwin._model.twin.model import Alternative, DelayModel
from nettwin._model.twin.validate import check_twin

MODEL = DelayModel(0.1, ((-1, 1), (1, -1)), (0.5, 0.5), (0, 0), ((1,), (2,)))
LINK = Link(10, 5)
BAD_LINKS = [
    ({"rate_mbps": 0}, "rate_mbps is 0"),
    ({"delay_ms": -1}, "delay_ms is -1"),
    ({"buffer_bytes": 10}, "buffer_bytes is 10"),
    ({"buffer_packets": 0}, "buffer_packets is 0"),
    ({"loss_rate": 2}, "loss_rate is 2"),
    ({"burst_bytes": -1}, "burst_bytes is -1"),
    ({"policer": Policer(0, 9000)}, "policer.rate_mbps is 0"),
    ({"policer": Policer(1, 10)}, "policer.burst_bytes is 10"),
    ({"rate_series": RateSeries(0, (10,))}, "rate_series.step_s is 0"),
    ({"rate_series": RateSeries(1, ())}, "rate_series.mbps: its length is 0"),
    ({"rate_series": RateSeries(1e6, (10, 10, 10))}, "rate_series: its span"),
    ({"rate_series": RateSeries(1, (21, -1))}, "rate_series.mbps[1] is -1"),
    ({"rate_series": RateSeries(1, (0,))}, "rate_series: its mean is 0"),
    ({"rate_series": RateSeries(1, (4,))}, "rate_mbps must be the mean"),
    ({"delay_model": replace(MODEL, generator=())}, "delay_model: its number of states"),
    ({"delay_model": replace(MODEL, interval_s=0)}, "delay_model.interval_s is 0"),
    ({"delay_model": replace(MODEL, start=(1,))}, "delay_model: its parts disagree"),
    ({"delay_model": replace(MODEL, generator=((1, -1), (1, -1)))}, "delay_model.generator[0][0] is 1"),
    ({"delay_model": replace(MODEL, generator=((-1, 2), (1, -1)))}, "delay_model.generator[0] must sum"),
    ({"delay_model": replace(MODEL, start=(2, -1))}, "delay_model.start[0] is 2"),
    ({"delay_model": replace(MODEL, start=(0.1, 0.1))}, "delay_model.start: its sum"),
    ({"delay_model": replace(MODEL, loss_rates=(0, 2))}, "delay_model.loss_rates[1] is 2"),
    ({"delay_model": replace(MODEL, delays_ms=((), (1,)))}, "delay_model.delays_ms[0]: its length"),
    ({"delay_model": replace(MODEL, delays_ms=((1,), (-1,)))}, "delay_model.delays_ms[1] must all"),
    ({"queue": "sfq"}, "queue is 'sfq'; choose from fifo, codel"),
    ({"ecn": True}, "ecn needs a queue that marks"),
    ({"aqm": Aqm(target_ms=5)}, "aqm.target_ms is not a setting of fifo"),
    ({"queue": "red", "aqm": Aqm(interval_ms=5)}, "aqm.interval_ms is not a setting of red"),
    ({"queue": "pie", "aqm": Aqm(weight=0.1)}, "aqm.weight is not a setting of pie"),
    ({"queue": "codel", "aqm": Aqm(target_ms=0)}, "aqm.target_ms is 0"),
    ({"queue": "cake", "aqm": Aqm(interval_ms=0)}, "aqm.interval_ms is 0"),
    ({"queue": "red", "aqm": Aqm(min_bytes=-1)}, "aqm.min_bytes is -1"),
    ({"queue": "red", "aqm": Aqm(max_bytes=0)}, "aqm.max_bytes is 0"),
    ({"queue": "red", "aqm": Aqm(max_probability=2)}, "aqm.max_probability is 2"),
    ({"queue": "red", "aqm": Aqm(weight=1)}, "aqm.weight is 1"),
    ({"queue": "red", "aqm": Aqm(min_bytes=9, max_bytes=9)}, " RED's min_bytes must be below"),
    ({"jitter_ms": math.nan}, "jitter_ms is nan"),
    ({"spell_loss_rate": 2}, "spell_loss_rate is 2"),
    ({"slots": Slots(-1, 2)}, "slots.min_ms is -1"),
    ({"slots": Slots(3, 2)}, "slots.max_ms is 2"),
    ({"slots": Slots(1, 2, 0)}, "slots.packets is 0"),
    ({"rate_process": RateProcess(1, 1), "rate_mbps": None}, "rate_process needs rate_mbps"),
    ({"rate_process": RateProcess(1, 1), "rate_series": RateSeries(1, (10,))}, "rate_process needs"),
    ({"rate_process": RateProcess(4, 1)}, "rate_process.sigma is 4"),
    ({"rate_process": RateProcess(1, 0)}, "rate_process.correlation_s is 0"),
    ({"rate_process": RateProcess(1, 1, 0)}, "rate_process.step_s is 0"),
    ({"delay_series": DelaySeries(0, (1,))}, "delay_series.step_s is 0"),
    ({"delay_series": DelaySeries(1, ())}, "delay_series.ms: its length is 0"),
    ({"delay_series": DelaySeries(1, (math.nan,))}, "delay_series.ms must all"),
    ({"reorder": True}, "reorder needs a delay that varies"),
    ({"outages": Spells()}, "outages: give either"),
    ({"outages": Spells(1)}, "outages: give either"),
    ({"outages": Spells(1, 1, ((0, 1),))}, "outages: give either"),
    ({"outages": Spells(1, 1, period_s=5)}, "outages: give either"),
    ({"loss_spells": Spells(0, 1)}, "loss_spells.mean_gap_s is 0"),
    ({"loss_spells": Spells(1, 0)}, "loss_spells.mean_length_s is 0"),
    ({"outages": Spells(spans_s=((0, 2), (1, 3)))}, "outages.spans_s[1]: its start is 1"),
    ({"outages": Spells(spans_s=((2, 1),))}, "outages.spans_s[0]: its end is 1"),
    ({"outages": Spells(spans_s=((1, 3),), period_s=2)}, "outages.period_s is 2"),
    ({"outages": Spells(spans_s=((0, 2),), period_s=2)}, "outages: its spans leave nothing"),
]
BAD = Link(10, jitter_ms=-1)
BAD_TWINS = [
    ({"duration_s": 0}, "duration_s is 0"),
    ({"packet_bytes": 10}, "packet_bytes is 10"),
    ({"reverse": BAD}, "reverse.jitter_ms"),
    ({"hops": (Hop(LINK), Hop(BAD))}, "hops[1].forward.jitter_ms"),
    ({"hops": (Hop(LINK, BAD),)}, "hops[0].reverse.jitter_ms"),
    ({"hops": (Hop(LINK),) * 65}, "the number of hops is 65"),
    ({"alternatives": (Alternative(BAD),)}, "alternatives[0].forward.jitter_ms"),
    ({"alternatives": (Alternative(LINK),) * 101}, "the number of alternatives"),
    ({"alternatives": (Alternative(LINK, (CrossFlow("reno", -1),)),)}, "alternatives[0].cross_flows[0]"),
    (
        {"alternatives": (Alternative(Link(), (CrossFlow("reno", hop=0),)),)},
        "alternatives[0].cross_flows[0] crosses no",
    ),
    ({"cross_traffic": "replay"}, 'cross_traffic is "replay" but'),
    ({"cross_series": RateSeries(1, (-1,))}, "cross_series.mbps[0]"),
    ({"cross_flows": (CrossFlow("reno"),) * 1001}, "cross_flows has 1,001 flows"),
    ({"cross_flows": (CrossFlow("reno", 2, 1),)}, "cross_flows[0].end_s is 1"),
    ({"cross_flows": (CrossFlow("reno", size_bytes=0),)}, "cross_flows[0].size_bytes is 0"),
    ({"cross_flows": (CrossFlow("reno", rtt_ms=-1),)}, "cross_flows[0].rtt_ms is -1"),
    ({"cross_flows": (CrossFlow("reno", hop=1),)}, "cross_flows[0].hop is 1"),
    ({"cross_flows": (CrossFlow("reno", reverse=True),)}, "cross_flows[0] crosses no link with a rate"),
    ({"short_flows": (ShortFlows(1),) * 1001}, "short_flows: its length"),
    ({"short_flows": (ShortFlows(0),)}, "short_flows[0].mbps is 0"),
    ({"short_flows": (ShortFlows(1, 10),)}, "short_flows[0].mean_bytes is 10"),
    ({"short_flows": (ShortFlows(1, shape=1),)}, "short_flows[0].shape is 1"),
    ({"short_flows": (ShortFlows(1, hop=3),)}, "short_flows[0].hop is 3"),
    ({"hosts": Hosts(100)}, "hosts.receive_window_bytes is 100"),
    ({"hosts": Hosts(None, 100)}, "hosts.send_buffer_bytes is 100"),
]


def refusal(**fields):
    with pytest.raises(InputError) as caught:
        check_twin(Twin(**{"forward": LINK, **fields}), "a.json")
    return str(caught.value)


@pytest.mark.parametrize(("fields", "start"), BAD_LINKS, ids=[start for _, start in BAD_LINKS])
def test_a_bad_link(fields, start):
    assert refusal(forward=replace(LINK, **fields))[len("a.json: forward.") :].startswith(start)


@pytest.mark.parametrize(("fields", "start"), BAD_TWINS, ids=[start for _, start in BAD_TWINS])
def test_a_bad_twin(fields, start):
    assert refusal(**fields).startswith(f"a.json: {start}")


RESTLESS = Link(10, outages=Spells(1e-6, 1e-6))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"hops": (Hop(RESTLESS),)}, "spells"),
        ({"alternatives": (Alternative(RESTLESS),)}, "spells"),
        ({"reverse": Link(loss_spells=Spells(spans_s=((0, 1e-6),), period_s=2e-6))}, "spells"),
        ({"short_flows": (ShortFlows(5, 1000),)}, "mean_bytes"),
    ],
)
def test_a_part_that_would_take_hours(fields, cause):
    check_effort(Twin(LINK, **fields), 1)
    with pytest.raises(InputError, match=cause):
        check_effort(Twin(LINK, **fields), 10_000)
