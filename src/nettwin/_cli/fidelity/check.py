"""Say whether links delayed, ordered and dropped packets as they should have. Exit 3 if they did not."""

import argparse
from typing import TYPE_CHECKING

from nettwin._cli import reading, reporting
from nettwin._cli.fidelity.flags import EXIT_UNFAITHFUL, add_thresholds, thresholds_from, verdict_rows
from nettwin._cli.flags import typed
from nettwin._cli.output import Report, table
from nettwin._errors import InputError
from nettwin._units import parse_buffer, parse_fraction, parse_rate, parse_size, parse_time

if TYPE_CHECKING:
    from nettwin._model.twin.model import Link
    from nettwin._report.page import Page

_MOST_ROWS = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "logs",
        nargs="+",
        metavar="LOGS",
        help="the logs of an emulation, files or a folder of measured and expected delays, "
        "or the sender's capture",
    )
    link = parser.add_argument_group(
        "any other link", "Give two captures, and at least --rate, --delay and --buffer."
    )
    link.add_argument("--receiver", metavar="FILE", help="the capture taken at the receiving end")
    link.add_argument("--flow", help="a transfer in the direction to judge (default: the largest)")
    for flag, metavar, parse, summary in (
        ("--rate", "RATE", parse_rate, "the link's stated rate, such as 10Mbit"),
        ("--delay", "TIME", parse_time, "its one-way propagation delay, such as 30ms"),
        ("--buffer", "SIZE", parse_buffer, "its drop-tail buffer, such as 100p or 150kB"),
        ("--burst", "SIZE", parse_size, "its token bucket, such as 15kB"),
        ("--loss", "SHARE", parse_fraction, "its random loss, such as 1%%"),
        (
            "--reverse-delay",
            "TIME",
            parse_time,
            "the delay back, used where clocks differ (default: --delay)",
        ),
    ):
        link.add_argument(flag, type=typed(parse), metavar=metavar, help=summary)
    reading.add_clock_repair(parser)
    add_thresholds(parser)
    reporting.add_arguments(parser)


def run(args: argparse.Namespace) -> Report:
    from nettwin._emulate.fidelity.checking import check_files
    from nettwin._report.words.fidelity import LINK_HEADER, link_row

    reporting.check(args, [*args.logs, args.receiver])
    back_ms = None if args.reverse_delay is None else args.reverse_delay * 1e3
    verdict, logs = check_files(
        args.logs, thresholds_from(args), _link(args), args.receiver, args.flow, back_ms, args.repair_clocks
    )

    def page() -> "Page":
        from nettwin._report.pages.fidelity import fidelity_page

        return fidelity_page(verdict, logs)

    rows = verdict_rows(verdict)
    if written := reporting.write(args, page):
        rows.append(("report", written))
    text = table(rows)
    if verdict.links:
        text += "\n\n" + table([LINK_HEADER, *map(link_row, verdict.worst_first[:_MOST_ROWS])])
    if len(verdict.links) > _MOST_ROWS:
        text += f"\nand {len(verdict.links) - _MOST_ROWS:,} more; --json gives them all"
    status = EXIT_UNFAITHFUL if verdict.faithful is False else 0
    return Report({**verdict.to_dict(), "report": written}, text, verdict.warnings, status)


def _link(args: argparse.Namespace) -> "Link | None":
    if all(getattr(args, name) is None for name in ("rate", "delay", "buffer", "burst", "loss")):
        return None
    if missing := [f"--{name}" for name in ("rate", "delay", "buffer") if getattr(args, name) is None]:
        raise InputError(
            f"the link lacks {' and '.join(missing)}; state all of it, as in "
            "--rate 10Mbit --delay 30ms --buffer 100p"
        )
    from nettwin._model.twin.model import Link

    buffer_bytes, buffer_packets = args.buffer
    return Link(
        rate_mbps=args.rate,
        delay_ms=args.delay * 1e3,
        buffer_bytes=buffer_bytes,
        buffer_packets=buffer_packets,
        burst_bytes=args.burst or 0,
        loss_rate=args.loss or 0.0,
    )
