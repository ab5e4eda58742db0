"""Run one flow over a twin, or over a link that you describe, and predict its throughput, delay and loss."""

import argparse

from nettwin._cli import describe, flags
from nettwin._cli.output import Report, table
from nettwin._units import parse_rate, parse_size, parse_time


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_path(parser)
    flow = parser.add_argument_group("flow")
    flow.add_argument(
        "--cc",
        default="cubic",
        help="cubic (default), reno, bbr, vegas, ledbat, your own FILE.py:CLASS, or none with --send-rate",
    )
    flow.add_argument(
        "--duration",
        type=flags.typed(parse_time),
        metavar="TIME",
        help="default: as the twin's trace, or 30s",
    )
    flow.add_argument("--size", type=flags.typed(parse_size), help="send this much and stop, such as 5MB")
    flow.add_argument(
        "--send-rate", type=flags.typed(parse_rate), metavar="RATE", help="send no faster, such as 2Mbit"
    )
    flow.add_argument("--receive-window", type=flags.typed(parse_size), metavar="SIZE", help="such as 256kB")
    parser.add_argument(
        "--runs", type=flags.whole_number(1, 1000), metavar="N", help="how many runs the range is taken over"
    )
    parser.add_argument("--trace-out", metavar="CSV", help="write the flow's packets as a packet CSV")
    flags.add_seed(parser)


def run(args: argparse.Namespace) -> Report:
    from nettwin._compiled import slow_warning
    from nettwin._files import check_output
    from nettwin._simulate.simulation import simulate

    twin = flags.path_from(args, args.duration)
    if args.trace_out is not None:
        check_output(args.trace_out, filter(None, [args.twin, args.cc.rpartition(":")[0]]))
    prediction = simulate(
        twin,
        args.cc,
        duration_s=args.duration,
        seed=args.seed,
        runs=args.runs,
        size_bytes=args.size,
        send_rate_mbps=args.send_rate,
        receive_window_bytes=args.receive_window,
    )
    fields = prediction.to_dict()
    rows = [("protocol", args.cc), *describe.metric_rows(fields, prediction.ranges)]
    if prediction.cross_throughput_mbps:
        cross = describe.number("throughput_mbps", prediction.cross_throughput_mbps)
        rows.append(("cross traffic", f"{cross} Mbit/s"))
    if prediction.completion_s is not None:
        rows.append(("completed in", f"{prediction.completion_s:,.3f} s"))
    if prediction.ranges:
        rows.append(("ranges", f"over {prediction.runs} runs"))
    if args.trace_out is not None:
        from nettwin._trace.formats.packet_csv import write

        write(prediction.trace, args.trace_out)
        rows.append(("packets saved as", args.trace_out))
    return Report(fields, table(rows), [*prediction.warnings, slow_warning()])
