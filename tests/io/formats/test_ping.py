import re

import numpy as np
import pytest

from nettwin._errors import InputError
from nettwin._io.read import read
from nettwin._io.text import to_utf8

TITLE = "PING a.test (192.0.2.1) 56(84) bytes of data.\n"


def reply(number, ms=10, prefix="", suffix=""):
    return f"{prefix}64 bytes from 192.0.2.1: icmp_seq={number} ttl=60 time={ms} ms{suffix}\n"


@pytest.fixture
def parse(tmp_path):
    def parse(text, encoding="utf-8", **options):
        (tmp_path / "ping.txt").write_bytes(text.encode(encoding))
        return read(tmp_path / "ping.txt", **options)

    return parse


def test_counts_agree_with_every_summary(shared_data):
    paths = [*(shared_data / "public/ping/formats").rglob("*.*"), shared_data / "kernel/probes-reno/ping.txt"]
    checked = 0
    for path in filter(lambda path: path.is_file(), paths):
        text = to_utf8(path.read_bytes(), "").decode()
        counts = re.findall(r"(\d+) packets transmitted, (\d+)", text)
        counts += re.findall(r"(?:Sent|Enviados) = (\d+), \w+ = (\d+)", text)
        if counts:
            series = read(path)
            assert [len(series), (~series.lost).sum()] == np.array(counts, int).sum(axis=0).tolist(), path
            checked += 1
    assert checked >= 20


def test_each_host_of_many_runs_agrees_with_its_summaries(shared_data):
    path = shared_data / "public/ping/many-runs/newping.log"
    counts = re.findall(r"sohu.com ping statistics ---\n(\d+) packets transmitted, (\d+)", path.read_text())
    series = read(path, flow="sohu.com")
    assert [len(series), (~series.lost).sum()] == np.array(counts, int).sum(axis=0).tolist()
    assert np.diff(series.send_s).max() < 1.1
    with pytest.raises(InputError, match="no run matches"):
        read(path, flow="9")


def test_late_and_duplicate_replies_and_trailing_loss(parse):
    lines = reply(2, 20) + reply(1, 1500) + reply(2, 99, suffix=" (DUP!)") + "no answer yet for icmp_seq=3\n"
    series = parse(TITLE + lines, interval_s=0.2)
    np.testing.assert_allclose(series.delay_s, [1.5, 0.02, np.nan])
    np.testing.assert_allclose(series.send_s, [0, 0.2, 0.4])


def test_numbers_wrap(parse):
    series = parse(TITLE + "".join(reply(n % 65536) for n in range(1, 65541) if n != 65536))
    assert (len(series), np.flatnonzero(series.lost).tolist()) == (65540, [65535])


def test_an_outage_across_the_wrap_is_no_new_run(parse):
    series = parse(TITLE + reply(1) + reply(30000) + reply(65530) + reply(1))
    assert len(series) == 65537


def test_a_stamp_is_the_time_of_the_reply(parse):
    lines = reply(1, 100, "[1700000000.100000] ") + reply(3, 700, "[1700000001.700000] ")
    np.testing.assert_allclose(parse(TITLE + lines).send_s, [0, 0.5, 1], atol=1e-6)


def test_dates_cross_midnight(parse):
    lines = reply(1, 10, "2024-01-01 23:59:59.75 ") + reply(2, 10, "2024-01-02 00:00:00.25 ")
    np.testing.assert_allclose(parse(TITLE + lines).send_s, [0, 0.5], atol=1e-6)


def test_runs_without_titles(parse):
    assert len(parse("".join(map(reply, [1, 2, 3, 1, 2])))) == 5


