"""Run one flow over a twin, or over a link that you describe, and predict its throughput, delay and loss."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from nettwin._cli import flags, link_flags, reporting
from nettwin._cli.output import Report, late_progress_bar, table
from nettwin._errors import InputError
from nettwin._report.words import describe
from nettwin._units import parse_rate, parse_size, parse_time

if TYPE_CHECKING:
    from nettwin._model.twin.model import Twin
    from nettwin._report.page import Page
    from nettwin._sim.probing import ProbePrediction
    from nettwin._sim.simulation import Prediction


def add_arguments(parser: argparse.ArgumentParser) -> None:
    link_flags.add_path(parser)
    flow = parser.add_argument_group("flow")
    flow.add_argument(
        "--cc",
        metavar="NAME",
        help="cubic (default), reno, bbr, vegas, ledbat, your own FILE.py:CLASS, or none with --send-rate",
    )
    flow.add_argument(
        "--duration",
        type=flags.typed(parse_time),
        metavar="TIME",
        help="how long to send (default: as the twin's trace, or 30s)",
    )
    flow.add_argument(
        "--size", type=flags.typed(parse_size), metavar="SIZE", help="send this much and stop, such as 5MB"
    )
    flow.add_argument(
        "--send-rate", type=flags.typed(parse_rate), metavar="RATE", help="send no faster, such as 2Mbit"
    )
    flow.add_argument(
        "--receive-window",
        type=flags.typed(parse_size),
        metavar="SIZE",
        help="the receiver's window, such as 256kB (default: stock Linux's, which grows to about 3MB)",
    )
    flow.add_argument(
        "--send-buffer",
        type=flags.typed(parse_size),
        metavar="SIZE",
        help="the most that the sender keeps unacknowledged, such as 256kB (default: stock Linux's)",
    )
    probes = parser.add_argument_group("probes", "Send probes, as ping does, in place of a flow.")
    probes.add_argument(
        "--probe", type=flags.typed(parse_time), metavar="TIME", help="the time between probes, such as 20ms"
    )
    probes.add_argument(
        "--probe-size",
        type=flags.typed(parse_size),
        metavar="SIZE",
        help="the IP size of a probe (default: as the twin's, or 84B)",
    )
    probes.add_argument(
        "--round-trip",
        action=argparse.BooleanOptionalAction,
        help="whether probes come back (default: as the twin's probes did, or not)",
    )
    parser.add_argument(
        "--runs", type=flags.whole_number(1, 1000), metavar="N", help="how many runs the range is taken over"
    )
    parser.add_argument(
        "--trace-out", metavar="FILE", help="write the reported run's packets or probes as CSV"
    )
    reporting.add_arguments(parser)
    flags.add_seed(parser)


def run(args: argparse.Namespace) -> Report:
    from nettwin._files import check_output

    flow_flags = "cc", "size", "send_rate", "receive_window", "send_buffer"
    probe_flags = "probe_size", "round_trip"
    for name in probe_flags if args.probe is None else flow_flags:
        if getattr(args, name) is not None:
            problem = "needs --probe" if args.probe is None else "is for a flow, which --probe replaces"
            raise InputError(f"--{name.replace('_', '-')} {problem}")
    twin = link_flags.path_from(args, args.duration)
    inputs = [args.twin, (args.cc or "").rpartition(":")[0]]
    reporting.check(args, inputs)
    if args.trace_out is not None:
        check_output(args.trace_out, filter(None, inputs))
    prediction, rows = _flow(twin, args) if args.probe is None else _probes(twin, args)
    rows += describe.range_rows(prediction.to_dict())
    if args.trace_out is not None:
        rows.append(("saved as", args.trace_out))
    if report := reporting.write(args, lambda: _page(twin, prediction, args.twin)):
        rows.append(("report", report))
    warnings = list(prediction.warnings)
    if (args.trace_out or "").lower().endswith(".parquet"):
        warnings.append(f"{args.trace_out} holds CSV, whatever its name; use .csv or .csv.gz")
    return Report(prediction.to_dict(), table(rows), warnings, folded=link_flags.fit_notes(twin, args))


def _page(twin: "Twin", prediction: "Prediction | ProbePrediction", file: str | None) -> "Page":
    from nettwin._report.pages.simulate import simulate_page

    return simulate_page(twin, prediction, Path(file).name if file else "the link described")


def _flow(twin: "Twin", args: argparse.Namespace) -> tuple["Prediction", describe.Rows]:
    from nettwin._sim.simulation import simulate

    with late_progress_bar("simulating") as progress:
        prediction = simulate(
            twin,
            args.cc or "cubic",
            duration_s=args.duration,
            seed=args.seed,
            runs=args.runs,
            size_bytes=args.size,
            send_rate_mbps=args.send_rate,
            receive_window_bytes=args.receive_window,
            send_buffer_bytes=args.send_buffer,
            progress=progress,
        )
    rows = [("protocol", prediction.cc), *describe.flow_rows(prediction.to_dict(), prediction.ranges)]
    if prediction.cross_throughput_mbps:
        cross = describe.number("throughput_mbps", prediction.cross_throughput_mbps)
        rows.append(("cross traffic", f"{cross} Mbit/s"))
    if prediction.completion_s is not None:
        rows.append(("completed in", f"{prediction.completion_s:,.3f} s"))
    if args.trace_out is not None:
        from nettwin._io.tables.packets import write

        write(prediction.trace, args.trace_out)
    return prediction, rows


def _probes(twin: "Twin", args: argparse.Namespace) -> tuple["ProbePrediction", describe.Rows]:
    from nettwin._sim.probing import simulate_probes

    prediction = simulate_probes(
        twin,
        args.probe,
        duration_s=args.duration,
        packet_bytes=args.probe_size,
        round_trip=args.round_trip,
        seed=args.seed,
        runs=args.runs,
    )
    if args.trace_out is not None:
        from nettwin._io.probes.write import write

        write(prediction.series, args.trace_out)
    return prediction, describe.probe_rows(prediction.to_dict(), prediction.ranges)
