import gzip
import json

import numpy as np
import pytest

from nettwin._io.read import read
from nettwin._trace.probe_directions import split_directions


def write(path, fates, server_received, offset_ns=0):
    delay = {"rtt": 30_000_000, "send": 20_000_000 + offset_ns, "receive": 10_000_000 - offset_ns}
    trips = [
        {
            "lost": fate,
            "timestamps": {"client": {"send": {"wall": 1_700_000_000 * 10**9 + n * 10**8}}},
            "delay": delay if fate == "false" else {},
        }
        for n, fate in enumerate(fates)
    ]
    path.write_text(json.dumps({"stats": {"server_packets_received": server_received}, "round_trips": trips}))
    return read(path)


def test_counts_agree_with_irtt(shared_data):
    path = shared_data / "kernel/probes-reno/irtt.json.gz"
    stats, series = json.loads(gzip.decompress(path.read_bytes()))["stats"], read(path)
    out, back = series.directions
    assert (len(series), len(back)) == (stats["packets_sent"], stats["server_packets_received"])
    assert out.lost.mean() * 100 == pytest.approx(stats["upstream_loss_percent"])
    assert np.nanmean(series.delay_s) * 1e9 == pytest.approx(stats["rtt"]["mean"])


def test_loss_by_direction(tmp_path):
    out, back = write(tmp_path / "a", ["false", "true_up", "true_down", "true", "true"], 3).directions
    assert out.lost.tolist() == [False, True, False, False, True]
    assert back.lost.tolist() == [False, True, True]


@pytest.mark.parametrize(("offset_ns", "out_s"), [(0, 0.02), (-5 * 10**9, 0.015), (10**9, 0.015)])
def test_repaired_directions_add_up(tmp_path, offset_ns, out_s):
    out, back, _ = split_directions(write(tmp_path / "a", ["false"] * 50, 50, offset_ns))
    np.testing.assert_allclose(out.delay_s, out_s)
    np.testing.assert_allclose(back.delay_s, 0.03 - out_s)
