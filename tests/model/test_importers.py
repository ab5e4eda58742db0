import json

import pytest

from nettwin import InputError, load, save, simulate
from nettwin._cli.main import main


def load_text(tmp_path, text):
    (tmp_path / "link").write_text(text)
    return load(tmp_path / "link")


@pytest.mark.parametrize(
    ("times_ms", "mbps"),
    [([1], 12), (range(6), 14.4), ([3, 3, 9], 4), (range(7, 1_000_003, 7), 12 / 7)],
)
def test_a_link_trace_keeps_its_period_and_mean(tmp_path, times_ms, mbps):
    twin = load_text(tmp_path, "".join(f"{time}\n" for time in times_ms))
    series = twin.forward.rate_series
    assert twin.forward.rate_mbps == pytest.approx(mbps, rel=1e-9)
    assert series.step_s * len(series.mbps) == pytest.approx(times_ms[-1] / 1e3, rel=1e-9)
    save(twin, tmp_path / "twin.json")
    assert load(tmp_path / "twin.json") == twin


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0\n0\n", "above 0"),
        ("1\n5\n4\n", "line 3"),
        ("1\n2\n3\n4.5\n", "line 4"),
        ('{"config": {"uplink": {}}}', "iBox profile is damaged"),
    ],
)
def test_bad_models_name_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        load_text(tmp_path, text)


def test_commands_complete_and_scale_a_link_trace(tmp_path, monkeypatch, capsys):
    def fields(line):
        assert main([*line.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    monkeypatch.chdir(tmp_path)
    load_text(tmp_path, "".join(f"{time}\n" for time in [*range(1, 1001), *range(1002, 2001, 2)]))
    assert fields("inspect link")["rate_mbps_per_second"] == [12, 6]
    fitted = fields("fit link --base-delay 20ms")
    assert (fitted["rate_mbps"], fitted["delay_ms"]) == (9, 20)
    assert [warning for warning in fitted["warnings"] if "holds no" in warning] == [
        "a link trace holds no buffer size, so it is unlimited; set it with `nettwin simulate --buffer`"
    ]
    run = fields("simulate link.twin.json --rate 3Mbit --buffer 50p --duration 10s")
    assert run["throughput_mbps"] == pytest.approx(3, rel=0.05)
    assert not any("holds no" in warning for warning in run["warnings"])


def test_every_published_ibox_profile_loads_and_runs(shared_data):
    paths = sorted((shared_data / "public/ibox-profiles").rglob("*.json"))
    assert len(paths) == 430
    for path in paths:
        twin, uplink = load(path), json.loads(path.read_text())["config"]["uplink"]
        assert twin.forward.rate_mbps * 1e3 == pytest.approx(uplink["bottleneck_bandwidth"])
        assert [mbps * 1e3 for mbps in twin.cross_series.mbps] == pytest.approx(
            uplink["cross_traffic_pattern"]
        )
        assert (twin.cross_traffic, twin.reverse) == ("replay", None)
        assert simulate(twin, "cubic", duration_s=1, runs=1).packets > 0
