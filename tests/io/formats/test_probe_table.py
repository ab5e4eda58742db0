import numpy as np
import pytest

from nettwin._errors import InputError
from nettwin._trace.packets import PacketTrace
from nettwin._trace.probe_directions import split_directions


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time_s,rtt_ms\n0,40\n1,\n2,50\n", {}),
        ("seq;time_s;ping_ms\n7;0;40\n9;2;50\n", {}),
        ("1700000000.5\t1\t40\n1700000001.5\t2\t-1\n1700000002.5\t3\t50\n", {}),
        ("0 40\n1 -1\n2 50\n", {"time_unit": "s"}),
        ("seq,rtt_ms\n65535,40\n1,50\n", {"interval_s": 1}),
        ("time_s,lag\n0,.04\n1,\n2,.05\n", {"columns": {"rtt": "lag"}, "delay_unit": "s"}),
    ],
)
def test_forms_of_one_series(parse, text, options):
    series = parse(text, **options)
    np.testing.assert_allclose(series.send_s, [0, 1, 2])
    np.testing.assert_allclose(series.delay_s, [0.04, np.nan, 0.05])
    out, back_s, _ = split_directions(series)
    assert (back_s, out.delay_s[2]) == pytest.approx((0.02, 0.03))


def test_units_are_never_guessed_silently(parse):
    assert "taken for ms" in parse("time_s,rtt\n0,40\n1,50\n").warnings[0]
    with pytest.raises(InputError, match="--delay-unit"):
        parse("time_s,rtt\n0,0.04\n1,0.05\n")


def test_sizes_make_packets_unless_told_otherwise(parse):
    text = "send_s,owd_ms,size\n0,40,100\n1,50,100\n2,60,100\n"
    assert isinstance(parse(text), PacketTrace)
    assert not parse(text, rows="probes").round_trip
    np.testing.assert_allclose(parse(text, span_s=(0.5, 2)).recv_s, [0.05])
    with pytest.raises(InputError, match="nothing was sent"):
        parse(text, span_s=(5, 9))