@pytest.mark.parametrize("prefix", ["", "12/5/2018 10:33:45 AM - "])
@pytest.mark.parametrize(
    ("encoding", "title", "answer", "timeout"),
    [
        ("utf-16", "Pinging ::1 with 32 bytes of data:", "Reply from ::1: time{}ms ", "General failure."),
        ("cp850", "Envoi 192.0.2.1 avec 32 octets\xa0:", "octets=32 temps{} ms TTL=5", "Délai dépassé."),
        ("cp866", "Пакеты 192.0.2.1 по 32 байт:", "байт=32 время{}мс TTL=5", "Превышен интервал."),
        ("gbk", "正在 Ping 192.0.2.1 具有 32 字节的数据:", "字节=32 时间{}ms TTL=5", "请求超时。"),
    ],
)
def test_windows_in_any_language(parse, prefix, encoding, title, answer, timeout):
    lines = [title, timeout, answer.format("=14"), answer.format("<1"), timeout]
    series = parse("".join(f"{prefix}{line}\r\n" for line in lines), encoding)
    np.testing.assert_allclose(series.delay_s, [np.nan, 0.014, 0.0005, np.nan])


def test_a_huge_line_is_passed_over(parse):
    series = parse(TITLE + reply(1) + "1 a " * 500_000 + "\n" + reply(2))
    assert series.lost.tolist() == [False, False]


@pytest.mark.parametrize(
    "lines",
    [
        "\n--- a.test ping statistics ---\n5 packets transmitted, 5 received, 0% packet loss, time 80ms\n",
        "16 bytes from 192.0.2.1: icmp_seq=1 ttl=64\n",
        "76 bytes from 192.0.2.1: icmp_seq=1 ttl=64 (truncated)\n",
    ],
)
def test_replies_without_round_trips_are_not_losses(parse, lines):
    with pytest.raises(InputError, match="printed no round trip"):
        parse(TITLE + lines)
    series = parse(TITLE + reply(1) + reply(2) + TITLE + lines, interval_s=1)
    assert series.lost.tolist() == [False, False]
    assert "left out: 1" in series.warnings[0]


def test_a_corrupt_reply_is_a_loss(parse):
    series = parse(TITLE + reply(1) + reply(2, suffix=" (BAD CHECKSUM!)") + reply(3))
    assert series.lost.tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("title", "size", "lost"),
    [
        ("PING a.test (192.0.2.1) from 192.0.2.9: 56 data bytes", 84, [True, False, False]),  # BusyBox -I
        ("PING(56=40+8+8 bytes) 2001:db8::9 --> 2001:db8::1", 56, [True, False, False]),  # FreeBSD
        ("PING ::1(::1) from ::1 lo: 56 data bytes", 104, [False, False]),  # Linux -I
        ("PING ::1 (::1) from ::1 : 56 data bytes", 104, [False, False]),
    ],
)
def test_the_title_tells_whether_numbers_begin_at_0(parse, title, size, lost):
    series = parse(f"{title}\n{reply(1)}{reply(2)}")
    assert (series.packet_bytes, series.lost.tolist()) == (size, lost)


def test_windows_goes_on_after_control_break(parse):
    answer = "Reply from 192.0.2.1: bytes=32 time=9ms TTL=60\n"
    series = parse(
        f"Pinging 192.0.2.1 with 32 bytes of data:\n{answer}\nPing statistics for 192.0.2.1:\n"
        "    Packets: Sent = 1, Received = 1, Lost = 0 (0% loss),\n"
        f"Control-Break\nRequest timed out.\n{answer}"
    )
    assert series.lost.tolist() == [False, True, False]
    assert not any("summary" in warning for warning in series.warnings)


def test_the_limit_counts_the_probes_of_all_runs(parse, monkeypatch):
    monkeypatch.setattr("nettwin._io.probes.ping.unix.MAX_PROBES", 10)
    assert len(parse((TITLE + reply(5)) * 2)) == 10
    with pytest.raises(InputError, match="more than 10 probes"):
        parse((TITLE + reply(5)) * 3)


def test_a_dead_host_does_not_stand_for_quiet_ones_that_answered(shared_data):
    with pytest.raises(InputError, match=r"h2.example answered 50 of 50, h3.example answered 0 of 50.*-q"):
        read(shared_data / "cases/quiet-ping-dead-host/ping.txt")
