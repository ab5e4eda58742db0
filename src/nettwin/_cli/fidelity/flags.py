"""The thresholds of a fidelity verdict as flags, and the verdict as rows, for every command that judges."""

import argparse
from typing import TYPE_CHECKING

from nettwin._cli.flags import typed
from nettwin._units import parse_fraction, parse_time

if TYPE_CHECKING:
    from nettwin._emulate.fidelity.thresholds import Thresholds
    from nettwin._emulate.fidelity.verdict import Verdict

EXIT_UNFAITHFUL = 3

# The flag, its field of Thresholds, its parser, the field's units in one of the parser's, and its help.
_FLAGS = (
    ("--max-error", "error_ms", parse_time, 1e3, "a packet's delay may be off by this (1ms)"),
    ("--max-relative-error", "error_percent", parse_fraction, 100, "or by this share of it (5%%)"),
    ("--quantile", "quantile", parse_fraction, 1, "share of packets that must be within either (90%%)"),
    ("--window", "window_s", parse_time, 1, "length of the sliding window (100ms)"),
    ("--max-window-error", "window_error_ms", parse_time, 1e3, "mean error allowed in any window (30ms)"),
    ("--max-rate-error", "rate_percent", parse_fraction, 100, "the rate may be off by this (2%%)"),
    ("--max-extra-loss", "extra_loss_percent", parse_fraction, 100, "loss beyond the model's (0.1%%)"),
    ("--max-reordered", "reordered_percent", parse_fraction, 100, "packets out of order (1%%)"),
)


def add_thresholds(parser: argparse.ArgumentParser) -> None:
    """Add `--preset` and the flags that change it. `thresholds_from` reads them."""
    group = parser.add_argument_group("fidelity thresholds", "The strict preset's values are in brackets.")
    group.add_argument(
        "--preset",
        choices=("strict", "coarse"),
        default="strict",
        help="strict is 1 ms or 5%%, coarse is 10 ms or 100%% (default: strict)",
    )
    for flag, field, parse, _, summary in _FLAGS:
        metavar = "TIME" if parse is parse_time else "SHARE"
        group.add_argument(flag, dest=f"limit_{field}", type=typed(parse), metavar=metavar, help=summary)


def thresholds_from(args: argparse.Namespace) -> "Thresholds":
    """The preset, changed by the flags that were given."""
    from dataclasses import replace

    from nettwin._emulate.fidelity.thresholds import PRESETS

    given = {
        field: round(value * scale, 9)
        for _, field, _, scale, _ in _FLAGS
        if (value := getattr(args, f"limit_{field}")) is not None
    }
    return replace(PRESETS[args.preset], **given)


def verdict_rows(verdict: "Verdict") -> list[tuple[str, str]]:
    """Labels and values for `output.table`."""
    from nettwin._report.words.fidelity import summary_rows

    return summary_rows(verdict)


def exit_status(command_status: int, verdict: "Verdict") -> int:
    """A failed command comes before a failed verdict."""
    return command_status or (EXIT_UNFAITHFUL if verdict.faithful is False else 0)
