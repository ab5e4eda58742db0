"""Flags that several commands share, and the types of their values."""

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from nettwin._errors import InputError

if TYPE_CHECKING:
    from nettwin._parallel.mapping import Workers

_Value = TypeVar("_Value")


def typed(parse: Callable[[str], _Value]) -> Callable[[str], _Value]:
    """`parse` as an argparse type. Unwrapped, its message would be replaced by "invalid value"."""

    def convert(text: str) -> _Value:
        try:
            return parse(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def whole_number(low: int, high: int) -> Callable[[str], int]:
    """An argparse type for an integer from `low` to `high`."""

    def convert(text: str) -> int:
        if not (text.isdecimal() and len(text) < 30 and low <= int(text) <= high):
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {low:,} to {high:,}")
        return int(text)

    return convert


def add_json(parser: argparse.ArgumentParser) -> None:
    """Add `--json`. It has no default here, so that an action leaves alone one that came before it."""
    parser.add_argument(
        "--json",
        action="store_true",
        default=argparse.SUPPRESS,
        help="print one JSON object in place of text",
    )


def add_seed(parser: argparse.ArgumentParser) -> None:
    """Add `--seed`."""
    parser.add_argument(
        "--seed",
        type=whole_number(0, 2**32 - 1),
        default=0,
        metavar="N",
        help="the same seed gives the same result (default: 0)",
    )


def add_workers(parser: argparse.ArgumentParser) -> None:
    """Add `--jobs` and `--scheduler`. `workers_from` reads them."""
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--jobs", type=whole_number(1, 1024), metavar="N", help="local processes (default: one for each core)"
    )
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on a Dask cluster, such as tcp://head:8786"
    )


def workers_from(args: argparse.Namespace) -> "Workers":
    """Where the flags of `add_workers` say to run."""
    from nettwin._parallel.mapping import Workers

    return Workers(args.jobs, args.scheduler)


def add_selection(parser: argparse.ArgumentParser, *, sample: bool = True) -> None:
    """Add `--where` and `--sample`, the arguments of `gather`."""
    parser.add_argument(
        "--where",
        action="append",
        default=[],
        metavar="FILTER",
        help="only the twins that pass, such as access=cellular or 'rate<5Mbit'; may be repeated",
    )
    if sample:
        parser.add_argument(
            "--sample", type=whole_number(1, 1_000_000), metavar="N", help="only N of them, drawn at random"
        )
