import json
from pathlib import Path

import numpy as np
import pytest

from nettwin import CrossFlow, InputError, Link, Twin, load, save
from nettwin._model.twin.summary import summarise

FORMAT_1 = Path(__file__).parent.parent / "fixtures/format1.twin.json"
TEXT = FORMAT_1.read_text()


def test_format_1_keeps_its_meaning():
    twin = load(FORMAT_1)
    assert twin.forward == Link(10, 30, buffer_bytes=150_000, loss_rate=0.001, burst_bytes=3000)
    assert twin.reverse == Link(2, 20, buffer_packets=50)
    assert twin.cross_flows == (CrossFlow("cubic", 0.5, 2.25), CrossFlow("reno", 0, None))
    assert summarise(twin)["cross_mbps_per_second"] == [0.5, 4.5, 2.0]


def test_saving_loses_nothing_and_puts_the_version_first(tmp_path):
    save(load(FORMAT_1), tmp_path / "twin.json")
    text = (tmp_path / "twin.json").read_text()
    assert json.loads(text) == json.loads(TEXT)
    assert text.splitlines()[1] == '  "format_version": 1,'


def test_numpy_numbers_can_be_saved(tmp_path):
    save(Twin(Link(np.float64(5), buffer_packets=np.int64(9))), tmp_path / "twin.json")
    assert load(tmp_path / "twin.json").forward == Link(5, buffer_packets=9)


def test_a_twin_that_could_not_be_loaded_is_not_saved(tmp_path):
    with pytest.raises(InputError, match="buffer_packets"):
        save(Twin(Link(5, buffer_packets=9.5)), tmp_path / "twin.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("send_s,recv_s,size_bytes\n", "not a twin.*nettwin fit"),
        ('{"name": "x"}', "not a twin"),
        (TEXT[:300], r"line \d+, column \d+: the twin is damaged"),
        ('{"a":' * 100_000, "damaged"),
        ('{"format_version": 3, "future": 1}', "newer nettwin.*upgrade"),
        ('{"format_version": "1"}', "not a version number"),
        (TEXT.replace('"rate_mbps": 10.0', '"rate_mbps": -1'), r"forward\.rate_mbps is -1"),
        (TEXT.replace('"rate_mbps": 10.0', '"rate_mbps": NaN'), r"forward\.rate_mbps is nan"),
        (TEXT.replace('"rate_mbps": 10.0', '"rate_mbps": 1' + "0" * 400), r"forward\.rate_mbps"),
        (TEXT.replace('"rate_mbps": 10.0', '"rate_mbps": "fast"'), r"forward\.rate_mbps"),
        (TEXT.replace('"rate_mbps": 10.1', '"rate_mbps": 1e99'), r"alternatives\[0\].*1,000,000"),
        (TEXT.replace('"delay_ms": 20.0', '"delay": 20.0'), "unknown field `delay`"),
        (TEXT.replace('"delay_ms": 20.0', '"delay_ms": 2, "delay_ms": 3'), "'delay_ms' appears twice"),
        (TEXT.replace('"cross_traffic": "reactive",', ""), "would not be run"),
        (TEXT.replace("150000", "1000"), "buffer_bytes is 1000; it must be from 1,400"),
        (TEXT.replace("2.25", "0.25"), r"cross_flows\[0\]\.end_s"),
        (TEXT.replace("4.0", "-4.0"), r"mbps\[2\]"),
    ],
    ids=lambda value: value[-25:],
)
def test_bad_files_name_the_cause(tmp_path, text, cause):
    (tmp_path / "twin.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        load(tmp_path / "twin.json")
