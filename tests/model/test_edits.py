"""A change by `Twin.replace`, in the file or in the object reaches every member, and drops stale claims."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

import nettwin
from nettwin import Aqm, CrossFlow, Hop, Hosts, InputError, Link, Policer, RateSeries, ShortFlows, Twin
from nettwin._model.library.gather import STARTER_FOLDER
from nettwin._model.twin.changes import with_cross_flows
from nettwin._model.twin.edits import reconciled, sealed
from nettwin._model.twin.members import variants
from nettwin._model.twin.model import Alternative, Findings, SelfCheck
from nettwin._model.twin.stale import failed_its_check
from nettwin._trace.metrics import Metrics

METRICS = Metrics(1000, 9.0, 60.0, 0.01)
CHECK = SelfCheck("cubic", METRICS, METRICS, 0.01, 0.02, True)
RENO, BBR = CrossFlow("reno", 1), CrossFlow("bbr")
WARNINGS = ("the rate is only a lower bound: ...", "the buffer is only a lower bound: ...", "clocks drifted")
FITTED = sealed(
    Twin(
        Link(10, 20, buffer_packets=50),
        duration_s=3,
        cross_traffic="none",
        cross_series=RateSeries(1, (1,)),
        alternatives=(
            Alternative(Link(4, 22, queue="pie", aqm=Aqm(30), rate_series=RateSeries(1, (3, 5))), weight=0.5),
            Alternative(
                Link(90, 18, 60_000, policer=Policer(10, 9000)),
                (RENO,),
                0.25,
                Link(5, 18),
                "reactive",
                (ShortFlows(0.1),),
                Hosts(900_000),
            ),
            Alternative(Link(11, 20, buffer_packets=40), cross_traffic="replay"),
        ),
        check=CHECK,
        findings=Findings({"fifo": 0.8, "pie": 0.2}, "link", 40),
        bounds={"rate": "lower", "buffer": "lower"},
        warnings=WARNINGS,
    )
)
OLD = Twin(Link(10, 20, 60_000), alternatives=(Alternative(Link(8, 20, 90_000), (RENO,)),), check=CHECK)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def by_method(twin, **values):
    return twin.replace(**values)


def in_object(twin, **values):
    return reconciled(replace(twin, forward=replace(twin.forward, **values)))


def in_file(twin, **values):
    nettwin.save(twin, "twin.json")
    fields = json.loads(Path("twin.json").read_bytes())
    fields["forward"] |= values
    Path("twin.json").write_text(json.dumps(fields))
    return nettwin.load("twin.json")


def links(twin):
    return [member.forward for member in variants(twin)]


EACH_WAY = pytest.mark.parametrize("change", [by_method, in_object, in_file])


def test_a_sealed_twin_comes_back_equal():
    nettwin.save(pickle.loads(pickle.dumps(FITTED)), "twin.json")
    assert nettwin.load("twin.json") == FITTED == reconciled(pickle.loads(pickle.dumps(FITTED)))
    assert FITTED.replace() == FITTED


def test_labels_and_the_types_of_numbers_are_no_edit():
    labelled = replace(
        FITTED, tags={"a": "b"}, warnings=(), forward=Link(np.float64(10), 20.0, None, np.int64(50))
    )
    assert reconciled(labelled).check == CHECK


@EACH_WAY
def test_every_member_takes_a_rate(change):
    found = change(FITTED, rate_mbps=40)
    assert [link.limit_mbps for link in links(found)] == [40] * 4
    assert links(found)[1].rate_series.mbps == (30, 50)
    assert [link.delay_ms for link in links(found)] == [20, 22, 18, 20]
    assert [other.weight for other in found.alternatives] == [0.5, 0.25, 1]
    assert (found.check, found.findings, found.bounds) == (None, None, {"buffer": "lower"})
    assert found.warnings == WARNINGS[1:]


@EACH_WAY
def test_the_best_fits_own_series_is_rescaled(change):
    twin = sealed(Twin(Link(4, rate_series=RateSeries(1, (3, 5)))))
    assert change(twin, rate_mbps=8).forward.rate_series.mbps == (6, 10)


@EACH_WAY
def test_a_delay_reaches_a_members_own_way_back(change):
    found = change(FITTED, delay_ms=5)
    assert [link.delay_ms for link in links(found)] == [5] * 4
    assert found.alternatives[1].reverse == Link(5, 5)


@EACH_WAY
def test_a_buffer_replaces_one_in_other_units(change):
    found = change(FITTED, buffer_packets=7)
    assert {(link.buffer_bytes, link.buffer_packets) for link in links(found)} == {(None, 7)}


@pytest.mark.parametrize(("change", "limit"), [(by_method, None), (in_object, 50), (in_file, 50)])
def test_a_queue_brings_its_own_settings(change, limit):
    found = links(change(FITTED, queue="pie"))
    assert {(one.queue, one.aqm, one.buffer_bytes, one.buffer_packets) for one in found} == {
        ("pie", None, None, limit)
    }


@EACH_WAY
def test_a_fifo_in_place_of_an_aqm_has_linuxs_limit(change):
    twin = sealed(Twin(Link(10, queue="codel", ecn=True, aqm=Aqm(9))))
    assert change(twin, queue="fifo").forward == Link(10, buffer_packets=1000)


def test_confirming_the_best_fits_queue_gives_it_to_the_others():
    found = links(FITTED.replace(queue="fifo"))
    assert [(link.queue, link.buffer_packets) for link in found] == [("fifo", n) for n in (50, 50, None, 40)]


@EACH_WAY
@pytest.mark.parametrize("twin", [FITTED, OLD], ids=["sealed", "format 1"])
def test_a_second_edit_is_noticed_too(change, twin):
    assert {link.rate_mbps for link in links(in_file(change(twin, rate_mbps=40), rate_mbps=41))} == {41}


def test_edited_cross_traffic_and_hosts_replace_every_members():
    found = reconciled(replace(FITTED, cross_traffic="reactive", cross_flows=(BBR,), hosts=Hosts(9000)))
    seen = {(one.cross_traffic, one.cross_flows, one.short_flows, one.hosts) for one in variants(found)}
    assert (seen, found.check) == ({("reactive", (BBR,), (), Hosts(9000))}, None)


def test_an_added_flow_runs_in_every_member():
    found = with_cross_flows(FITTED, (BBR,))
    assert [one.cross_flows for one in variants(found)] == [(BBR,), (BBR,), (RENO, BBR), (BBR,)]
    assert ({one.cross_traffic for one in variants(found)}, found.check) == ({"reactive"}, None)


def test_a_member_with_its_own_hops_is_changed_at_its_own_bottleneck():
    twin = sealed(Twin(Link(10, 20), alternatives=(Alternative(Link(99, 5), hops=(Hop(Link(9, 15)),)),)))
    (other,) = twin.replace(rate_mbps=30, delay_ms=40).alternatives
    assert (other.forward, other.hops) == (Link(99, 10), (Hop(Link(30, 30)),))
    assert in_file(twin, rate_mbps=30).alternatives == ()


def test_an_edited_rate_gives_a_range_about_that_rate_and_claims_no_coverage():
    twin = sealed(
        replace(
            OLD, duration_s=4, forward=Link(3, 5, 60_000), alternatives=(Alternative(Link(2, 5, 50_000)),)
        )
    )
    found = nettwin.simulate(replace(twin, forward=Link(12, 5, 60_000)), runs=2)
    assert found.ranges["throughput_mbps"] == pytest.approx((12, 12), rel=0.05)
    assert (found.range_coverage, nettwin.simulate(twin, runs=2).range_coverage) == (None, 0.8)


def test_a_change_does_not_clear_a_failed_check():
    warnings = ("the twin does not reproduce its trace: cubic on it gets 3 Mbit/s",)
    found = replace(FITTED, check=replace(CHECK, reproduced=False), warnings=warnings).replace(rate_mbps=5)
    assert failed_its_check(found)
    assert ["before it was changed" in warning for warning in found.warnings] == [True]


@pytest.mark.parametrize(
    ("values", "edited"),
    [
        ({"rate_mbps": 12.5}, False),
        ({"rate_mbps": 12.6}, True),
        ({"buffer_bytes": 39_000}, False),
        ({"buffer_bytes": 37_500}, True),
        ({"delay_ms": 21}, True),
        ({"loss_rate": 0.001}, True),
        ({"queue": "cake"}, True),
    ],
)
def test_format_1_shows_an_edit_by_what_its_search_could_not_reach(values, edited):
    found = in_file(OLD, **values)
    ((name, value),) = values.items()
    assert (found.check is None, getattr(links(found)[1], name) == value) == (edited, edited)


def test_no_bundled_twin_looks_edited():
    assert {nettwin.load(path).check is None for path in STARTER_FOLDER.glob("*.json")} == {False}


@pytest.mark.parametrize("change", [in_object, in_file])
def test_a_bad_edit_is_named_where_it_was_made(change):
    with pytest.raises(InputError, match=r"(^|: )forward\.rate_mbps is -1"):
        change(FITTED, rate_mbps=-1)
    with pytest.raises(InputError, match=r"(^|: )forward\.buffer_packets"):
        change(FITTED, buffer_packets=10**400)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"rate_mbps": 0}, "rate_mbps is 0"),
        ({"rate_mbps": "10Mbit"}, "rate_mbps is '10Mbit'; it must be a number"),
        ({"delay_ms": float("nan")}, "delay_ms is nan"),
        ({"buffer_packets": 2.5}, "whole number"),
        ({"buffer_bytes": 0}, "buffer_bytes is 0"),
        ({"loss_rate": 2}, "loss_rate is 2"),
        ({"queue": "sfq"}, "one of fifo, codel"),
        ({"ecn": "no"}, "True or False"),
        ({"ecn": True}, "ecn needs a queue that marks"),
    ],
)
def test_replace_refuses_a_bad_value(values, message):
    with pytest.raises(InputError, match=message):
        FITTED.replace(**values)
