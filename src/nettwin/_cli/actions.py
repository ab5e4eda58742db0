"""Commands that have actions of their own, such as `network run`."""

import argparse
from collections.abc import Callable, Mapping
from importlib import import_module

from nettwin._cli.output import Report


def add(parser: argparse.ArgumentParser, command: str, summaries: Mapping[str, str]) -> None:
    """Each action is a module `COMMAND_ACTION` with `add_arguments(parser)` and `run(args) -> Report`."""
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)
    for name, summary in summaries.items():
        module = import_module(f"nettwin._cli.{command}_{name}")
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
