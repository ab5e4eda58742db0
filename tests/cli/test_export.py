import os
from pathlib import Path

import pytest

import nettwin
from nettwin._cli.main import main

LINK = "--rate 4Mbit --delay 20ms --buffer 30p"


def test_files_are_written_and_the_script_can_run(fields):
    result = fields(f"export {LINK} --duration 5s --to ns3 -o new/out")
    assert sorted(result["files"]) == sorted(map(str, Path("new/out").iterdir()))
    assert result["command"] == "./run.sh --cc=cubic --duration=5"
    assert os.access("new/out/run.sh", os.X_OK)
    assert "forward.rate 500000.0\n" in Path("new/out/twin.txt").read_text()


def test_what_is_dropped_is_reported_and_opens_the_files(fields):
    (sentence,) = fields(f"export {LINK} --cross bbr:1 --to ns2 -o out")["dropped"]
    assert "bbr" in sentence
    for path in Path("out").iterdir():
        assert sentence in path.read_text()[:300]


@pytest.mark.parametrize("to", ["ns3", "ns2"])
def test_text_of_a_twin_stays_out_of_programs(to):
    text = 'MARK\n*/ [exit] $(false) "\\'
    twin = nettwin.Twin(nettwin.Link(4.0, 20.0, buffer_packets=30), tags={"place": text}, warnings=(text,))
    done = nettwin.export(twin, to, "out")
    assert done.warnings == (text,)
    assert not any("MARK" in Path(name).read_text() for name in done.files)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("old.json --to ns3 -o old.json", "name a folder for the output"),
        ("old.json --to omnet -o out", "invalid choice"),
        ("old.json --to ns2 -o out --duration 5s", "--duration is for a link"),
        (f"{LINK} --cross quic --to ns2 -o out", "quic"),
    ],
)
def test_bad_input_writes_nothing(capsys, line, message):
    assert main(["export", *line.split()]) == 2
    assert message in capsys.readouterr().err
    assert not Path("out").exists()


def test_the_twin_is_not_overwritten():
    before = Path("old.json").rename("twin.txt").read_bytes()
    with pytest.raises(nettwin.InputError, match="overwrite an input"):
        nettwin.export("twin.txt", "ns2", ".")
    assert Path("twin.txt").read_bytes() == before
    assert not Path("twin.tcl").exists()
