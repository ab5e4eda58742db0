"""The controller on one machine, and its parts that need no machine."""

import asyncio
import json
import sys

import numpy as np
import pytest

import nettwin
from nettwin._cli.main import main
from nettwin._emulate.agent.messages import Reader, Table, Tables, encode
from nettwin._emulate.cluster.collector import Collector
from nettwin._emulate.cluster.diagnosis import is_slow, overloaded_hosts
from nettwin._emulate.cluster.run import ClusterRun
from nettwin._emulate.fidelity.join import EXPECTED, STAMP, EndTableOf
from nettwin._emulate.fidelity.judge import judge
from nettwin._emulate.fidelity.varying_limit import VaryingLimit

LINK = 'link = [{ a = "a", b = "b", rate = "5Mbit", delay = "30ms", buffer = "50p" }]\n'


@pytest.fixture
def scenario(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(*commands, top=""):
        node = f'node = [{{ name = "a", commands = {json.dumps(commands)} }}]'
        (tmp_path / "net.toml").write_text(top + LINK + node)
        return "net.toml"

    return write


@pytest.mark.real_time(stall_ms=5)
def test_commands_meet_the_links_delay_and_keep_their_words(need_root, need_tool, scenario):
    need_tool("ping")
    lines = []
    path = scenario("ping -c 12 -i 0.05 {b}", "printf %s 'two; $words'")
    result = nettwin.emulate_network(path, on_output=lambda *line: lines.append(line))
    assert ("a", "stdout", "two; $words") in lines
    least_ms = min(float(text.split("time=")[1].split()[0]) for *_, text in lines if "time=" in text)
    assert 60 <= least_ms < 65
    assert [one.exit_status for one in result.commands] == [0, 0]
    assert [len(log) for log in result.logs] == [12, 12]


def test_a_failed_command_and_one_that_outlasts_the_run(need_root, scenario, capsys, monkeypatch):
    stop_in_time = ClusterRun._stop_in_time

    async def count_from_the_first_exit(run, pool):
        while not run._exits:
            await asyncio.sleep(0.01)
        await stop_in_time(run, pool)

    monkeypatch.setattr(ClusterRun, "_stop_in_time", count_from_the_first_exit)
    path = scenario("sh -c 'exit 7'", "sleep 60", top='duration = "1s"\n')
    assert main(["network", "emulate", path, "--json"]) == 1
    fields = json.loads(capsys.readouterr().out)
    assert [one["exit_status"] for one in fields["commands"]] == [7, None]
    assert any("raise the scenario's `duration`" in warning for warning in fields["warnings"])


def test_a_failure_on_one_machine_is_its_overload(need_root, need_tool, scenario, capsys):
    need_tool("ping")
    impossible = ["--max-error", "0.001us", "--max-relative-error", "0.000001%"]
    assert main(["network", "emulate", scenario("ping -c 12 -i 0.05 {b}"), *impossible]) == 3
    out, err = capsys.readouterr()
    assert "[a] PING" in out
    assert "this machine is overloaded" in err
    assert main(["network", "emulate", scenario("ping -c 12 -i 0.05 {b}", "false"), *impossible]) == 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--heal", "give --hosts too"),
        ("--logs net.toml", "would overwrite an input"),
        ("--hosts hosts.toml --logs hosts.toml", "would overwrite an input"),
        ("--hosts hosts.toml --logs x --history x", "give each its own"),
        ("--hosts hosts.toml --placement at.json", "whose `capacity` is 1"),
        ("--hosts hosts.toml", "`hosts` extra"),
    ],
)
def test_bad_input(scenario, tmp_path, capsys, monkeypatch, flags, message):
    monkeypatch.setitem(sys.modules, "asyncssh", None)
    monkeypatch.delitem(sys.modules, "nettwin._emulate.cluster.ssh", raising=False)
    (tmp_path / "hosts.toml").write_text('host = [{name = "x", capacity = 1}, {name = "y", capacity = 1}]')
    (tmp_path / "at.json").write_text('{"format_version": 1, "placement": {"a": "x", "b": "x"}}')
    assert main(["network", "emulate", scenario("true"), *flags.split()]) == 2
    assert message in capsys.readouterr().err


def collected(late_s=0.0, arrived=100):
    """100 packets each way on a link of 20 ms, in ten tables; b's clock is 7 s ahead."""
    collector = Collector()
    for direction, (source, target) in enumerate(["ab", "ba"]):
        for keys in np.split(np.arange(100), 10):
            model = np.array([(direction, 0, key, 0.02) for key in keys], EXPECTED).tobytes()
            for side, node, delay_s in (("entry", source, 0), ("exit", target, 0.02 + late_s)):
                seen = keys[keys < arrived] if side == "exit" else keys
                times_ns = (seen * 0.05 + delay_s + 7 * (node == "b")) * 1e9
                stamps = np.array([(0, 100, *pair) for pair in zip(seen, times_ns, strict=True)], STAMP)
                end = EndTableOf(node, stamps.tobytes(), model, node, 0, 20 * 10**9)
                collector.add(Table(direction, side, end))
    return collector


def test_clocks_that_are_seconds_apart_cancel():
    assert judge(collected().logs(complete=True)).faithful
    late = judge(collected(late_s=0.004).logs(complete=True))
    assert [link.mean_excess_ms for link in late.links] == pytest.approx([8, 8], abs=1e-3)
    assert overloaded_hosts(late, {"a": "x", "b": "y"}) == []
    assert overloaded_hosts(late, {"a": "x", "b": "x"}) == ["x"]


def test_a_varying_limit_is_sent_once_and_placed_when_the_engine_has_begun():
    collector, limit = Collector(), VaryingLimit(1.0, (4.0, 12.0), start_s=0.5)
    waiting = EndTableOf("a", b"", b"", "a", 0, 10**9)
    tables = (
        Table(0, "entry", waiting, varying_limits=(limit,)),
        Table(0, "exit", waiting),
        Table(0, "entry", EndTableOf("a", b"", b"", "a", 0, 10**9, began_ns=250_000_000)),
    )
    for table in Reader().feed(encode(Tables(tables)))[0].tables:
        collector.add(table)
    assert collector.logs(complete=True)[0].varying_limits == (VaryingLimit(1.0, (4.0, 12.0), start_s=0.75),)


def test_a_table_that_lags_is_not_loss_until_the_run_has_ended():
    collector = collected(arrived=40)
    assert judge(collector.logs(complete=False)).total("host_drops") == 0
    assert [np.isnan(log.received_s).sum() for log in collector.logs(complete=True)] == [60, 60]


def test_a_probe_tells_a_queue_or_loss_from_a_pause():
    assert not is_slow([0.0003] * 30 + [0.02] * 10, 1.0)
    assert is_slow([0.001 * place for place in range(40)], 1.0)
    assert is_slow([0.0003, None] * 20, 1.0)
    assert is_slow([None] * 40, 1.0)
