import json
import shlex
import shutil

import pytest

from nettwin._cli.main import main


@pytest.fixture(autouse=True)
def folder(checkout, tmp_path, monkeypatch):
    """A working folder with a real trace and a twin in it."""
    shutil.copy(checkout / "src/nettwin/_cli/demo_data/cubic.csv.gz", tmp_path / "home.csv.gz")
    shutil.copy(checkout / "tests/fixtures/format1.twin.json", tmp_path / "old.json")
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def truth(checkout):
    return json.loads((checkout / "src/nettwin/_cli/demo_data/truth.json").read_text())


@pytest.fixture
def text(capsys):
    def run(line):
        assert main(shlex.split(line)) == 0
        return capsys.readouterr().out

    return run


@pytest.fixture
def fields(text):
    return lambda line: json.loads(text(f"{line} --json"))
