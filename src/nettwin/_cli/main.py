"""Parse the command line, run one command, and turn its outcome into output and an exit status.

A command is a module of this package with `add_arguments(parser)` and `run(args) -> Report`. It imports
anything heavy inside `run`, so that `--help` answers at once.
"""

import argparse
import os
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from nettwin import __version__
from nettwin._cli import output
from nettwin._errors import InputError, NettwinError

COMMANDS = {
    "demo": "fit a bundled real trace, and show predicted beside measured results",
    "record": "record a TCP transfer between two of your hosts, as a packet trace",
    "probe": "measure delay and loss each way between two of your hosts",
    "inspect": "show what a trace, a twin or a topology holds",
    "fit": "learn a twin of the path from a trace",
    "simulate": "predict how a protocol does on a twin, or on a link that you describe",
    "compare": "say which protocol does better over many twins, and where",
    "emulate": "run a real command behind a twin, and check that the link was faithful",
    "network": "run traffic over a whole network, as packets, rate windows or fluid",
    "traffic": "learn background traffic from a trace, and generate it for any topology",
    "export": "write a twin for ns-3, ns-2, netem or Mahimahi",
    "library": "keep twins in a folder: add, list, show, sample, remove",
    "validate": "hold the predictions of twins against real traces",
    "fidelity": "judge whether an emulation, or any shaped link, was faithful",
}

EXIT_FAILURE = 1
EXIT_BAD_INPUT = 2
# What a shell reports for a program that SIGINT or SIGPIPE ended.
EXIT_INTERRUPTED = 130
EXIT_BROKEN_PIPE = 141


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """One plain message, in place of a screen of usage."""
        raise InputError(f"{message.removeprefix('argument ')} (see `{self.prog} --help`)")


def main(argv: Sequence[str] | None = None) -> int:
    """Run nettwin with these arguments, or the process's own, and return the exit status."""
    try:
        return _run(sys.argv[1:] if argv is None else argv)
    except NettwinError as error:
        output.tell("error", str(error))
        return EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILURE
    except MemoryError:
        output.tell("error", "out of memory; use a shorter trace or a shorter run")
        return EXIT_FAILURE
    except KeyboardInterrupt:
        output.tell("error", "interrupted")
        return EXIT_INTERRUPTED
    except BrokenPipeError:
        # Python flushes stdout once more on exit, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return EXIT_BROKEN_PIPE


def build_parser() -> argparse.ArgumentParser:
    """The parser of all commands. Flags cannot be abbreviated, or a new one could break a script."""
    parser = _Parser(
        prog="nettwin",
        description="Learn a twin of a real network path, and predict how other protocols behave on it.",
        epilog="Start with `nettwin demo`. Each command has its own --help.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"nettwin {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        module = import_module(f"nettwin._cli.{name}")
        command = commands.add_parser(name, help=summary, description=module.__doc__, allow_abbrev=False)
        module.add_arguments(command)
        command.add_argument("--json", action="store_true", help="print one JSON object in place of text")
        command.set_defaults(run=module.run)
    return parser


def _run(argv: Sequence[str]) -> int:
    if list(argv) == ["agent"]:  # not for people: `network emulate` starts it on each machine
        from nettwin._emulate.site import agent

        return agent.main()
    parser = build_parser()
    args = parser.parse_args(_attach_negatives(argv))
    if "run" not in args:
        parser.print_help()
        return 0
    with output.stdout_reserved(args.json):
        report: output.Report = args.run(args)
    output.show(report, as_json=args.json)
    return report.exit_status


def _attach_negatives(argv: Sequence[str]) -> list[str]:
    """Join `--delay -5ms` into one word: argparse would take the value for a flag, and call it missing."""
    words: list[str] = []
    for word in argv:
        if words and "--" not in words and re.fullmatch(r"--[\w-]+", words[-1]) and re.match(r"-\.?\d", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words
