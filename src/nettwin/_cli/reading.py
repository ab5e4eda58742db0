"""The flags that say how to read a measurement, shared by `inspect` and `fit`."""

import argparse
from typing import TYPE_CHECKING

from nettwin._errors import InputError

if TYPE_CHECKING:
    from nettwin._trace.packets import PacketTrace
    from nettwin._twin.model import Twin

FILE_HELP = (
    "the sender's capture, a packet table, a Pantheon or mm-link log, a Mahimahi link trace or an iBox "
    "profile; may be compressed"
)
_UNITS = ("s", "ms", "us", "ns")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags for captures and tables. `trace_or_twin` reads them."""
    captures = parser.add_argument_group("captures")
    captures.add_argument("--receiver", metavar="FILE", help="the capture taken at the receiving end")
    captures.add_argument(
        "--flow", help="the transfer to use, by port, address, ADDRESS:PORT or rank (default: 1, the largest)"
    )
    tables = parser.add_argument_group("tables", "Needed only where the header does not tell.")
    tables.add_argument(
        "--column",
        type=_role_and_name,
        action="append",
        default=[],
        metavar="ROLE=NAME",
        help="the column, by name or number, that holds send, recv, delay, size or lost; may be repeated",
    )
    tables.add_argument("--time-unit", choices=_UNITS, help="unit of the times of sending and arrival")
    tables.add_argument("--delay-unit", choices=_UNITS, help="unit of the delays")


def trace_or_twin(path: str, args: argparse.Namespace, *, own_twins: bool) -> "PacketTrace | Twin":
    """What the file holds. nettwin's own twin files are accepted only with `own_twins`."""
    from nettwin._trace import read
    from nettwin._trace.header import Hints
    from nettwin._twin import store

    columns = dict(args.column)
    if len(columns) < len(args.column):
        raise InputError("--column: a role is given twice; name one column for each")
    units = {"time_unit": args.time_unit, "delay_unit": args.delay_unit}
    if read.is_capture_file(path):
        return read.read(path, receiver=args.receiver, flow=args.flow, columns=columns, **units)
    content = read.open_text(path, receiver=args.receiver, flow=args.flow)
    hints = Hints(columns, **units)
    if not (read.describes_a_link(content) or (own_twins and content.is_json)):
        return read.parse(content, hints)
    if hints:
        raise InputError(f"{path}: this is not a packet table, so columns and units do not apply; omit them")
    return store.parse(content.raw, content.source)


def _role_and_name(text: str) -> tuple[str, str]:
    role, _, name = text.partition("=")
    if not role or not name.strip():
        raise argparse.ArgumentTypeError(f"{text!r} is not ROLE=NAME; write it like send=tx_time or size=3")
    return role.strip().lower(), name.strip()
