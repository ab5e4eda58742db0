"""What a message advises must work."""

import re

import numpy as np
import pytest

from nettwin._cli.main import main


@pytest.fixture
def refusal(capsys):
    def run(line):
        assert main(line.split()) == 2
        return capsys.readouterr().err

    return run


def advised(message):
    return re.findall(r"`(--[^`]+)`", message)


@pytest.mark.parametrize("flags", ["", "--time-unit s"])
def test_two_bare_columns_are_asked_about_and_both_answers_work(tmp_path, refusal, fields, flags):
    (tmp_path / "pair").write_text("".join(f"{t} {4 + t % 3}\n" for t in range(30)))
    as_rates, as_probes = advised(refusal(f"inspect pair {flags}"))
    assert fields(f"inspect pair {as_rates}")["rate_mbps"] == pytest.approx(5)
    assert fields(f"inspect pair {as_probes}")["mean_delay_ms"] == pytest.approx(5)


def test_each_reading_of_a_table_names_the_other(tmp_path, fields):
    (tmp_path / "epochs").write_text("".join(f"{1750000000 + t} {29 + 2 * (t % 3)}\n" for t in range(30)))
    (flags,) = advised(fields("inspect epochs")["warnings"][-1])
    assert fields(f"inspect epochs {flags}")["rate_mbps"] == pytest.approx(31)
    (tmp_path / "both").write_text("time_s,mbps,rtt_ms\n0,5,40\n1,7,50\n")
    (flags,) = advised(fields("inspect both")["warnings"][0])
    assert fields(f"inspect both {flags}")["mean_delay_ms"] == pytest.approx(45)


def test_a_dish_log_is_a_link_only_if_asked(shared_data, fields):
    dish = shared_data / "cases/dish-log/dish.csv"
    probes = fields(f"inspect {dish} --column rtt=pop_ping_latency_ms")
    assert (probes["probes"], probes["mean_delay_ms"]) == pytest.approx((60, 33.4), abs=0.1)
    link = fields(f"inspect {dish} --column rate=downlinkThroughputBps")
    assert link["delay_ms"] == pytest.approx(30.5 / 2)
    assert link["rate_mbps"] == pytest.approx(
        np.loadtxt(dish, delimiter=",", skiprows=1, usecols=2).mean() / 1e6
    )
    assert "the rate that was used" in link["warnings"][0]


def test_wiresharks_tables_ask_for_the_capture(shared_data, refusal, fields):
    folder = shared_data / "cases/wireshark-csv"
    for command in ("inspect", "fit", "simulate"):
        assert re.search("Wireshark's packet list.*the capture", refusal(f"{command} {folder}/export.csv"))
        assert re.search("tshark's fields.*the capture", refusal(f"{command} {folder}/tshark-fields.csv"))
    dump = fields(f"inspect {folder}/tshark-fields.csv --column rtt=tcp.analysis.ack_rtt")
    assert dump["loss_rate"] == 0
    assert dump["mean_delay_ms"] == pytest.approx(90, abs=3)


@pytest.mark.parametrize(
    ("raw", "words"),
    [
        (b'{"user": {"id": 1}, "plan": 2}', "JSON with the keys user, plan;"),
        (b'[{"a": 1, "b": 2}]', "JSON with the keys a, b;"),
        (b'{"a": 1, "b": ', "JSON with the keys a, b;"),
        (b"<!DOCTYPE html>\n<html><body>404</body></html>", "a web page"),
        (b"Notes\nsee also, downstream, and so on\n", "text that begins 'Notes'"),
        (b"city,people\nLeeds,5\n", "a table with the columns city, people;"),
        (b"1 2 3 4\n5 6 7 8\n", "a table of 4 columns with no header"),
        (b"09:30:00.1 IP 192.0.2.1.80 > 192.0.2.2.99: Flags [S]\n", "tcpdump -w"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(30), "Excel"),
        (b"run.csv".ljust(257, b"\0") + b"ustar", "a tar archive"),
    ],
)
def test_every_command_says_what_an_unknown_file_seems_to_be(tmp_path, refusal, raw, words):
    (tmp_path / "file").write_bytes(raw)
    for command in ("inspect", "fit", "simulate"):
        message = refusal(f"{command} file")
        assert words in message
        assert "give it to" not in message
