"""The rules that every command and action keeps."""

import argparse
import ast
import json
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from nettwin._cli.commands import COMMANDS
from nettwin._cli.main import build_parser, main
from nettwin._model.twin.store import load, save

LINK = "--rate 2Mbit --delay 10ms --buffer 20p"
# The same flag names the same kind of value everywhere, but for these.
METAVAR_VARIES = {"--output", "--cc", "--to", "--placement"}


def leaves(parser):
    nested = [one for one in parser._actions if isinstance(one, argparse._SubParsersAction)]
    if not nested:
        return {parser.prog.removeprefix("nettwin "): parser}
    return {name: leaf for sub in nested[0].choices.values() for name, leaf in leaves(sub).items()}


PARSERS = leaves(build_parser())


def flags_of(parser):
    return {one.option_strings[-1]: one for one in parser._actions if one.option_strings}


def test_the_overview_lists_each_command_once_under_a_job_and_hides_the_agent(text):
    shown = text("")
    assert re.findall(r"^  ([a-z]+) ", shown, re.M) == list(COMMANDS)
    assert "predict a protocol:" in shown
    assert "agent" not in shown


@pytest.mark.parametrize("command", PARSERS)
def test_flags_are_spelt_and_explained_alike(command):
    parser = PARSERS[command]
    flags = flags_of(parser)
    assert parser.description
    assert not parser.allow_abbrev
    assert "--json" in flags
    assert ("--jobs" in flags) == ("--scheduler" in flags)
    assert "--seed" not in flags or flags["--seed"].default == 0
    assert "--output" not in flags or flags["--output"].option_strings == ["-o", "--output"]
    for name, flag in flags.items():
        assert re.fullmatch(r"--[a-z]+(-[a-z]+)*", name)
        assert not re.search(r"^[A-Z][a-z]|^default|^such as|\.$", flag.help), name


def test_a_flag_takes_the_same_kind_of_value_in_every_command():
    kinds = {}
    for parser in PARSERS.values():
        for name, flag in flags_of(parser).items():
            kinds.setdefault(name, set()).add(flag.metavar)
    assert {name for name, seen in kinds.items() if len(seen) > 1} <= METAVAR_VARIES


def test_messages_are_not_written_as_sentences(checkout):
    """They follow `nettwin: error:` or `nettwin: warning:`, so they have no capital and no full stop."""
    found = []
    for path in (checkout / "src/nettwin").rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text())):
            if isinstance(call, ast.Call) and call.args:
                name = getattr(call.func, "id", None) or getattr(call.func, "attr", None)
                warns = name == "append" and ast.unparse(call.func).endswith("warnings.append")
                if warns or name in ("InputError", "NettwinError"):
                    words = ast.unparse(call.args[0])
                    if re.search(r"""^f?['"](The|This|A|No|It|Unknown|Cannot) |[a-z}]\.['"]$""", words):
                        found.append(f"{path.name}:{call.lineno}")
    assert found == []


@pytest.mark.parametrize(
    "line",
    [
        f"simulate {LINK} --size 0B",
        f"simulate {LINK} --send-rate 0Mbit",
        f"simulate {LINK} --receive-window 0B",
        f"simulate {LINK} --duration 0s",
        f"simulate {LINK} --probe 0ms",
        f"simulate {LINK} --probe 20ms --probe-size 1B",
        f"simulate {LINK} --rate 0Mbit",
        f"simulate {LINK} --buffer 0p",
        f"simulate {LINK} --delay 9999h",
        "compare old.json --duration 0s",
        "fit home.csv.gz --basis quic",
        "inspect home.csv.gz --interval 0s",
        "inspect home.csv.gz --span 9s:1s",
        "fidelity check old.json --window 0s",
    ],
)
def test_a_bad_value_gets_one_line_that_names_no_python_argument(line, capsys):
    assert main(shlex.split(line)) == 2
    shown = capsys.readouterr()
    assert shown.out == ""
    assert re.fullmatch(r"nettwin: error: [^A-Z\n][^\n]*[^.]\n", shown.err)
    assert not re.search(r"[a-z]_[a-z]", shown.err), shown.err


def test_the_warnings_of_a_sound_fit_are_one_line_on_later_runs(capsys):
    from msgspec.structs import replace

    assert main(["fit", "home.csv.gz", "--cross-traffic", "replay", "-o", "t.json"]) == 0
    twin = load("t.json")
    for reproduced, lines in ((True, 1), (False, 2)):
        save(
            replace(twin, warnings=("one", "two"), check=replace(twin.check, reproduced=reproduced)), "t.json"
        )
        capsys.readouterr()
        assert main(["simulate", "t.json", "--duration", "1s", "--runs", "1", "--json"]) == 0
        shown = capsys.readouterr()
        assert {"one", "two"} <= set(json.loads(shown.out)["warnings"])
        assert len(re.findall(r"warning: (one|two|.*`nettwin inspect t.json`)\n", shown.err)) == lines


