"""Name the underlay links that spoiled a run, from the excess delay of the paths across them."""

import argparse
from typing import TYPE_CHECKING

from nettwin._cli.flags import typed
from nettwin._cli.output import Report, table
from nettwin._units import parse_time

if TYPE_CHECKING:
    from nettwin._emulate.locate.locating import Location

_MOST_ROWS = 30


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", metavar="PROBLEM.json", help="each path's links and its excess delay")
    parser.add_argument(
        "--method",
        choices=("best", "weighted", "least-delay", "minimum-norm"),
        default="best",
        help="how links are classed (default: best, which goes by their probabilities)",
    )
    parser.add_argument(
        "--threshold",
        type=typed(parse_time),
        default=1e-3,
        metavar="TIME",
        help="a link that adds more than this is overloaded (default: 1ms)",
    )
    parser.add_argument("--history", metavar="FILE", help="take priors from earlier runs, and add this one")


def run(args: argparse.Namespace) -> Report:
    from nettwin._emulate.locate.locating import locate
    from nettwin._emulate.locate.priors import read_history, with_history, write_history
    from nettwin._emulate.locate.probes import choose_probes
    from nettwin._emulate.locate.problem import read_problem
    from nettwin._files import check_output

    problem = read_problem(args.problem)
    if args.history:
        check_output(args.history, [args.problem])
        history = read_history(args.history)
        problem = with_history(problem, history)
    location = locate(problem, method=args.method, threshold_ms=round(args.threshold * 1e3, 9))
    probes = choose_probes(problem, location, {**problem.candidates, **problem.paths})
    if args.history:
        write_history(args.history, history, location.probability)
    return Report({**location.to_dict(), "probes": probes}, _text(location, probes), location.warnings)


def _text(location: "Location", probes: list[str]) -> str:
    from nettwin._emulate.locate.locating import SUSPECT, listed

    chance = location.probability
    rows = [
        ("overloaded", listed(location.overloaded, _MOST_ROWS) or "none"),
        ("links judged", f"{len(chance):,}"),
    ]
    if probes:
        rows.append(("probe next", listed(probes)))
    suspects = [link for link in chance if chance[link] > SUSPECT or link in location.overloaded]
    suspects.sort(key=lambda link: -chance[link])
    if not suspects:
        return table(rows)
    lines = [(link, f"{100 * chance[link]:.0f}%", f"{location.delay_ms[link]:.2f} ms") for link in suspects]
    text = table(rows) + "\n\n" + table([("suspect", "probability", "delay"), *lines[:_MOST_ROWS]])
    if len(lines) > _MOST_ROWS:
        text += f"\nand {len(lines) - _MOST_ROWS:,} more; --json gives them all"
    return text
