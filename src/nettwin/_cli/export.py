"""Write a twin, or a link that you describe, as files that ns-3, ns-2, netem or Mahimahi runs as they are."""

import argparse
import shlex

from nettwin._cli import flags, link_flags
from nettwin._cli.output import Report, table
from nettwin._export import TARGETS
from nettwin._units import parse_time


def add_arguments(parser: argparse.ArgumentParser) -> None:
    link_flags.add_path(parser)
    parser.add_argument("--to", required=True, choices=TARGETS, help="the tool that will run the twin")
    parser.add_argument("-o", "--output", required=True, metavar="DIR", help="the folder; created if need be")
    parser.add_argument(
        "--duration",
        type=flags.typed(parse_time),
        metavar="TIME",
        help="how long a link made from flags alone lasts (default: 30s)",
    )
    flags.add_seed(parser)


def run(args: argparse.Namespace) -> Report:
    from nettwin._errors import InputError
    from nettwin._export.exporting import write_export

    if args.twin is not None and args.duration is not None:
        raise InputError("--duration is for a link made from flags; a twin's export takes it when it is run")
    twin = link_flags.path_from(args, args.duration)
    done = write_export(twin, args.to, args.output, args.seed, [args.twin] if args.twin else [])
    rows = [
        ("wrote", ", ".join(done.files)),
        ("run with", f"cd {shlex.quote(args.output)} && {done.command}"),
        *(("not carried", sentence) for sentence in done.dropped),
    ]
    return Report(done.to_dict(), table(rows), done.warnings, folded=link_flags.fit_notes(twin, args))
