"""Tables that other people's tools wrote: other names, units and ways to mark a loss."""

import numpy as np
import pytest

from nettwin import InputError, read

SAME_TRACE = {
    "units in the header": ("Send time (ms),Receive time [µs],Length\n5000,5250000,1500\n5500,,52\n", {}),
    "camel case": ("txTimeNs,rxTimeNs,pktSize\n0,250000000,1500\n500000000,,52\n", {}),
    "delay": ("Run 3: delay and size\n\nsent_s;owd_ms;bytes\n5,0;250,0;1500\n5,5;;52\n", {}),
    "lost column": ("send_s,recv_s,size,lost\n5,5.25,1500,FALSE\n5.5,-1,52,TRUE\n", {}),
    "iso": (
        "ts_sent,ts_rcvd,size\n2025-12-31T23:59:59.9Z,2026-01-01 01:30:00.15+01:30,1500\n"
        "2025-12-31T19:00:00.4-0500,,52\n",
        {},
    ),
    "named": (
        "a,b,c\n5000,250000,1500\n5500,,52\n",
        {"columns": {"send": "A", "delay": "b", "size": "c"}, "time_unit": "ms", "delay_unit": "us"},
    ),
    "no header": (
        "1500 5 5.25\n52 5.5 nan\n",
        {"columns": {"send": "2", "recv": "3", "size": "1"}, "time_unit": "s"},
    ),
}


def read_text(tmp_path, text, **options):
    (tmp_path / "table").write_text(text)
    return read(tmp_path / "table", **options)


@pytest.mark.parametrize("form", SAME_TRACE)
def test_every_layout_gives_the_same_trace(tmp_path, form):
    text, options = SAME_TRACE[form]
    trace = read_text(tmp_path, text, **options)
    np.testing.assert_allclose([trace.send_s, trace.recv_s], [[0, 0.5], [0.25, np.nan]], atol=1e-12)
    assert trace.size_bytes.tolist() == [1500, 52]
    assert not trace.warnings


@pytest.mark.parametrize(("point", "unit"), [("", "ns"), (".", "s")])
def test_epoch_times_keep_their_nanoseconds(tmp_path, point, unit):
    rows = "@000000001,@000000004,99\n@000000003,@000000010,99\n".replace("@", f"1765000000{point}")
    trace = read_text(tmp_path, "tx,rx,len\n" + rows)
    assert (trace.recv_s * 1e9).tolist() == pytest.approx([3, 9], abs=1e-3)
    (warning,) = trace.warnings
    assert f"--time-unit {unit}" in warning


@pytest.mark.parametrize(
    ("text", "doubt"),
    [("send_s,recv_s\n1,2\n", "assume 1,500 bytes"), ("time_s,delay_ms,size\n1,2,99\n", "time of sending")],
)
def test_an_assumption_is_stated(tmp_path, text, doubt):
    (warning,) = read_text(tmp_path, text).warnings
    assert doubt in warning


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("send,recv,size\n1,2,99\n", {}, "--time-unit"),
        ("send_s,delay,size\n1,2,99\n", {}, "--delay-unit"),
        ("send_s,rtt_ms,size\n1,2,99\n", {"rows": "packets"}, "--column delay=NAME"),
        ("send_s,delay_ms,size\n1,-1,99\n", {}, "nothing for a lost packet"),
        ("send_s,recv_s,len,size\n1,2,99,99\n", {}, "--column size=NAME"),
        ("send_s,recv_s,lost\n1,,no\n", {}, "line 2: recv_s is missing"),
        ("send_s,recv_s,lost\n1,2,maybe\n", {}, "true or false"),
        ("sent,received\n01/02/2025 10:00:00,\n", {}, "like 2025-12-05T"),
        ("sent,received\n2025-02-30T10:00:00,\n", {}, "line 2"),
        ("Copies that you, too, receive\n", {}, "unknown format"),
        ("a,b\n1,2\n", {}, "--column send=NAME"),
        ("send_s,b\n1,2\n", {"columns": {"recv": "c"}}, "it has send_s, b"),
        ("send_s,b\n1,2\n", {"columns": {"arrival": "b"}}, "unknown role"),
        ("send_s,recv_s\n1,2\n", {"time_unit": "days"}, "unknown unit"),
        ("send_s,recv_s\n1,2\n", {"receiver": "other.pcap"}, "not a pcap"),
    ],
)
def test_a_doubt_is_refused_with_its_remedy(tmp_path, text, options, cause):
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path, text, **options)


def test_iso_times_agree_with_the_delays_that_their_author_computed(shared_data):
    path = shared_data / "public/delay-tables/iperf3_tcp_ipv4.5201.csv"
    by_time, by_delay = read(path), read(path, columns={"delay": "owd_ms"})
    assert len(by_time) == 38_887
    assert not by_time.warnings
    np.testing.assert_allclose(by_time.recv_s, by_delay.recv_s, atol=2e-6)
