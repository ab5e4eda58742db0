"""Simulate a scenario file, and give results for each flow and each link."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from nettwin._cli import flags, reporting
from nettwin._cli.output import Report, progress_bar, table
from nettwin._errors import InputError
from nettwin._units import parse_time

if TYPE_CHECKING:
    from nettwin._model.network.model import Scenario
    from nettwin._report.page import Page
    from nettwin._report.words.network import Runs

_TABLES = {"flows": "each flow", "links": "each direction of a link", "queues": "each sample of a queue"}
_MOST_ROWS = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="a scenario file (TOML)")
    parser.add_argument(
        "--background",
        choices=("packet", "rate-window", "fluid"),
        help="the level of detail of the flows marked as background (default: the scenario's)",
    )
    parser.add_argument(
        "--duration",
        type=flags.typed(parse_time),
        metavar="TIME",
        help="simulated time, such as 30s (default: the scenario's)",
    )
    parser.add_argument(
        "--flows",
        metavar="FILE",
        help="play these flows (start_s,src,dst,bytes; CSV or Parquet) as the scenario's traffic",
    )
    flags.add_seed(parser)
    many = parser.add_argument_group("many runs")
    many.add_argument(
        "--runs", type=flags.whole_number(1, 100_000), metavar="N", help="run N seeds, counting from --seed"
    )
    many.add_argument(
        "--sweep",
        type=flags.typed(_parse_sweep),
        action="append",
        default=[],
        metavar="KEY=V1,V2",
        help="run each value, such as flows.0.cc=cubic,bbr or links.buffer=50p,200p; may be repeated",
    )
    flags.add_workers(parser)
    for kind, row in _TABLES.items():
        parser.add_argument(f"--{kind}-out", metavar="FILE", help=f"write a row for {row}: .csv or .parquet")
    reporting.add_arguments(parser)


def run(args: argparse.Namespace) -> Report:
    from nettwin._model.network.scenario import read_scenario
    from nettwin._report.words import network as words
    from nettwin._sim.network.running import with_flow_file, with_overrides
    from nettwin._sim.network.sweeps import cases, run_cases

    if len(sweep := dict(args.sweep)) < len(args.sweep):
        raise InputError("--sweep names one key twice; give all its values at once, as KEY=V1,V2")
    scenario = with_overrides(read_scenario(args.scenario), args.background, args.duration)
    if args.flows is not None:
        scenario = with_flow_file(scenario, args.flows)
    traffic_files = scenario.traffic.files() if scenario.traffic else []
    outputs = _checked_outputs(args, [args.scenario, scenario.topology.source, *traffic_files])
    todo = cases(scenario, sweep, range(args.seed, args.seed + (args.runs or 1)))
    with progress_bar("simulating") as progress:
        results = run_cases(todo, flags.workers_from(args), progress)
    runs = [(case.settings, result) for case, result in zip(todo, results, strict=True)]
    for kind, path in outputs.items():
        from nettwin._sim.network.tables import write_table

        write_table(path, kind, runs)
    report = reporting.write(args, lambda: _page(todo[0].scenario, runs, Path(args.scenario).name))
    if sweep or args.runs:
        fields = {"runs": [{"sweep": settings, **result.to_dict()} for settings, result in runs]}
        parts = [table(words.run_rows(runs))]
    else:
        fields = results[0].to_dict()
        rows = words.flow_rows(results[0], _MOST_ROWS), words.link_rows(results[0], _MOST_ROWS // 2)
        parts = [words.summary(results[0]), *(table(part) for part in rows if len(part) > 1)]
        if len(results[0].flows) > _MOST_ROWS:
            parts.append(f"These are {_MOST_ROWS} of the flows; --flows-out and --json give them all.")
    if written := [*outputs.values(), *filter(None, [report])]:
        parts.append(f"Wrote {', '.join(written)}.")
    return Report(fields, "\n\n".join(parts), [warning for result in results for warning in result.warnings])


def _page(scenario: "Scenario", runs: "Runs", name: str) -> "Page":
    from nettwin._report.pages.network import network_page

    return network_page(scenario.topology, runs, name)


def _checked_outputs(args: argparse.Namespace, inputs: Sequence[str]) -> dict[str, str]:
    from nettwin._files import check_output

    reporting.check(args, inputs)
    outputs = {kind: path for kind in _TABLES if (path := getattr(args, f"{kind}_out")) is not None}
    for kind, path in outputs.items():
        check_output(path, inputs)
        if not path.lower().endswith((".csv", ".csv.gz", ".csv.xz", ".csv.bz2", ".parquet")):
            raise InputError(f"--{kind}-out {path}: the name must end in .csv, .csv.gz or .parquet")
    if len({Path(path).resolve() for path in outputs.values()}) < len(outputs):
        raise InputError("two tables would go to the same file; give each its own name")
    return outputs


def _parse_sweep(text: str) -> tuple[str, list[str]]:
    key, _, rest = text.partition("=")
    values = [value.strip() for value in rest.split(",")]
    if not (key.strip() and all(values)):
        raise InputError(f"{text!r} is not a sweep; write it like flows.0.cc=cubic,bbr")
    return key.strip(), list(dict.fromkeys(values))
