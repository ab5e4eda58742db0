"""Record a TCP transfer between two of your hosts, as a packet trace for `nettwin fit`. Start the server
with --listen at one end, then give its HOST:PORT at the other."""

import argparse

from nettwin._cli import measuring
from nettwin._cli.output import Report, table

_NEAR_LIMIT = 0.9


def add_arguments(parser: argparse.ArgumentParser) -> None:
    measuring.add_roles(parser, "30s")
    parser.add_argument(
        "--cc", metavar="NAME", help="the sending kernel's congestion control (default: cubic)"
    )
    parser.add_argument(
        "--download", action="store_true", default=None, help="the server sends, and this host receives"
    )


def run(args: argparse.Namespace) -> Report:
    from nettwin._measure import recording
    from nettwin._measure.channel import Request

    measuring.settle(args, {"duration": 30.0, "cc": "cubic", "download": False})
    if args.listen:
        return measuring.listen(args, "record", recording.serve)

    from nettwin._io.tables import packets as packet_csv
    from nettwin._measure.tracing import trace_of
    from nettwin._trace.metrics import measure

    request = Request("record", args.duration, cc=args.cc, download=args.download)
    with measuring.client(args) as (token, stop):
        recorded = recording.record(args.server, token, request, stop)
    trace = trace_of(recorded, download=args.download)
    packet_csv.write(trace, args.output)

    metrics, warnings = measure(trace), list(trace.warnings)
    if stop.is_set() or trace.duration_s < _NEAR_LIMIT * args.duration:
        warnings.append(f"the transfer ended early; the {trace.duration_s:.1f} s that it lasted were kept")
    if metrics.throughput_mbps > _NEAR_LIMIT * recorded.max_mbps:
        warnings.append(
            f"the transfer ran at the server's limit of {recorded.max_mbps:g} Mbit/s, so it may not have "
            "filled the path; raise the server's --max-rate"
        )
    offset_ms, rtt_ms = recorded.offset_s * 1e3, recorded.least_rtt_s * 1e3
    clocks = f"the server's is {offset_ms:+.3f} ms off, if the least round trip is as long each way"
    rows = [
        ("packets", f"{len(trace):,} in {trace.duration_s:.1f} s, {metrics.loss_rate:.2%} lost"),
        ("throughput", f"{metrics.throughput_mbps:.2f} Mbit/s"),
        ("least round trip", f"{rtt_ms:.3f} ms"),
        ("clocks", "only the sender's was used" if trace.one_clock else f"{clocks}; corrected"),
    ]
    fields = {
        "file": args.output,
        "packets": len(trace),
        "throughput_mbps": metrics.throughput_mbps,
        "p95_delay_ms": metrics.p95_delay_ms,
        "loss_rate": metrics.loss_rate,
        "least_rtt_ms": rtt_ms,
        "clock_offset_ms": None if trace.one_clock else offset_ms,
    }
    text = f"{table(rows)}\n\nWrote {args.output}; `nettwin fit` makes a twin of it."
    return Report(fields, text, warnings, measuring.EXIT_INTERRUPTED if stop.is_set() else 0)
