"""`fit --together`."""

import nettwin

LINK = "--rate 3Mbit --delay 20ms --buffer 30p --duration 10s --runs 1"


def test_two_protocols_give_one_twin_named_after_the_first(text, fields):
    for cc in ("cubic", "bbr"):
        text(f"simulate {LINK} --cc {cc} --trace-out {cc}.csv")
    told = fields("fit --together cubic.csv bbr.csv")
    assert (told["output"], told["findings"]["protocols"]) == ("cubic.twin.json", ["cubic", "bbr"])
    assert (told["rate_mbps"], told["queue"], told["limited_by"]) == (3, "fifo", "link")
    assert told["check"]["reproduced"]
    swapped = fields("fit --together cubic.csv bbr.csv --trained-on cubic,cubic -o wrong.json")
    assert any("--trained-on" in warning and "bbr.csv" in warning for warning in swapped["warnings"])
    assert nettwin.load("wrong.json").findings.protocols == ("cubic", "cubic")
