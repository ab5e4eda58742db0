"""Measure delay and loss each way between two of your hosts with small UDP probes, for `nettwin fit`. Start
the server with --listen at one end, then give its HOST:PORT at the other."""

import argparse
from typing import TYPE_CHECKING

from nettwin._cli import flags, measuring
from nettwin._cli.output import Report, table
from nettwin._errors import InputError, NettwinError
from nettwin._units import parse_size, parse_time

if TYPE_CHECKING:
    from nettwin._measure.probing import Probing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    measuring.add_roles(parser, "60s")
    parser.add_argument(
        "--interval",
        type=flags.typed(parse_time),
        metavar="TIME",
        help="the mean time between probes (default: 20ms)",
    )
    parser.add_argument(
        "--geometric", action="store_true", default=None, help="send at random times, not periodically"
    )
    parser.add_argument(
        "--probe-size",
        type=flags.typed(parse_size),
        metavar="SIZE",
        help="the IP size of a probe and its echo (default: 100B)",
    )
    flags.add_seed(parser)


def run(args: argparse.Namespace) -> Report:
    from nettwin._files import write_bytes
    from nettwin._measure import probe_file, probing
    from nettwin._measure.channel import Request

    measuring.settle(args, {"duration": 60.0, "interval": 0.02, "geometric": False, "probe_size": 100})
    if args.listen:
        return measuring.listen(args, "probe", probing.serve)
    if not probing.MIN_BYTES <= args.probe_size <= probing.MAX_BYTES:
        raise InputError(f"--probe-size: a probe has from {probing.MIN_BYTES}B to {probing.MAX_BYTES}B")
    due_s = probing.schedule(args.duration, args.interval, args.seed if args.geometric else None)
    request = Request(
        "probe", args.duration, interval_s=args.interval, size_bytes=args.probe_size, probes=len(due_s)
    )
    with measuring.client(args) as (token, stop):
        result = probing.probe(args.server, token, request, due_s, stop)
    if not result.echoes:
        raise NettwinError(f"no probe came back from {args.server}; open that port for UDP as well as TCP")
    write_bytes(args.output, probe_file.encode(result))
    report, sent = _report(result, args.output), len(result.sent_ns)
    if sent < len(due_s):
        report = report._replace(warnings=[f"the stream ended early; its {sent:,} probes were kept"])
    return report._replace(exit_status=measuring.EXIT_INTERRUPTED if stop.is_set() else 0)


def _report(result: "Probing", path: str) -> Report:
    sent, lost = len(result.sent_ns), len(result.sent_ns) - len(result.echoes)
    lost_out = None if result.arrived is None else result.arrived.count(0, 0, sent)
    lost_back = None if lost_out is None else lost - lost_out
    least_ms = min(
        (echo.returned_ns - result.sent_ns[number] - (echo.answered_ns - echo.arrived_ns)) / 1e6
        for number, echo in result.echoes.items()
    )
    ways = "the server never said which way" if lost_out is None else f"{lost_out:,} out, {lost_back:,} back"
    rows = [
        ("probes", f"{sent:,}"),
        ("lost", f"{lost:,} ({ways})"),
        ("least round trip", f"{least_ms:.3f} ms"),
    ]
    fields = {
        "file": path,
        "probes": sent,
        "lost_out": lost_out,
        "lost_back": lost_back,
        "least_rtt_ms": least_ms,
    }
    return Report(fields, f"{table(rows)}\n\nWrote {path}; `nettwin fit` makes a twin of it.")
