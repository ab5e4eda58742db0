"""The report of an emulated network: the verdict, then each run with what spoiled it and what moved."""

import shlex
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Final

from nettwin._emulate.fidelity.rounds import CommandResult, Round
from nettwin._emulate.locate.locating import listed
from nettwin._emulate.placement.hosts import Underlay
from nettwin._emulate.placement.placement import Remap
from nettwin._model.network.model import Topology
from nettwin._report.overlay_maps import overlay_figure, percent, underlay_figure
from nettwin._report.page import Figure, Page, Section, Table
from nettwin._report.pages.fidelity import fidelity_page
from nettwin._units import counted

_MOST_ROWS: Final = 30
_MOST_COMMAND_CHARACTERS: Final = 80
_LEAST_SHOWN: Final = 0.2

_Parts = list[str | Table | Figure]
_listed = partial(listed, most=5)  # as many as a sentence or a table's cell holds


def overlay_page(topology: Topology, underlay: Underlay | None, rounds: Sequence[Round]) -> Page:
    """The verdict and the details are those of the last of `rounds`. One machine has no `underlay`."""
    last, several = rounds[-1], len(rounds) > 1
    page = fidelity_page(last.verdict, last.logs)
    sections = [Section("Runs", [_runs(rounds)])] if several else []
    for number, run in enumerate(rounds, 1):
        heading = f"Run {number}: {run.verdict.verdict}" if several else "The network"
        sections.append(Section(heading, _round(topology, underlay, run, run is last)))
    prefix = f"Run {len(rounds)}. " if several else ""
    sections += [replace(section, heading=prefix + section.heading) for section in page.sections]
    failed = [
        f"the command on {one.node} ended with status {one.exit_status}"
        for one in last.commands
        if one.exit_status
    ]
    warnings = [*failed[:_MOST_ROWS], *page.warnings]
    return Page("Emulated network", " ".join([page.verdict, *_story(rounds)]), page.tone, warnings, sections)


def _story(rounds: Sequence[Round]) -> list[str]:
    """What the verdict alone would leave out: the healing before it, and the cause of a failure."""
    first, last, sentences = rounds[0], rounds[-1], []
    if len(rounds) > 1:
        moved = sum(first.placement.get(node) != host for node, host in last.placement.items())
        avoided = dict.fromkeys(name for run in rounds[:-1] if run.remap for name in run.remap.avoided)
        cause = f" to avoid {_listed(list(avoided))}" if avoided else ""
        sentences.append(f"This is run {len(rounds)}, after moving {counted(moved, 'node')}{cause}.")
    if last.location and last.location.overloaded:
        sentences.append(f"Suspected of overload: {_listed(list(last.location.overloaded))}.")
    return sentences


def _runs(rounds: Sequence[Round]) -> Table:
    rows = [
        (
            str(number),
            run.verdict.verdict,
            f"{len(set(run.placement.values())) or 1:,}",
            f"{sum(link.faithful is False for link in run.verdict.links):,} of {len(run.verdict.links):,}",
            _listed(run.location.overloaded if run.location else []) or "-",
            counted(len(run.remap.moved), "node") if run.remap and run.remap.placement else "-",
        )
        for number, run in enumerate(rounds, 1)
    ]
    return Table(rows, ("run", "verdict", "hosts", "directions failed", "suspects", "then moved"))


def _round(topology: Topology, underlay: Underlay | None, run: Round, last: bool) -> _Parts:
    parts: _Parts = [] if last else [fidelity_page(run.verdict).verdict]
    parts.append(overlay_figure(topology, underlay, run))
    if underlay:
        parts.append(underlay_figure(underlay, run, _chances(run)))
    if run.location:
        parts += _suspects(run)
    if run.remap:
        parts += _moves(run.remap)
    if run.commands:
        parts += _table([_command(one) for one in run.commands], ("node", "command", "exit status", "time"))
    return parts


def _chances(run: Round) -> dict[str, float]:
    """The links worth marking, likeliest first."""
    if not run.location:
        return {}
    named = {*run.location.overloaded, *(name for group in run.location.ambiguous for name in group)}
    ranked = sorted(run.location.probability.items(), key=lambda item: -item[1])
    return {name: chance for name, chance in ranked if name in named or chance >= _LEAST_SHOWN}


def _suspects(run: Round) -> _Parts:
    assert run.location
    rows = [
        (name, percent(chance), "suspect" if name in run.location.overloaded else "less likely")
        for name, chance in _chances(run).items()
    ]
    if not rows:
        return ["No link between the machines explains the excess delay; a host may have been too busy."]
    groups = list(run.location.ambiguous)[:_MOST_ROWS]
    alike = [f"The measurements cannot tell these apart: {_listed(list(group))}." for group in groups]
    return [*_table(rows, ("link", "probability", "finding")), *alike]


def _moves(remap: Remap) -> _Parts:
    if remap.placement is None:
        return [f"No new placement: {remap.reason}."]
    if not remap.moved:
        return ["No node had to move."]
    least = "the fewest possible" if remap.proved else "though fewer may do"
    moved = counted(len(remap.moved), "node")
    said = f"Avoiding {_listed(remap.avoided) or 'the suspects'} moves {moved}, {least}."
    return [said, *_table([(node, *hosts) for node, hosts in remap.moved.items()], ("node", "from", "to"))]


def _command(result: CommandResult) -> tuple[str, ...]:
    words = result.command if isinstance(result.command, str) else shlex.join(result.command)
    if len(words) > _MOST_COMMAND_CHARACTERS:
        words = words[: _MOST_COMMAND_CHARACTERS - 1] + "…"
    status = "stopped" if result.exit_status is None else str(result.exit_status)
    return result.node, words, status, f"{result.seconds:,.2f} s"


def _table(rows: Sequence[Sequence[str]], header: Sequence[str]) -> _Parts:
    rest = [f"These are the first {_MOST_ROWS} of {len(rows):,}."] if len(rows) > _MOST_ROWS else []
    return [Table(rows[:_MOST_ROWS], header), *rest]
