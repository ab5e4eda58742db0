"""Run traffic over a whole network.

An action is a module `network_NAME` with `add_arguments(parser)` and `run(args) -> Report`.
"""

import argparse

from nettwin._cli import actions
from nettwin._cli.output import Report

ACTIONS = {
    "run": "simulate a scenario: flows as packets, rate windows or fluid, on any topology",
    "emulate": "run real commands over a scenario, here or on several machines, and check every link",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = "Run traffic over a whole network."
    actions.add(parser, "network", ACTIONS)


def run(args: argparse.Namespace) -> Report:
    return actions.run(args)
