"""The flags that say how to read a measurement, shared by `inspect` and `fit`."""

import argparse
import math
from typing import TYPE_CHECKING

from nettwin._errors import InputError
from nettwin._units import parse_time

if TYPE_CHECKING:
    from nettwin._infer.inputs import Reading
    from nettwin._model.twin.model import Twin
    from nettwin._trace.span import Measurement

FILE_HELP = (
    "a capture from either end, a throughput log (iperf3, iperf 2, Flent, ss, tcp_info, qlog), the output of "
    "ping, fping, mtr or irtt, a table of packets, probes, rates or speed tests, a Pantheon or mm-link log, "
    "a Mahimahi link trace or an iBox profile; may be compressed"
)
_UNITS = ("s", "ms", "us", "ns")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags for captures and tables. `trace_or_twin` reads them."""
    parser.add_argument(
        "--span", type=_span, metavar="START:END", help="use only what was sent in this time, as in 100s:400s"
    )
    parser.add_argument(
        "--interval",
        type=_seconds,
        metavar="TIME",
        help="time between rows, where the file has no times",
    )
    captures = parser.add_argument_group("captures")
    captures.add_argument("--receiver", metavar="FILE", help="the capture taken at the receiving end")
    captures.add_argument(
        "--flow",
        help="the transfer to use, by port, address, ADDRESS:PORT or rank (default: 1, the largest); "
        "'ping' for its echo requests; for ping and fping, the host; for mtr, the hop; "
        "for a throughput log, the run",
    )
    tables = parser.add_argument_group("tables", "Needed only where the header does not tell.")
    tables.add_argument(
        "--column",
        type=_role_and_name,
        action="append",
        default=[],
        metavar="ROLE=NAME",
        help="the column, by name or number, that holds send, recv, delay, rtt, seq, size, lost, rate or"
        " bytes; a rate may have its unit, as in rate=2:kbit/s; may be repeated",
    )
    tables.add_argument("--time-unit", choices=_UNITS, help="unit of the times of sending and arrival")
    tables.add_argument("--delay-unit", choices=_UNITS, help="unit of the delays")
    tables.add_argument("--rows", choices=("packets", "probes"), help="what each row is")


def add_clock_repair(parser: argparse.ArgumentParser) -> None:
    """Add the flag of the commands that repair clocks."""
    parser.add_argument(
        "--no-clock-repair",
        dest="repair_clocks",
        action="store_false",
        help="take one-way delays as the file has them, without looking for an offset, drift or step",
    )


def reading_from(args: argparse.Namespace) -> "Reading":
    """What the flags of `add_arguments` say."""
    from nettwin._infer.inputs import Reading

    columns = dict(args.column)
    if len(columns) < len(args.column):
        raise InputError("--column: a role is given twice; name one column for each")
    units = (args.time_unit, args.delay_unit, args.rows)
    return Reading(args.receiver, args.flow, columns, *units, args.interval, args.span)


def trace_or_twin(path: str, args: argparse.Namespace, *, own_twins: bool) -> "Measurement | Twin":
    """What the file holds. nettwin's own twin files are accepted only with `own_twins`."""
    from nettwin._infer.inputs import open_input

    return open_input(path, reading_from(args), own_twins=own_twins)


def _seconds(text: str) -> float:
    try:
        return parse_time(text, bare="s")
    except (InputError, ValueError) as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _span(text: str) -> tuple[float, float]:
    start, colon, end = text.partition(":")
    if not colon:
        raise argparse.ArgumentTypeError(f"{text!r} is not START:END; write it like 100s:400s, or 100s:")
    return _seconds(start) if start else 0.0, _seconds(end) if end else math.inf


def _role_and_name(text: str) -> tuple[str, str]:
    role, _, name = text.partition("=")
    if not role or not name.strip():
        raise argparse.ArgumentTypeError(f"{text!r} is not ROLE=NAME; write it like send=tx_time or size=3")
    return role.strip().lower(), name.strip()
