import re
import subprocess

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import nettwin
from nettwin._errors import InputError
from nettwin._export.mahimahi.script import build
from nettwin._model.twin.model import (
    Aqm,
    CrossFlow,
    DelayModel,
    Hop,
    Link,
    Policer,
    RateSeries,
    Slots,
    Spells,
    Twin,
)


def times_ms(text):
    """A trace, under Mahimahi's own rules."""
    lines = text.removesuffix("\n").split("\n")
    assert all(line.isdigit() for line in lines)
    times = list(map(int, lines))
    assert times == sorted(times)
    assert times[0] >= 1
    return times


def rate_mbps(text):
    times = times_ms(text)
    return len(times) * 12_000 / times[-1] / 1e3


def uplink(twin):
    return build(twin, 0).files["uplink.trace"]


def varying(step_s, mbps):
    return Link(sum(mbps) / len(mbps), rate_series=RateSeries(step_s, tuple(mbps)))


@given(st.floats(-1, 3), st.lists(st.floats(0, 1), max_size=5), st.sampled_from([0.0004, 0.001, 0.0333, 0.1]))
@example(-1, [], 0.1)
@example(3, [], 0.1)
def test_the_rate_reads_back_within_a_thousandth(tmp_path_factory, exponent, shape, step_s):
    mbps = 10**exponent
    weights = [1, *shape]
    link = varying(step_s, [mbps * w * len(weights) / sum(weights) for w in weights]) if shape else Link(mbps)
    file = tmp_path_factory.mktemp("trace") / "uplink.trace"
    file.write_text(uplink(Twin(link)))
    assert rate_mbps(file.read_text()) == pytest.approx(mbps, rel=1e-3)
    assert nettwin.load(file).forward.rate_mbps == pytest.approx(mbps, rel=1e-3)


def test_outages_stay_empty_but_for_the_closing_opportunity():
    assert uplink(Twin(Link(12))) == "1\n"
    assert times_ms(uplink(Twin(varying(0.002, [12, 0, 24, 0])))) == [1, 2, 5, 5, 6, 8]


@pytest.mark.parametrize(
    ("link", "cross", "left"),
    [(Link(10), (2, 6), 6), (Link(10), (20, 30), 0.1), (varying(0.01, [0, 20]), (4,), 6)],
)
def test_replayed_traffic_comes_out_of_the_capacity(link, cross, left):
    bundle = build(Twin(link, cross_traffic="replay", cross_series=RateSeries(1, cross)), 0)
    assert rate_mbps(bundle.files["uplink.trace"]) == pytest.approx(left, rel=1e-3)
    assert "taken out of the capacity" in bundle.dropped[0]


def test_the_script_hands_mahimahi_its_own_units(tmp_path):
    twin = Twin(Link(10, 30, 15_000, loss_rate=0.01), Link(1, 10, buffer_packets=7, loss_rate=0.5))
    for name in ("mm-delay", "mm-link"):
        (tmp_path / name).write_text("#!/bin/sh\nprintf '%s\\n' \"$@\"\n")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "run").write_text(build(twin, 0).files["mahimahi.sh"])
    env = {"PATH": f"{tmp_path}:/usr/bin:/bin"}
    said = subprocess.check_output(["sh", "run", "a b"], cwd=tmp_path, env=env, text=True)
    assert said.replace("\n", "|") == (
        "20|mm-loss|downlink|0.500000000|mm-link|./uplink.trace|./downlink.trace|--uplink-queue=droptail|"
        "--uplink-queue-args=bytes=15040|--downlink-queue=droptail|--downlink-queue-args=packets=7|--|"
        "mm-loss|uplink|0.010000000|a b|"
    )


