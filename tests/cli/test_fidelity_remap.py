import json
import shutil
from pathlib import Path

import pytest

import nettwin
from nettwin._cli.main import main

REMAP = "fidelity remap net.toml --hosts hosts.toml --placement now.json"


@pytest.fixture(autouse=True)
def files(folder, checkout):
    shutil.copy(checkout / "tests/fixtures/format1.placement.json", "now.json")
    link = '[[link]]\na = "{}"\nb = "router"\nrate = "10Mbit"\ndelay = "5ms"\n'
    Path("net.toml").write_text(link.format("client") + link.format("server"))
    Path("hosts.toml").write_text("".join(f'[[host]]\nname = "h{n}"\ncapacity = 2\n' for n in (1, 2, 3)))


def test_the_node_behind_the_bad_link_moves(fields, text):
    assert fields(f"{REMAP} --avoid h2-switch -o new.json")["moved"] == [
        {"node": "server", "from": "h2", "to": "h3"}
    ]
    written = json.loads(Path("new.json").read_text())["placement"]
    assert written == {"client": "h1", "router": "h1", "server": "h3"}
    assert nettwin.remap("net.toml", "hosts.toml", "h2-switch", placement="now.json").placement == written
    assert "1 of 3 nodes, the fewest possible" in text(f"{REMAP} --avoid h2-switch")


def test_suspects_come_from_locate(fields):
    Path("found.json").write_text('{"overloaded": ["h3-switch"], "ambiguous": []}')
    result = fields(f"{REMAP} --suspects found.json")
    assert (result["avoided"], result["moved"]) == (["h3-switch"], [])


def test_without_a_placement_nothing_is_written(capsys):
    assert main(f"{REMAP} --avoid h1-switch h2-switch -o new.json".split()) == 1
    assert "room for at most 2 of the 3" in capsys.readouterr().out
    assert not Path("new.json").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--avoid h2-swich", "did you mean 'h2-switch'"),
        ("--suspects now.json", "no list of names under `overloaded`"),
        ("--avoid h2-switch --pin client", "not NODE=HOST"),
        ("--avoid h2-switch -o hosts.toml", "would overwrite an input"),
    ],
)
def test_mistakes_exit_2(capsys, flags, message):
    assert main(f"{REMAP} {flags}".split()) == 2
    assert message in capsys.readouterr().err