SIMULATED = "packets throughput_mbps p95_delay_ms loss_rate engine_seconds"


@pytest.mark.parametrize(
    ("line", "keys"),
    [
        ("inspect home.csv.gz", "packets throughput_mbps p95_delay_ms loss_rate"),
        ("inspect net.toml", "nodes links"),
        (
            "fit home.csv.gz --cross-traffic replay -o out",
            "rate_mbps delay_ms buffer_bytes cross_mbps_per_second",
        ),
        ("simulate old.json --cc bbr --duration 2s --trace-out out", SIMULATED),
        (f"simulate {LINK} --cross cubic:1:2 --cc reno --duration 3s --trace-out out", SIMULATED),
        (
            "simulate old.json --probe 20ms --duration 2s --trace-out out",
            "probes mean_delay_ms delay_cv loss_rate",
        ),
        ("compare old.json --cc cubic,bbr --duration 1s --runs 2 --jobs 1", "verdict"),
        ("export old.json --to ns2 -o ns", "files"),
        ("network run net.toml --background fluid", "events engine_seconds flows links"),
        ("traffic generate model.json --topology net.toml --scale 0.5 --duration 1s -o out.csv", "flows"),
        ("fidelity locate problem.json", "overloaded"),
    ],
)
def test_promised_keys_and_the_same_bytes_twice(line, keys, fields, checkout):
    Path("net.toml").write_text(
        'duration = "2s"\n'
        'link = [{ a = "r1", b = "r2", rate = "10Mbit", delay = "64ms", buffer = "50p" }]\n'
        'flow = [{ src = "r1", dst = "r2", cc = "reno", start = "0s", count = 2, background = true }]\n'
    )
    Path("problem.json").write_text('{"paths": {"v1": ["L1", "L2"]}, "excess_ms": {"v1": 3.2}}')
    Path("model.json").write_bytes((checkout / "examples/campus.traffic.json").read_bytes())

    def once():
        found = fields(line)
        assert {*keys.split(), "warnings"} <= set(found)
        found.pop("engine_seconds", None)
        return found, {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

    assert once() == once()


def test_json_and_help_may_come_before_the_command(capsys):
    assert main(shlex.split(f"--json simulate {LINK} --duration 1s")) == 0
    assert json.loads(capsys.readouterr().out)["packets"] > 0
    with pytest.raises(SystemExit, match="0"):
        main(["help", "network", "run"])
    assert capsys.readouterr().out.startswith("usage: nettwin network run")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("simulat", "did you mean `simulate`?"),
        ("inspect -", "name /dev/stdin"),
        ("inspect dangling", "a link to gone, which is missing"),
        ("inspect model.json", "a traffic model, not a twin"),
        (f"simulate {LINK} --trace-out ''", "name is empty"),
        (f"simulate {LINK} --duration 1s --trace-out a.parquet", "a.parquet holds CSV"),
    ],
)
def test_a_common_slip_is_named(line, words, capsys, checkout):
    Path("dangling").symlink_to("gone")
    Path("model.json").symlink_to(checkout / "examples/campus.traffic.json")
    main(shlex.split(line))
    assert words in capsys.readouterr().err


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_behind_stdout_gets_one_line():
    command = [sys.executable, "-m", "nettwin", "inspect", "old.json"]
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1
    assert done.stderr == "nettwin: error: cannot write the result to stdout: No space left on device\n"


def test_the_example_trace_is_the_demos_and_survives_a_copy_of_its_folder(checkout):
    example = checkout / "examples/cubic.csv.gz"
    assert not example.is_symlink()
    assert example.read_bytes() == Path("home.csv.gz").read_bytes()


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_in_the_middle_of_writing_leaves_no_file(name):
    script = (
        f"import os, signal, sys; signal.signal(signal.{name}, signal.SIG_DFL);"
        f"os.fsync = lambda _: signal.raise_signal(signal.{name});"
        "from nettwin._cli.main import main; sys.exit(main())"
    )
    before = set(Path().iterdir())
    words = shlex.split(f"simulate {LINK} --duration 1s --trace-out out.csv")
    assert subprocess.run([sys.executable, "-c", script, *words]).returncode == -getattr(signal, name)
    assert set(Path().iterdir()) == before
