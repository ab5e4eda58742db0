import subprocess
import sys

import pytest

import nettwin


@pytest.mark.parametrize("name", nettwin.__all__)
def test_each_public_name_loads_and_is_documented(name, checkout):
    assert getattr(nettwin, name).__name__ == name
    assert f"`{name}" in (checkout / "docs/reference/python.md").read_text()


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        ("", {"numpy", "msgspec", "scipy", "polars", "optuna", "rich"}),
        (
            "simulate --rate 1Mbit --delay 9ms --buffer 9p --duration 1s",
            {"scipy", "polars", "optuna", "rich"},
        ),
    ],
)
def test_quick_commands_import_nothing_heavy(arguments, unwanted):
    script = "import sys; from nettwin._cli.main import main; assert main() == 0; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script, *arguments.split()], text=True)
    assert not unwanted & set(loaded.splitlines()[-1].split())