def test_what_is_approximated_is_listed():
    model = DelayModel(0.1, ((-1, 1), (3, -3)), (1, 0), (0, 0.2), ((0,), (40,)))
    link = Link(10, 5, burst_bytes=9000, policer=Policer(3, 9000), delay_model=model)
    bundle = build(Twin(link, cross_traffic="reactive", cross_flows=(CrossFlow("cubic"),)), 0)
    assert rate_mbps(bundle.files["uplink.trace"]) == 3
    assert "mm-loss uplink 0.0500000" in bundle.files["mahimahi.sh"]
    for subject in ("policer", "token bucket", "delay model", "competing flows", "become 9 ms"):
        assert subject in " ".join(bundle.dropped)
    assert build(Twin(Link(10, 5, 15_000)), 0).dropped == ()


def test_an_endless_trace_is_refused():
    with pytest.raises(InputError, match="limit is 20,000,000"):
        build(Twin(varying(1000, [500, 1000])), 0)


def test_a_small_buffer_still_holds_a_full_packet_and_its_tun_header():
    assert "bytes=1504 " in build(Twin(Link(1, 5, 600), packet_bytes=200), 0).files["mahimahi.sh"]


def test_a_trace_made_in_parts_has_no_seam(monkeypatch):
    monkeypatch.setattr("nettwin._export.mahimahi.trace._LINES_AT_ONCE", 3)
    assert times_ms(uplink(Twin(varying(0.002, [12, 0, 24, 0])))) == [1, 2, 5, 5, 6, 8]


@pytest.mark.parametrize(
    ("link", "words"),
    [
        (Link(10, queue="codel"), "codel --uplink-queue-args=packets=1000,target=5,interval=100 "),
        (Link(10, queue="fq_codel"), "codel --uplink-queue-args=packets=10240,target=5,interval=100 "),
        (
            Link(10, buffer_packets=50, queue="pie", aqm=Aqm(20)),
            "pie --uplink-queue-args=packets=50,qdelay_ref=20,max_burst=150 ",
        ),
    ],
)
def test_an_aqm_has_the_arguments_that_mahimahi_requires(link, words):
    assert f"--uplink-queue={words}" in build(Twin(link), 0).files["mahimahi.sh"]


@pytest.mark.parametrize(
    ("queue", "words"),
    [
        ("codel", "drops the packet behind its head"),
        ("cake", "drops the packet behind its head"),
        ("pie", "62 times Linux's, and drops nothing early until it has held 16,384 bytes"),
    ],
)
def test_where_an_aqm_departs_from_linux_is_listed(queue, words):
    assert words in " ".join(build(Twin(Link(10, queue=queue)), 0).dropped)


def test_listed_outages_are_gaps_in_the_trace():
    link = Link(12, outages=Spells(spans_s=((0.002, 0.005),), period_s=0.008))
    assert times_ms(uplink(Twin(link))) == [1, 2, 6, 7, 8]


def test_random_outages_take_their_share_of_the_time():
    twin = Twin(Link(1.2, outages=Spells(0.03, 0.01)), duration_s=100)
    assert rate_mbps(uplink(twin)) == pytest.approx(0.9, rel=0.03)


def test_slots_bunch_the_opportunities_and_cap_each_bunch():
    text = uplink(Twin(Link(12, slots=Slots(4, 8))))
    assert rate_mbps(text) == pytest.approx(12, rel=1e-3)
    assert set(np.diff(times_ms(text))) - {3, 9} == {0, 4, 5, 6, 7, 8}  # 3 and 9 by rounding
    assert rate_mbps(uplink(Twin(Link(12, slots=Slots(4, 8, 3))))) == pytest.approx(6, rel=0.01)


def test_the_first_hop_is_the_innermost_shell():
    files = build(Twin(Link(12, 5), hops=(Hop(Link(6, 7)),)), 0).files
    assert re.findall(r"mm-delay \d+|[\w.]*uplink.trace", files["mahimahi.sh"]) == [
        "mm-delay 12",
        "hop1.uplink.trace",
        "uplink.trace",
    ]
    assert rate_mbps(files["hop1.uplink.trace"]) == 6
