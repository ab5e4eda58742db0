"""Lone columns of delays, times of day, and a dish's log."""

import numpy as np
import pytest

from nettwin import InputError, read
from nettwin._io.content import Content
from nettwin._io.tables import probes as probe_table
from nettwin._io.tables.header import Hints


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("45.5\n-1\n40.5\n", {}),
        ("45.5\nnan\n40.5", {}),
        ("rtt_ms,note\n45.5,a\n-1,b\n40.5,c\n", {}),
        ("45,5\n-\n40,5\n", {}),
        ('rtt_ms\n45.5\n""\n40.5\n\n', {}),
        ("My pings\nRound trip (ms)\n45,5\nNA\n40,5\n", {}),
        ("rtt_s,\n0.0455,\n0,\n0.0405,\n", {}),
        ("lag\n45.5\n# a remark\n-1\n40.5\n", {"columns": {"rtt": "lag"}}),
        ("45500.0\n-1\n40500.0\n", {"columns": {"rtt": "1"}, "delay_unit": "us"}),
    ],
)
def test_forms_of_a_lone_column(parse, text, options):
    series = parse(text, interval_s=0.2, **options)
    np.testing.assert_allclose(series.delay_s, [0.0455, np.nan, 0.0405])
    np.testing.assert_allclose(series.send_s, [0, 0.2, 0.4])
    assert series.round_trip


@pytest.mark.parametrize("text", ["size\n45.5\n40.5\n41.5\n", "1.5\n2.5\n3.5\n4.5\n5.5\n6.5\n"])
def test_a_doubtful_column_is_read_only_as_advised(parse, text):
    with pytest.raises(InputError, match="--column rtt=1 --interval 1s"):
        parse(text)
    assert parse(text, columns={"rtt": "1"}, interval_s=1).round_trip


def test_a_bad_first_cell_is_not_the_name(parse):
    with pytest.raises(InputError, match="line 2: latency is 'about 11'"):
        parse("latency\nabout 11\n9.5\n10.5\n", interval_s=1)


def test_one_way_delays_beside_other_columns_need_only_an_interval(parse):
    series = parse("latency_ms,note\n9.5,a\n10.5,b\n", interval_s=1)
    assert (series.round_trip, series.delay_s.tolist()) == (False, [0.0095, 0.0105])


def test_a_lone_column_asks_for_its_interval_and_tells_of_empty_lines(parse):
    with pytest.raises(InputError, match="give --interval 1s"):
        parse("45.5\n40.5\n")
    assert "(1, from line 2)" in parse("45.5\n\n40.5\n", interval_s=1).warnings[0]


@pytest.mark.parametrize(("name", "mean_ms"), [("latency.csv", 10), ("rtt.txt", 45), ("whole-ms.txt", 16)])
def test_the_lone_column_cases(shared_data, name, mean_ms):
    series = probe_table.read(Content.of(shared_data / "cases/one-column-rtt" / name), Hints(), 1)
    assert (len(series), series.delay_s.mean() * 1e3) == (200, pytest.approx(mean_ms, abs=0.6))


@pytest.mark.parametrize("header", ["time;rtt_ms\n", ""])
@pytest.mark.parametrize(
    "times",
    [
        ("09:30:59", "09:31:00.5", "09:31:02"),
        ("23:59:59", "0:00:00,5", "00:00:02"),
        ("11:59:59 PM", "12:00:00.5 AM", "12:00:02 AM"),
        ("11:59:59 a.m.", "12:00:00.5 p.m.", "12:00:02\u202fPM"),
        ("12:59:59", "1:00:00.5", "1:00:02"),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_times_of_day(parse, header, times, order):
    rows = [f"{time};{rtt}\n" for time, rtt in zip(times, ("40", "", "50"), strict=True)]
    series = parse(header + "".join(rows[::order]))
    np.testing.assert_allclose(series.send_s, [0, 1.5, 3])
    np.testing.assert_allclose(series.delay_s, [0.04, np.nan, 0.05])


def test_a_log_goes_on_the_next_morning(parse):
    times = ["16:59:57", "16:59:58", "16:59:59", "09:00:00", "09:00:01"]
    series = parse("time,rtt_ms\n" + "".join(f"{time},40\n" for time in times))
    assert series.send_s.tolist() == [0, 1, 2, 16 * 3600 + 3, 16 * 3600 + 4]
    assert "line 5" in series.warnings[0]


def test_a_bad_time_of_day_is_named_unless_the_file_ends_in_it(parse):
    text = "time,rtt_ms\n09:00:00,40\n09:00:01,41\n09:6"
    assert len(parse(text)) == 2
    with pytest.raises(InputError, match="line 4: time is '09:61:00'"):
        parse(text + "1:00,42\n")


def test_a_dish_keeps_its_loss_rate(parse):
    drops = [0, 1, 0.25, 0.25, 0.25, 0.25, 0, 0]
    rows = "".join(f"2025-05-06T09:30:0{n},{drop},30\n" for n, drop in enumerate(drops))
    series = parse("datetimestamp_utc,Pop Ping Drop Rate,Pop Ping Latency Ms\n" + rows)
    assert (series.round_trip, series.lost[1], series.lost.mean()) == (True, True, 0.25)
    with pytest.raises(InputError, match="a share from 0 to 1"):
        parse("time_s,pop_ping_drop_rate,pop_ping_latency_ms\n0,0,30\n1,25,30\n")


@pytest.mark.parametrize(
    ("path", "mean_ms"), [("time-of-day-column/ping.csv", 22), ("dish-log/dish.csv", 33.4)]
)
def test_the_timed_cases(shared_data, path, mean_ms):
    series = read(shared_data / "cases" / path)
    assert (len(series), series.interval_s, series.round_trip) == (60, 1, True)
    assert series.delay_s.mean() * 1e3 == pytest.approx(mean_ms, abs=0.05)
