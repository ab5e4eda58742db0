"""Learn background traffic from a trace, and generate it for any topology."""

import argparse

from nettwin._cli import actions
from nettwin._cli.output import Report

ACTIONS = {
    "fit": "learn a traffic model from captures or flow logs",
    "generate": "generate flows from a traffic model, on any topology",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions.add(parser, "traffic", ACTIONS)


def run(args: argparse.Namespace) -> Report:
    return actions.run(args)
