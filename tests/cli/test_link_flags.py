import shlex
from pathlib import Path

import pytest
from msgspec.structs import replace

from nettwin import Aqm, Hop, Link, RateProcess, Twin, load, save
from nettwin._cli import link_flags
from nettwin._cli.main import build_parser, main
from nettwin._model.twin.model import Alternative, all_links
from nettwin._model.twin.qdiscs import QUEUE_KINDS

RED = Link(10, 20, buffer_packets=80, queue="red", ecn=True, aqm=Aqm(min_bytes=9000))


def path(flags, twin=None):
    if twin is not None:
        save(twin, "twin.json")
    words = ["simulate", *(["twin.json"] if twin else []), *shlex.split(flags)]
    return link_flags.path_from(build_parser().parse_args(words), None)


def test_the_flag_offers_each_queue_of_the_model():
    assert link_flags.QUEUES == QUEUE_KINDS


@pytest.mark.parametrize(
    ("flags", "link", "warning"),
    [
        ("--rate 12Mbit", Link(12, buffer_packets=1000), "Linux's limit: 1,000 ms"),
        ("--rate 12Mbit --queue fifo", Link(12, buffer_packets=1000), "Linux's limit"),
        ("--rate 12Mbit --queue FQ-CoDel", Link(12, queue="fq_codel"), None),
        ("--rate 12Mbit --queue pie --ecn --buffer 9p", Link(12, 0, None, 9, queue="pie", ecn=True), None),
        ("--delay 30ms", Link(delay_ms=30), None),
        ("--loss 0", Link(), None),
        ("--jitter 2ms", Link(jitter_ms=2), "exceeds the delay"),
        ("--queue cake", Link(queue="cake"), "--queue changes nothing"),
        ("--buffer 9p", Link(buffer_packets=9), "--buffer changes nothing"),
    ],
)
def test_any_one_flag_states_a_link(flags, link, warning):
    twin = path(flags)
    assert twin.forward == link
    assert [warning in one for one in twin.warnings] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("flags", "link"),
    [
        ("--queue red", RED),
        ("--queue codel", Link(10, 20, queue="codel", ecn=True)),
        ("--queue fifo", Link(10, 20, buffer_packets=1000)),
        ("--queue fifo --buffer 30kB", Link(10, 20, 30_000)),
    ],
)
def test_another_queue_comes_with_linuxs_settings(flags, link):
    assert path(flags, Twin(RED)).forward == link


def test_an_aqm_replaces_the_buffer_and_its_bound_in_each_alternative():
    first, other = Link(10, buffer_packets=20), Link(9, buffer_bytes=9000)
    twin = Twin(first, alternatives=(Alternative(other),), bounds={"buffer": "lower", "rate": "lower"})
    found = path("--queue cake --ecn", twin)
    assert [found.forward, found.alternatives[0].forward] == [
        Link(r, queue="cake", ecn=True) for r in (10, 9)
    ]
    assert found.bounds == {"rate": "lower"}


def test_ecn_alone_leaves_an_alternative_that_cannot_mark():
    found = path("--ecn", Twin(Link(10, queue="pie"), alternatives=(Alternative(Link(10)),)))
    assert (found.forward.ecn, found.alternatives[0].forward.ecn) == (True, False)


def test_a_stochastic_rate_gets_a_new_mean():
    process = RateProcess(0.5, 2)
    assert path("--rate 3Mbit", Twin(Link(10, rate_process=process))).forward == Link(3, rate_process=process)


@pytest.mark.parametrize("reverse", [None, Link(1, 9, jitter_ms=8, reorder=True)])
def test_jitter_goes_both_ways_and_keeps_order(reverse):
    links = all_links(path("--jitter 3ms", Twin(Link(10, 20, jitter_ms=1, reorder=True), reverse)))
    assert [(link.jitter_ms, link.reorder) for link in links] == [(3, False)] * 2


def test_flags_state_the_whole_of_a_path_with_hops():
    twin = Twin(Link(50, 5, jitter_ms=1), hops=(Hop(Link(10, 15, loss_rate=0.1), Link(2, 1)),))
    found = path("--rate 60Mbit --queue codel --delay 40ms --loss 1% --jitter 2ms", twin)
    assert found.forward == Link(50, 10, loss_rate=0.01)
    assert found.hops == (Hop(Link(60, 30, queue="codel", jitter_ms=2), Link(2, 30, jitter_ms=2)),)
    assert "held to 50 Mbit/s" in found.warnings[0]


def test_fq_codel_takes_the_delay_out_of_a_deep_buffer(fields):
    save(Twin(Link(10, 20, buffer_packets=500), duration_s=10), "deep.json")
    before, after = (fields(f"simulate deep.json {flags}") for flags in ("", "--queue fq_codel --ecn"))
    assert before["mean_delay_ms"] > 150 > 30 > after["mean_delay_ms"]
    assert (after["limited_by"], after["loss_rate"]) == ("link", 0)


def test_a_send_buffer_is_named_as_the_limit(fields, text):
    line = "simulate --rate 100Mbit --delay 30ms --send-buffer 75kB --report out.html"
    found = fields(line)
    assert (found["limited_by"], found["mean_rtt_ms"]) == ("send buffer", pytest.approx(60, rel=0.03))
    assert found["goodput_mbps"] == pytest.approx(10 * 1448 / 1500, rel=0.05)
    for shown in (text(line), Path("out.html").read_text()):
        assert all(
            words in shown for words in ("goodput", "mean one-way delay", "round trip", "the send buffer")
        )


def test_a_warning_about_a_flag_is_not_folded_with_those_of_the_fit(capsys):
    old = load("old.json")
    save(replace(old, warnings=("one", "two"), check=replace(old.check, reproduced=True)), "twin.json")
    assert main(shlex.split("simulate twin.json --jitter 1s --duration 1s --runs 1")) == 0
    warnings = capsys.readouterr().err
    assert "2 warnings from its fit" in warnings
    assert "--jitter exceeds" in warnings
