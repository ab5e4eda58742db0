"""Show the throughput, delay and loss of a trace, or the path that a twin describes."""

import argparse

from nettwin._cli import describe
from nettwin._cli.output import Report, table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="a packet CSV, a Pantheon log or a twin; may be compressed"
    )


def run(args: argparse.Namespace) -> Report:
    from msgspec.structs import asdict

    from nettwin._trace import read
    from nettwin._trace.content import Content
    from nettwin._trace.metrics import measure
    from nettwin._twin import store
    from nettwin._twin.summary import summarise

    content = Content.of(args.file)
    if content.is_json:
        twin = store.parse(content.raw, content.source)
        summary = summarise(twin)
        return Report({"kind": "twin", **summary}, table(describe.twin_rows(twin, summary)), twin.warnings)
    trace = read.parse(content)
    fields = {"kind": "packets", **asdict(measure(trace)), "duration_s": trace.duration_s}
    rows = [("duration", f"{trace.duration_s:,.2f} s"), *describe.metric_rows(fields)]
    return Report(fields, table(rows), trace.warnings)
