"""Learn a twin from the trace of one flow: the bottleneck's rate, delay and buffer, and the cross traffic."""

import argparse
import re
from pathlib import Path

from nettwin._cli import describe, flags
from nettwin._cli.output import Report, progress_bar, table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("trace", metavar="TRACE", help="a packet CSV or a Pantheon log; may be compressed")
    parser.add_argument(
        "-o", "--output", metavar="TWIN", help="file to write (default: NAME.twin.json, in this folder)"
    )
    parser.add_argument(
        "--cross-traffic",
        choices=("none", "replay", "reactive"),
        default="reactive",
        help="leave it out, replay its rate, or find competing flows that react (default: reactive)",
    )
    parser.add_argument(
        "--trained-on",
        default="cubic",
        metavar="CC",
        help="the protocol that made the trace (default: cubic)",
    )
    parser.add_argument(
        "--estimators",
        choices=("default", "paper"),
        default="default",
        help="'paper' estimates rate, delay and buffer as the iBox paper does",
    )
    search = parser.add_argument_group("reactive search")
    search.add_argument(
        "--max-flows",
        type=flags.whole_number(0, 100),
        default=3,
        metavar="N",
        help="most competing flows to look for (default: 3)",
    )
    search.add_argument(
        "--basis",
        default="cubic,reno",
        metavar="CC,CC",
        help="their possible protocols (default: cubic,reno)",
    )
    search.add_argument(
        "--trials", type=flags.whole_number(1, 100_000), metavar="N", help="how many candidates to simulate"
    )
    flags.add_seed(parser)


def run(args: argparse.Namespace) -> Report:
    from nettwin._compiled import slow_warning
    from nettwin._files import check_output
    from nettwin._fit.fitting import fit
    from nettwin._twin.store import save
    from nettwin._twin.summary import summarise

    output = args.output if args.output is not None else _default_output(args.trace)
    check_output(output, [args.trace])
    with progress_bar("Fitting") as progress:
        twin = fit(
            args.trace,
            cross_traffic=args.cross_traffic,
            trained_on=args.trained_on,
            estimators=args.estimators,
            max_flows=args.max_flows,
            basis=args.basis.replace(",", " ").split(),
            trials=args.trials,
            seed=args.seed,
            progress=progress,
        )
    save(twin, output)
    summary = summarise(twin)
    rows = [*describe.twin_rows(twin, summary), ("saved as", output)]
    return Report({**summary, "output": output}, table(rows), [*twin.warnings, slow_warning()])


def _default_output(trace: str) -> str:
    """`data/home.csv.gz` gives `home.twin.json`."""
    return Path(re.sub(r"\.(gz|xz|bz2)$", "", trace)).stem + ".twin.json"
