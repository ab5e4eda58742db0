"""What a fit concluded, as `inspect` gives it."""

import re

import pytest
from msgspec.structs import replace

from nettwin import CrossFlow, InputError, Link, Twin, load, save
from nettwin._model.twin.model import Findings

FINDINGS = Findings({"fifo": 0.7, "red": 0.05, "pie": 0.25}, "receive window", 84.26, ("a", "b"), "run bbr")


def test_the_findings_are_a_few_lines(text, fields):
    old = load("old.json")
    save(replace(old, findings=FINDINGS, check=replace(old.check, shape_error=0.31)), "twin.json")
    shown = re.sub(" +", " ", text("inspect twin.json"))
    assert "fifo (drop-tail); 70% sure, or else pie (25%)\n" in shown
    assert (
        "bufferbloat 84.3 ms of queueing under load (p95)\nlimited by the receive window\n"
        "cannot show a\n b\nto settle it run bbr\n"
    ) in shown
    assert "delay over time by up to 31%" in shown
    found = fields("inspect twin.json")
    assert (found["limited_by"], found["findings"]["unseen"]) == ("receive window", ["a", "b"])


def test_an_unlikely_queue_is_not_named(text):
    save(Twin(Link(5), findings=Findings({"fifo": 0.91, "pie": 0.09}, "link", 0)), "twin.json")
    shown = text("inspect twin.json")
    assert "91% sure\n" in shown
    assert "cannot show" not in shown


def test_a_twin_without_findings_reports_none_and_no_idle_flows(fields):
    save(Twin(Link(5), cross_traffic="none", cross_flows=(CrossFlow("reno"),)), "twin.json")
    found = fields("inspect twin.json")
    assert (found["limited_by"], found["findings"], found["cross_flows"]) == (None, None, [])


def test_a_chance_above_one_is_refused():
    with pytest.raises(InputError, match=r"findings\.queue_chances\.pie is 7"):
        save(Twin(Link(5), findings=Findings({"pie": 7}, "link", 0)), "twin.json")


@pytest.mark.parametrize(("flags", "coverage"), [("", 0.8), ("--rate 2Mbit", None), ("--cross bbr", None)])
def test_a_flag_ends_the_claimed_coverage(fields, flags, coverage):
    assert fields(f"simulate old.json --runs 2 {flags}")["range_coverage"] == coverage
