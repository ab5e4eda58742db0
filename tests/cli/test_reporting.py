import subprocess
import sys
from pathlib import Path

import pytest

from nettwin._cli.main import main

LINK = "simulate --rate 5Mbit --delay 10ms --buffer 30p --duration 2s"


def test_the_demo_writes_a_report_beside_linux(fields):
    assert fields("demo")["report"] == "nettwin-demo.html"
    assert "bbr, on Linux" in Path("nettwin-demo.html").read_text()


def test_the_demo_only_warns_if_it_cannot_write_its_report(fields):
    Path("nettwin-demo.html").mkdir()
    result = fields("demo")
    assert result["report"] is None
    assert any("no report was written" in warning for warning in result["warnings"])


def test_probes_have_a_report(text):
    assert "out.html" in text(f"{LINK} --probe 20ms --round-trip --report out.html")
    assert (
        "mean round-trip time of 20.13 ms" in Path("out.html").read_text()
    )  # 2 x 10 ms, and 84 B at 5 Mbit/s


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--report out.docx", "must end in .html"),
        ("--report nowhere/out.html", "does not exist"),
        ("--report out.html --trace-out ./out.html", "another output"),
    ],
)
def test_a_bad_name_is_refused_before_any_output(capsys, flags, cause):
    assert main(f"{LINK} {flags}".split()) == 2
    assert cause in capsys.readouterr().err
    assert not list(Path().glob("out*"))


def test_matplotlib_is_not_imported_without_a_report():
    code = f"import sys; from nettwin._cli.main import main; main({LINK.split()}); print(*sys.modules)"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "numpy" in printed and "matplotlib" not in printed
