import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from nettwin._cli.commands import COMMANDS
from nettwin._cli.main import build_parser, main

LINK = "--rate 10Mbit --delay 30ms --buffer 50p"


def test_inspect_agrees_with_the_recording(fields, truth):
    found = fields("inspect home.csv.gz")
    for key, value in truth["runs"]["cubic"][0].items():
        assert found[key] == pytest.approx(value, rel=2e-3)
    assert found["warnings"] == []


def test_inspect_marks_an_estimate_that_is_only_a_bound(text):
    assert "at least 150.0 kB" in text("inspect old.json")


def test_fit_finds_the_link_and_saves_what_it_reports(fields, truth):
    fitted = fields("fit home.csv.gz --cross-traffic replay")
    assert fitted["rate_mbps"] == pytest.approx(truth["mbps"], rel=0.02)
    assert fitted["buffer_bytes"] == pytest.approx(truth["buffer_packets"] * 1500, rel=0.15)
    assert sum(fitted["cross_mbps_per_second"]) == pytest.approx(sum(truth["cross_mbps_per_second"]), rel=0.2)
    assert fields("inspect home.twin.json")["cross_mbps_per_second"] == fitted["cross_mbps_per_second"]


def test_a_simulated_trace_inspects_as_it_was_reported(fields):
    simulated = fields(f"simulate {LINK} --duration 10s --runs 1 --trace-out out.csv")
    inspected = fields("inspect out.csv")
    assert simulated["throughput_mbps"] == pytest.approx(10, rel=0.1)
    for key in ("packets", "throughput_mbps", "p95_delay_ms", "loss_rate"):
        assert inspected[key] == pytest.approx(simulated[key], rel=1e-6)


def test_a_cross_flow_takes_its_share(fields):
    assert 3 < fields(f"simulate {LINK} --cc reno --cross reno")["throughput_mbps"] < 7


def test_link_flags_change_every_fit_in_a_twin(fields):
    changed = fields("simulate old.json --rate 1Mbit --buffer 20p --runs 4")
    assert changed["ranges"]["throughput_mbps"][1] < 1.05


def test_the_demo_shows_three_protocols(text):
    lines = [line.split() for line in text("demo").splitlines()]
    assert [words[0] for words in lines if words[1:2] == ["predicted"]] == ["cubic", "bbr", "reno"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("predict", "no command 'predict'; choose from"),
        ("inspect", "FILE"),
        ("inspect nowhere.csv", "nowhere.csv: no such file"),
        ("inspect .", "folder"),
        ("fit home.csv.gz -o ./home.csv.gz", "overwrite an input"),
        ("fit home.csv.gz -o nowhere/twin.json", "does not exist"),
        ("fit old.json", "a twin, not a trace"),
        ("simulate home.csv.gz", "nettwin fit"),
        ("simulate old.json --trace-out old.json", "overwrite an input"),
        ("simulate", "no twin file, and no link"),
        ("simulate --loss 1%", "give --rate"),
        ("simulate --delay 5ms --cross cubic", "--cross needs a rate"),
        (f"simulate {LINK} --ecn", "--ecn needs a queue that marks"),
        (f"simulate {LINK} --ecn --queue fifo", "--ecn needs a queue that marks"),
        (f"simulate {LINK} --queue sfq", "fq_codel"),
        (f"simulate {LINK} --jitter 5", "--jitter: '5' has no unit"),
        (f"simulate {LINK} --jitter 1h", "--jitter (in ms) is"),
        (f"simulate {LINK} --send-buffer 100B", "send buffer must hold"),
        (f"simulate {LINK} --send-buffer 1MB --probe 1s", "--send-buffer is for a flow"),
        (f"simulate {LINK} --rate 10", "--rate: '10' has no unit"),
        (f"simulate {LINK} --rate 0Mbit", "--rate (in Mbit/s) is 0"),
        (f"simulate {LINK} --cross cubic:40", "would never run"),
        (f"simulate {LINK} --delay -5ms", "negative"),
        (f"simulate {LINK} --cc warp", "warp"),
        (f"simulate {LINK} --cross warp", "warp"),
        (f"simulate {LINK} --cross cubic:20:10", "does not end after it starts"),
        (f"simulate {LINK} --seed -1", "whole number"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(capsys, line, cause):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main([*shlex.split(line), "--json"]) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert cause in err
    assert err.count("\n") == 1
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_closed_pipe_ends_quietly():
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "nettwin", "inspect", "old.json"]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_documented(command, checkout, capsys):
    with pytest.raises(SystemExit):
        build_parser().parse_args([command, "--help"])
    flags = {word.strip(",.])") for word in capsys.readouterr().out.split() if word.startswith("--")}
    docs = "".join(page.read_text() for page in (checkout / "docs/reference").glob("*.md"))
    assert [flag for flag in flags - {"--help"} if flag not in docs] == []
