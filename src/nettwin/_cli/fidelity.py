"""Judge whether an emulation was faithful.

An action is a module `fidelity_NAME` with `add_arguments(parser)` and `run(args) -> Report`.
"""

import argparse
from collections.abc import Callable
from importlib import import_module

from nettwin._cli.output import Report

ACTIONS = {
    "check": "hold the delays of a run, or of any shaped link, against those expected",
    "locate": "name the underlay links that spoiled a run",
    "remap": "move as few nodes as possible off the suspect links between machines",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = "Judge whether an emulation was faithful."
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)
    for name, summary in ACTIONS.items():
        module = import_module(f"nettwin._cli.fidelity_{name}")
        action = actions.add_parser(name, help=summary, description=module.__doc__, allow_abbrev=False)
        module.add_arguments(action)
        # Without a default of its own, it leaves alone a --json that came before the action.
        action.add_argument(
            "--json", action="store_true", default=argparse.SUPPRESS, help="print one JSON object"
        )
        action.set_defaults(act=module.run)


def run(args: argparse.Namespace) -> Report:
    act: Callable[[argparse.Namespace], Report] = args.act
    return act(args)
