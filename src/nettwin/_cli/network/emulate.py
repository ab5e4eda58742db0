"""Run the nodes' commands over a scenario's links, here or on several machines, and check every link."""

import argparse
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from nettwin._cli import flags, reporting
from nettwin._cli.fidelity import flags as fidelity_flags
from nettwin._cli.output import Report, printable, table
from nettwin._errors import InputError

if TYPE_CHECKING:
    from nettwin._emulate.cluster.result import NetworkEmulation
    from nettwin._emulate.cluster.run import Setup
    from nettwin._emulate.fidelity.rounds import CommandResult, Round
    from nettwin._report.page import Page

_MOST_ROWS = 12
_COMMAND_WIDTH = 50


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario", metavar="SCENARIO", help="a scenario file (TOML) whose nodes have commands"
    )
    parser.add_argument(
        "--background",
        choices=("packet", "rate-window", "fluid"),
        help="the level of detail of the flows marked as background (default: the scenario's)",
    )
    parser.add_argument("--logs", metavar="FILE", help="keep the monitor's logs there, for `fidelity check`")
    reporting.add_arguments(parser)
    flags.add_seed(parser)
    many = parser.add_argument_group("several machines")
    many.add_argument("--hosts", metavar="HOSTS.toml", help="run on these machines, over SSH")
    many.add_argument("--placement", metavar="FILE", help="each node's host, as `fidelity remap` writes it")
    many.add_argument(
        "--heal",
        type=flags.whole_number(0, 20),
        nargs="?",
        const=3,
        default=0,
        metavar="N",
        help="after a failed verdict, move nodes off the links to blame and run again, up to N times (3)",
    )
    many.add_argument("--history", metavar="FILE", help="take priors from earlier runs, and add these")
    fidelity_flags.add_thresholds(parser)


def run(args: argparse.Namespace) -> Report:
    from nettwin._compiled import slow_warning
    from nettwin._emulate.cluster.emulating import emulate_setup, input_files
    from nettwin._emulate.cluster.run import Setup
    from nettwin._emulate.placement.hosts import read_hosts
    from nettwin._model.network.scenario import read_scenario
    from nettwin._sim.network.running import with_overrides

    scenario = with_overrides(read_scenario(args.scenario), args.background, None)
    underlay = None if args.hosts is None else read_hosts(args.hosts)
    reporting.check(args, [args.scenario, args.placement, *input_files(scenario, underlay)])
    for other in filter(None, (args.logs, args.history)):
        if args.report and Path(other).resolve() == Path(args.report).resolve():
            raise InputError(f"--report {args.report}: another output has this name; choose another")
    setup = Setup(scenario, underlay, args.seed, args.logs, _show_line)
    thresholds = fidelity_flags.thresholds_from(args)
    result = emulate_setup(
        setup, args.heal, args.placement, thresholds, args.history, [args.scenario], _retry
    )
    written = reporting.write(args, lambda: _page(setup, result))
    failed = [one for one in result.commands if one.exit_status]
    warnings = [f"{one.node}: `{_words(one)}` ended with status {one.exit_status}" for one in failed]
    warnings = [*warnings[:_MOST_ROWS], *result.warnings]
    status = fidelity_flags.exit_status(int(bool(failed)), result.verdict)
    fields = {**result.to_dict(), "report": written}
    return Report(fields, _text(result, written), [*warnings, None if underlay else slow_warning()], status)


def _show_line(node: str, stream: str, line: str) -> None:
    print(printable(f"[{node}] {line}") + "\n", end="", file=getattr(sys, stream), flush=True)


def _retry(one: "Round") -> None:
    print(printable(f"nettwin: {_outcome(one)}; running again"), file=sys.stderr, flush=True)


def _page(setup: "Setup", result: "NetworkEmulation") -> "Page":
    from nettwin._report.pages.overlay import overlay_page

    return overlay_page(setup.scenario.topology, setup.underlay, result.rounds)


def _text(result: "NetworkEmulation", report: str | None) -> str:
    from nettwin._report.words.fidelity import LINK_HEADER, link_row

    rows = fidelity_flags.verdict_rows(result.verdict)
    if len(result.rounds) > 1 or result.rounds[0].location:
        rows += [(f"run {number}", _outcome(one)) for number, one in enumerate(result.rounds, 1)]
    if report:
        rows.append(("report", report))
    commands = [
        (
            f"{one.node} on {result.placement[one.node]}" if result.placement else one.node,
            _words(one),
            "stopped" if one.exit_status is None else str(one.exit_status),
            f"{one.seconds:,.2f} s",
        )
        for one in sorted(result.commands, key=lambda one: not one.exit_status)
    ]
    links = [link_row(link) for link in result.verdict.worst_first if link.packets]
    parts = [table(rows)]
    for header, body in ((("node", "command", "status", "time"), commands), (LINK_HEADER, links)):
        more = f"\nand {len(body) - _MOST_ROWS:,} more; --json gives them all" * (len(body) > _MOST_ROWS)
        if body:
            parts.append(table([header, *body[:_MOST_ROWS]]) + more)
    return "\n\n".join(parts)


def _words(result: "CommandResult") -> str:
    line = " ".join(shlex.join(result.command).split())
    return line if len(line) <= _COMMAND_WIDTH else line[: _COMMAND_WIDTH - 3] + "..."


def _outcome(one: "Round") -> str:
    from nettwin._emulate.locate.locating import listed

    parts = [one.verdict.verdict]
    if one.location and one.location.overloaded:
        chance = one.location.probability
        parts.append(
            "overloaded: " + listed([f"{x} ({100 * chance[x]:.0f}%)" for x in one.location.overloaded])
        )
    if one.remap and one.remap.moved:
        moves = [f"{node} from {old} to {new}" for node, (old, new) in one.remap.moved.items()]
        parts.append(f"moved {listed(moves)}")
    return "; ".join(parts)
