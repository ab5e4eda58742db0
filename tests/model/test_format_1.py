"""Files of format 1 must load whole for ever, and between them they use every field."""

import json
from pathlib import Path

import msgspec
import pytest

import nettwin
from nettwin._model.twin import model

FILES = sorted((Path(__file__).parent.parent / "fixtures").glob("format1*.twin.json"))


def keys(value):
    if isinstance(value, dict):
        return set(value).union(*map(keys, value.values()))
    return set().union(*map(keys, value)) if isinstance(value, list) else set()


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_every_value_survives_loading_and_saving(path, tmp_path):
    nettwin.save(nettwin.load(path), tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_bytes()) == json.loads(path.read_bytes())


def test_the_fixtures_use_every_field():
    records = [one for one in vars(model).values() if isinstance(one, type(msgspec.Struct))]
    fields = {name for record in records for name in record.__struct_fields__}
    assert {"policer", "generator"} <= fields <= keys([json.loads(path.read_bytes()) for path in FILES])


def test_cross_traffic_that_is_given_is_run_unless_turned_off():
    link, flows = model.Link(10, 10, buffer_packets=40), (model.CrossFlow("reno"),)
    shared = nettwin.simulate(model.Twin(link, cross_flows=flows), "reno", runs=1)
    assert 3 < shared.cross_throughput_mbps < 7
    assert model.Twin(link, cross_series=model.RateSeries(1, (2,))).cross_traffic == "replay"
    assert model.Twin(link, cross_traffic="none", cross_flows=flows).cross_traffic == "none"
    assert model.Twin(link) == model.Twin(link, cross_traffic="none")


def test_a_tag_in_a_code_page_is_refused(tmp_path):
    text = FILES[0].with_name("format1.varying.twin.json").read_text(encoding="utf-8")
    (tmp_path / "twin.json").write_bytes(text.encode("cp850"))
    with pytest.raises(nettwin.InputError, match=r"line 12: the file is not UTF-8"):
        nettwin.load(tmp_path / "twin.json")
