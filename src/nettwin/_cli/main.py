"""Parse the command line, run one command, and turn its outcome into output and an exit status."""

import argparse
import atexit
import gc
import os
import re
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module
from typing import NoReturn

from nettwin import __version__
from nettwin._cli import flags, output
from nettwin._cli.commands import ACTIONS, COMMANDS, overview
from nettwin._cli.ending import unwinding_on_signals
from nettwin._cli.wording import with_flag_names
from nettwin._errors import InputError, NettwinError

EXIT_FAILURE = 1
EXIT_BAD_INPUT = 2
# What a shell reports for a program that SIGINT or SIGPIPE ended.
EXIT_INTERRUPTED = 130
EXIT_BROKEN_PIPE = 141

# BLAS's pool of threads slows their start and their small sums. Commands that run the user's own
# programs are left out, since those would inherit the setting.
_ONE_BLAS_THREAD = ("compare", "demo", "export", "fit", "inspect", "library", "simulate", "validate")
_OBJECTS_PER_COLLECTION = 10_000


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """One plain message, in place of a screen of usage."""
        raise InputError(f"{message.removeprefix('argument ')} (see `{self.prog} --help`)")


def main(argv: Sequence[str] | None = None) -> int:
    """Run nettwin with these arguments, or the process's own, and return the exit status."""
    if argv is None:
        _spare_the_collector()
    try:
        return _run(sys.argv[1:] if argv is None else argv)
    except NettwinError as error:
        output.tell("error", with_flag_names(str(error)))
        return EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILURE
    except MemoryError:
        output.tell("error", "out of memory; use a shorter trace or a shorter run")
        return EXIT_FAILURE
    except KeyboardInterrupt:
        output.tell("error", "interrupted")
        return EXIT_INTERRUPTED
    except BrokenPipeError:
        output.abandon_stdout()
        return EXIT_BROKEN_PIPE


def _spare_the_collector() -> None:
    """Searching the large libraries for garbage, as they load and again on exit, takes 0.2 s of a fit."""
    if sys.argv[1:2] == ["fit"]:
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        atexit.register(gc.freeze)


def build_parser() -> argparse.ArgumentParser:
    """The parser of all commands. Flags cannot be abbreviated, or a new one could break a script."""
    parser = _Parser(
        prog="nettwin",
        usage="nettwin COMMAND [options]",
        description="Learn a twin of a real network path, and predict how other protocols do on it.\n\n"
        + overview(),
        epilog="Start with `nettwin demo`. Each command has its own --help, and takes --json.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.set_defaults(json=False)
    parser.add_argument("--version", action="version", version=f"nettwin {__version__}")
    commands = parser.add_subparsers(prog="nettwin", metavar="COMMAND", help=argparse.SUPPRESS)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, allow_abbrev=False)
        if name not in ACTIONS:
            _fill(command, name)
            continue
        command.description = f"{summary[0].upper()}{summary[1:]}."
        flags.add_json(command)
        actions = command.add_subparsers(title="actions", metavar="ACTION", required=True)
        for action, purpose in ACTIONS[name].items():
            _fill(actions.add_parser(action, help=purpose, allow_abbrev=False), f"{name}.{action}")
    return parser


def _fill(parser: argparse.ArgumentParser, module_name: str) -> None:
    module = import_module(f"nettwin._cli.{module_name}")
    parser.description = module.__doc__
    module.add_arguments(parser)
    flags.add_json(parser)
    parser.set_defaults(run=module.run)


def _run(argv: Sequence[str]) -> int:
    if list(argv) == ["agent"]:  # not for people: `network emulate` starts it on each machine
        return _run_agent()
    argv = _command_first(argv)
    if argv and argv[0] in _ONE_BLAS_THREAD:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    parser = build_parser()
    args = parser.parse_args(_attach_negatives(argv))
    if "run" not in args:
        parser.print_help()
        return 0
    # The emulators have their own ways of ending the programs that they run.
    ending = nullcontext() if "emulate" in argv[:2] else unwinding_on_signals()
    with ending, output.stdout_reserved(args.json):
        report: output.Report = args.run(args)
    if getattr(args, "report", None):
        report = report._replace(fields={"report": args.report, **report.fields})
    output.show(report, as_json=args.json)
    return report.exit_status


def _run_agent() -> int:
    """Threads bar a user namespace, so BLAS must start none. The nodes' commands keep the user's setting."""
    given = os.environ.get("OPENBLAS_NUM_THREADS")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    from nettwin._emulate.agent import agent  # loads NumPy, whose BLAS reads the setting only then

    if given is None:
        del os.environ["OPENBLAS_NUM_THREADS"]
    else:
        os.environ["OPENBLAS_NUM_THREADS"] = given
    return agent.main()


def _command_first(argv: Sequence[str]) -> Sequence[str]:
    """Take `nettwin --json COMMAND` and `nettwin help COMMAND` as meant, and guess at a misspelt command."""
    if len(argv) > 1 and argv[0] == "--json":
        return [*_command_first(argv[1:2]), "--json", *argv[2:]]
    if argv and argv[0] == "help":
        return [*argv[1:], "--help"]
    if argv and argv[0] not in COMMANDS and not argv[0].startswith("-"):
        from difflib import get_close_matches

        close = get_close_matches(argv[0], COMMANDS, n=1)
        remedy = f"did you mean `{close[0]}`?" if close else f"choose from {', '.join(COMMANDS)}"
        raise InputError(f"no command {argv[0]!r}; {remedy} (see `nettwin --help`)")
    return argv


def _attach_negatives(argv: Sequence[str]) -> list[str]:
    """Join `--delay -5ms` into one word: argparse would take the value for a flag, and call it missing."""
    words: list[str] = []
    for word in argv:
        if words and "--" not in words and re.fullmatch(r"--[\w-]+", words[-1]) and re.match(r"-\.?\d", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words
