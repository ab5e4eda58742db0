"""Flags that several commands share, and the types of their values."""

import argparse
import shlex
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from nettwin._cli.output import Folded
from nettwin._errors import InputError
from nettwin._units import parse_buffer, parse_fraction, parse_rate, parse_time

if TYPE_CHECKING:
    from nettwin._model.twin.model import Alternative, CrossFlow, Link, Twin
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


def add_path(parser: argparse.ArgumentParser) -> None:
    """Add the twin file and the flags that describe a link. `path_from` reads them."""
    parser.add_argument(
        "twin", nargs="?", metavar="TWIN", help="a twin file, a Mahimahi link trace or an iBox profile"
    )
    link = parser.add_argument_group(
        "link", "Without a twin, give --rate, --delay and --buffer. With one, these flags change it."
    )
    link.add_argument(
        "--rate",
        type=typed(parse_rate),
        metavar="RATE",
        help="bottleneck rate (its mean, if it varies), such as 10Mbit",
    )
    link.add_argument(
        "--delay", type=typed(parse_time), metavar="TIME", help="one-way propagation delay, such as 30ms"
    )
    link.add_argument(
        "--buffer", type=typed(parse_buffer), metavar="SIZE", help="drop-tail buffer, such as 100p or 150kB"
    )
    link.add_argument(
        "--loss", type=typed(parse_fraction), metavar="SHARE", help="random loss, such as 1%% or 0.01"
    )
    link.add_argument(
        "--cross",
        type=typed(_parse_cross),
        action="append",
        default=[],
        metavar="CC[:START[:END]]",
        help="add a competing flow, such as cubic:10:20 (seconds); may be repeated",
    )


def path_from(args: argparse.Namespace, duration_s: float | None) -> "Twin":
    """The twin that the flags of `add_path` describe. A link made from flags alone lasts `duration_s`."""
    from nettwin._model.twin.model import Link, Twin
    from nettwin._model.twin.store import load
    from nettwin._model.twin.validate import check_twin

    if args.twin is not None:
        twin = load(args.twin)
    elif missing := [f"--{name}" for name in ("rate", "delay", "buffer") if getattr(args, name) is None]:
        raise InputError(
            f"no twin file, and no {' or '.join(missing)}; give a twin, or a whole link such as "
            "--rate 10Mbit --delay 30ms --buffer 100p"
        )
    else:
        twin = Twin(Link()) if duration_s is None else Twin(Link(), duration_s=duration_s)
    twin = _changed(twin, args)
    check_twin(twin)
    if late := [flow for flow in args.cross if flow.start_s >= twin.duration_s]:
        remedy = "start it sooner" + (", or raise --duration" if args.twin is None else "")
        raise InputError(
            f"--cross: a flow that starts at {late[0].start_s:g} s would never run, because the path "
            f"lasts {twin.duration_s:g} s; {remedy}"
        )
    return twin


def fit_notes(twin: "Twin", args: argparse.Namespace) -> Folded | None:
    """One line in place of the several warnings that a twin keeps from its fit, which showed them already.

    A twin that failed its self-check is not to be trusted, so all of its warnings are repeated.
    """
    check = twin.check or twin.probe_check
    if check is None or not check.reproduced or len(twin.warnings) < 2:
        return None
    command = f"nettwin inspect {shlex.quote(args.twin)}"
    return Folded(twin.warnings, f"the twin has {len(twin.warnings)} warnings from its fit; see `{command}`")


def _changed(twin: "Twin", args: argparse.Namespace) -> "Twin":
    """Apply the flags to the best fit and to each alternative, so that ranges describe the changed path."""
    from msgspec.structs import replace

    from nettwin._model.twin.importers import without_answered

    added = tuple(args.cross)
    if added and twin.cross_traffic == "replay":
        raise InputError(
            f"{args.twin} replays its cross traffic, so --cross cannot add to it; "
            "fit it with --cross-traffic reactive or none"
        )
    reactive = twin.cross_traffic == "reactive"  # any other twin's flows are not run
    reverse = twin.reverse
    if reverse is not None and args.delay is not None:
        reverse = replace(reverse, delay_ms=args.delay * 1e3)

    def changed(fit: "Twin | Alternative") -> dict[str, Any]:
        flows = fit.cross_flows + added if reactive else added
        return {"forward": _changed_link(fit.forward, args), "cross_flows": flows}

    return replace(
        twin,
        **changed(twin),
        alternatives=tuple(replace(other, **changed(other)) for other in twin.alternatives),
        cross_traffic="reactive" if added else twin.cross_traffic,
        bounds={name: side for name, side in twin.bounds.items() if getattr(args, name, None) is None},
        reverse=reverse,
        warnings=without_answered(
            twin.warnings, delay=args.delay is not None, buffer=args.buffer is not None
        ),
    )


def _changed_link(link: "Link", args: argparse.Namespace) -> "Link":
    from msgspec.structs import replace

    fields: dict[str, Any] = {}
    if args.rate is not None:
        fields["rate_mbps"] = args.rate
        if series := link.rate_series:
            scale = args.rate * len(series.mbps) / sum(series.mbps)
            fields["rate_series"] = replace(series, mbps=tuple(mbps * scale for mbps in series.mbps))
    if args.delay is not None:
        fields["delay_ms"] = args.delay * 1e3
    if args.buffer is not None:
        fields["buffer_bytes"], fields["buffer_packets"] = args.buffer
    if args.loss is not None:
        fields["loss_rate"] = args.loss
    return replace(link, **fields)


def _parse_cross(text: str) -> "CrossFlow":
    from nettwin._model.twin.model import CrossFlow

    cc, *times = text.split(":")
    if not cc or len(times) > 2:
        raise InputError(f"{text!r} is not a flow; write it like cubic, cubic:10 or cubic:10:20")
    start, end = [*times, "", ""][:2]
    flow = CrossFlow(cc, parse_time(start or "0", bare="s"), parse_time(end, bare="s") if end else None)
    if flow.end_s is not None and flow.end_s <= flow.start_s:
        raise InputError(f"{text!r} does not end after it starts; write CC:START:END, such as cubic:10:20")
    return flow
