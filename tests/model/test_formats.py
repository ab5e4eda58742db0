"""Files of each format must load whole for ever, and between them they use every field."""

import json
import pickle
from pathlib import Path

import msgspec
import pytest

import nettwin
from nettwin._model.twin import model

FILES = sorted((Path(__file__).parent.parent / "fixtures").glob("format*.twin.json"))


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


NEW_LINKS = [
    {"queue": "codel"},
    {"jitter_ms": 1},
    {"slots": model.Slots(1, 2)},
    {"outages": model.Spells(1, 1)},
    {"loss_spells": model.Spells(1, 1)},
    {"rate_process": model.RateProcess(0.1, 1)},
    {"delay_series": model.DelaySeries(1, (1,))},
]
NEW_TWINS = [
    *({"forward": model.Link(5, **parts)} for parts in NEW_LINKS),
    {"reverse": model.Link(5, jitter_ms=1)},
    {"alternatives": (model.Alternative(model.Link(5, queue="pie")),)},
    {"alternatives": (model.Alternative(model.Link(5), (model.CrossFlow("reno", hop=0),)),)},
    *(
        {"alternatives": (model.Alternative(model.Link(5), **parts),)}
        for parts in ({"weight": 0.5}, {"reverse": model.Link(2)}, {"cross_traffic": "none"}, {"hops": ()})
    ),
    {"findings": model.Findings({"fifo": 1}, "link", 0)},
    {"cross_flows": (model.CrossFlow("reno", size_bytes=9000),)},
    {"hops": (model.Hop(model.Link(5)),)},
    {"short_flows": (model.ShortFlows(1),)},
    {"hosts": model.Hosts(send_buffer_bytes=9000)},
]


@pytest.mark.parametrize("fields", [{}, *NEW_TWINS])
def test_only_a_twin_with_something_new_is_written_as_format_2(fields, tmp_path):
    nettwin.save(
        model.Twin(**{"forward": model.Link(5), "reverse": model.Link(1), **fields}), tmp_path / "a.json"
    )
    assert json.loads((tmp_path / "a.json").read_bytes())["format_version"] == (2 if fields else 1)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_a_twin_from_another_process_keeps_its_format(path, tmp_path):
    nettwin.save(pickle.loads(pickle.dumps(nettwin.load(path))), tmp_path / "again.json")
    again, before = (json.loads(one.read_bytes()) for one in (tmp_path / "again.json", path))
    assert again["format_version"] == before["format_version"]
    assert not {"queue", "jitter_ms", "spell_loss_rate"} & (keys(again) - keys(before))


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
