"""Generate flows like a traffic model's between the routers of any topology."""

import argparse
import csv
import math
from pathlib import Path
from typing import TYPE_CHECKING

from nettwin._cli import flags, reporting
from nettwin._cli.output import Report, progress_bar, table
from nettwin._errors import InputError
from nettwin._units import parse_fraction, parse_time

if TYPE_CHECKING:
    from collections.abc import Iterable

    from nettwin._report.page import Page
    from nettwin._traffic.generate.flows import FlowBatch
    from nettwin._traffic.generate.run import Generation

_MOST_ROWS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a traffic model, from `traffic fit`")
    add("--topology", required=True, metavar="FILE", help="a topology file or a scenario")
    add(
        "--duration",
        required=True,
        type=flags.typed(parse_time),
        metavar="TIME",
        help="flows start for this long, as 60s",
    )
    add("-o", "--output", required=True, metavar="FILE", help=".csv or .parquet; with --to, a folder")
    add("--to", choices=("ns3",), help="write a program that runs the flows, in place of the table")
    add("--addresses", action="store_true", help="add the addresses of synthetic hosts, from 10.0.0.0/8")
    add = parser.add_argument_group("load").add_argument
    add("--matrix", metavar="FILE", help="a table of src,dst,mbps (default: derived from the topology)")
    add("--matrix-line", type=flags.whole_number(1, 10**9), metavar="N", help="which Abilene matrix to use")
    add(
        "--utilisation",
        type=flags.typed(parse_fraction),
        help="of the busiest link under a derived matrix (default: 50%%)",
    )
    add("--scale", type=_positive, default=1.0, metavar="A", help="multiply the load by A (default: 1)")
    add = parser.add_argument_group("placement").add_argument
    add(
        "--method",
        "--placement",
        choices=("matrix", "paper", "uniform"),
        default="matrix",
        help="match the whole matrix (the default), each router's totals, or only the total",
    )
    add("--access", type=_names, metavar="A,B,C", help="the routers where flows start and end")
    add("--densities", type=_densities, metavar="A=3,B=1", help="users at each router; the others count 1")
    flags.add_seed(parser)
    reporting.add_arguments(parser)


def run(args: argparse.Namespace) -> Report:
    from nettwin._report.words import traffic as words
    from nettwin._traffic.generate.tables import write_flows

    job = _prepared(args)
    with progress_bar("generating") as progress:
        batches = job.batches(progress)
        if args.to:
            written, notes = _export(args, job, (batch for batch, _ in batches))
        else:
            write_flows(args.output, job.placement.routers, batches, args.addresses)
            written, notes = args.output, []
    result = job.result()
    report = reporting.write(args, lambda: _page(job, Path(args.model).name))
    parts = [
        words.summary(result, job.placement),
        table(words.link_rows(result, _MOST_ROWS)),
        f"Wrote {', '.join(filter(None, [written, report]))}.",
    ]
    return Report(result.to_dict(), "\n\n".join([*parts, *notes[:1]]), [*result.warnings, *notes[1:]])


def _prepared(args: argparse.Namespace) -> "Generation":
    from nettwin._model.network.scenario import read_topology
    from nettwin._traffic.generate.run import Generation
    from nettwin._traffic.generate.tables import check_table
    from nettwin._traffic.matrix import read_matrix
    from nettwin._traffic.placement import place
    from nettwin._traffic.store import load_traffic

    if args.matrix is not None and args.utilisation is not None:
        raise InputError("--utilisation is for a derived matrix; change the load of --matrix with --scale")
    if args.matrix is None and args.matrix_line is not None:
        raise InputError("--matrix-line chooses within a file of matrices; name it with --matrix")
    if args.to and args.addresses:
        raise InputError("--addresses adds columns to a table, and --to writes none; leave one out")
    model, topology = load_traffic(args.model), read_topology(args.topology)
    inputs = list(filter(None, [args.model, args.topology, args.matrix, topology.source]))
    reporting.check(args, inputs)
    if not args.to:
        check_table(args.output, inputs)
    placement = place(
        model,
        topology,
        matrix=None if args.matrix is None else read_matrix(args.matrix, topology, args.matrix_line),
        method=args.method,
        access=args.access,
        densities=args.densities,
        utilisation=0.5 if args.utilisation is None else args.utilisation,
        scale=args.scale,
        seed=args.seed,
    )
    return Generation(
        topology,
        placement,
        args.duration,
        scale=args.scale,
        seed=args.seed,
        addresses=args.addresses,
        sampled=args.report is not None,
    )


def _export(
    args: argparse.Namespace, job: "Generation", batches: "Iterable[FlowBatch]"
) -> tuple[str, list[str]]:
    """The files written; then how to run them, and what they leave out."""
    from nettwin._export.ns.ns3_flows import build
    from nettwin._files import check_output, make_folder, write_text

    bundle = build(job.topology, job.placement.routers, batches, args.duration)
    make_folder(args.output)
    paths = {str(Path(args.output, name)): text for name, text in bundle.files.items()}
    for path in paths:
        check_output(path, filter(None, [args.model, args.topology, args.matrix]))
    for path, text in paths.items():
        write_text(path, text)
    for script in (Path(args.output, name) for name in bundle.executable):
        script.chmod(script.stat().st_mode | 0o100)
    return ", ".join(paths), [
        f"Run it from that folder with: {bundle.command}",
        *job.topology.warnings,
        *bundle.dropped,
    ]


def _page(job: "Generation", name: str) -> "Page":
    from nettwin._report.pages.traffic import traffic_page

    return traffic_page(job, name)


def _positive(text: str) -> float:
    if not 0 < (number := _number(text)) < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0, such as 0.5 or 2")
    return number


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _names(text: str) -> list[str]:
    """Names between commas. One with a comma of its own goes in double quotes."""
    cells = next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True))
    return [name.strip() for name in cells if name.strip()]


def _densities(text: str) -> dict[str, float]:
    densities: dict[str, float] = {}
    for item in _names(text):
        name, _, value = (part.strip() for part in item.rpartition("="))
        if not name or math.isnan(_number(value)):
            raise argparse.ArgumentTypeError(f"{item!r} is not a density; write it like Denver=3")
        if name in densities:
            raise argparse.ArgumentTypeError(f"{name!r} has two densities; give it one")
        densities[name] = _number(value)
    return densities
