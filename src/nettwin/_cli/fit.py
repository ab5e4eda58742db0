"""Learn a twin: from a flow's packets its bottleneck and cross traffic, from probes its delay and loss."""

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING

from nettwin._cli import describe, flags, reading
from nettwin._cli.output import Report, progress_bar, table
from nettwin._units import parse_fraction, parse_time

if TYPE_CHECKING:
    from nettwin._trace.packets import PacketTrace
    from nettwin._trace.probes import ProbeSeries
    from nettwin._twin.model import Twin


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("trace", metavar="TRACE", help=reading.FILE_HELP)
    parser.add_argument(
        "-o", "--output", metavar="TWIN", help="file to write (default: NAME.twin.json, in this folder)"
    )
    parser.add_argument(
        "--cross-traffic",
        choices=("none", "replay", "reactive"),
        default="reactive",
        help="leave it out, replay its rate, or find competing flows that react (default: reactive)",
    )
    parser.add_argument(
        "--trained-on",
        metavar="CC",
        help="the protocol that made the trace (default: cubic; for UDP none, a sender that does not react)",
    )
    parser.add_argument(
        "--base-delay",
        type=flags.typed(parse_time),
        metavar="TIME",
        help="one-way propagation delay, where the trace cannot tell it, such as 20ms",
    )
    parser.add_argument(
        "--capacity",
        choices=("auto", "constant", "varying"),
        default="auto",
        help="whether the link's rate moves (default: auto, as the trace shows)",
    )
    parser.add_argument(
        "--estimators",
        choices=("default", "paper"),
        default="default",
        help="'paper' estimates rate, delay and buffer as the iBox paper does",
    )
    reading.add_arguments(parser)
    search = parser.add_argument_group("reactive search")
    search.add_argument(
        "--max-flows",
        type=flags.whole_number(0, 100),
        default=3,
        metavar="N",
        help="most competing flows to look for (default: 3)",
    )
    search.add_argument(
        "--basis",
        default="cubic,reno",
        metavar="CC,CC",
        help="their possible protocols (default: cubic,reno)",
    )
    search.add_argument(
        "--trials", type=flags.whole_number(1, 100_000), metavar="N", help="how many candidates to simulate"
    )
    _add_probe_arguments(parser)
    flags.add_seed(parser)


def _add_probe_arguments(parser: argparse.ArgumentParser) -> None:
    model = parser.add_argument_group("hidden Markov model of probes")
    count = flags.whole_number(1, 256)
    model.add_argument("--symbols", type=count, metavar="M", help="levels of delay (default: from the data)")
    model.add_argument("--hidden-states", type=count, metavar="N", help="for each symbol (default: likewise)")
    model.add_argument(
        "--binning",
        choices=("quantile", "equal"),
        default="quantile",
        help="how delays become symbols; 'equal' is the paper's, which one outlier can spoil",
    )
    model.add_argument(
        "--loss-model",
        choices=("auto", "top", "each"),
        default="auto",
        help="tie loss to the top symbol or to each (default: whichever fits better)",
    )
    model.add_argument(
        "--flow-loss",
        type=flags.typed(parse_fraction),
        metavar="SHARE",
        help="rescale the loss to what a real flow saw on the path, such as 1.5%%",
    )


def run(args: argparse.Namespace) -> Report:
    from nettwin._compiled import slow_warning
    from nettwin._files import check_output
    from nettwin._twin.model import Twin
    from nettwin._twin.store import save
    from nettwin._twin.summary import summarise

    output = args.output if args.output is not None else _default_output(args.trace)
    check_output(output, filter(None, [args.trace, args.receiver]))
    found = reading.trace_or_twin(args.trace, args, own_twins=False)
    if isinstance(found, Twin):
        twin, transfer = _converted(found, args), None
    else:
        twin, transfer = _fitted(found, args), getattr(found, "transfer", None)
    save(twin, output)
    summary = summarise(twin)
    rows = [*describe.transfer_rows(transfer), *describe.twin_rows(twin, summary), ("saved as", output)]
    fields = {**summary, "transfer": transfer, "output": output}
    return Report(fields, table(rows), [*twin.warnings, slow_warning()])


def _fitted(trace: "PacketTrace | ProbeSeries", args: argparse.Namespace) -> "Twin":
    from nettwin._fit.fitting import fit

    with progress_bar("Fitting") as progress:
        return fit(
            trace,
            cross_traffic=args.cross_traffic,
            trained_on=args.trained_on,
            base_delay_s=args.base_delay,
            capacity=args.capacity,
            estimators=args.estimators,
            max_flows=args.max_flows,
            basis=args.basis.replace(",", " ").split(),
            trials=args.trials,
            symbols=args.symbols,
            hidden_states=args.hidden_states,
            binning=args.binning,
            loss_model=args.loss_model,
            flow_loss_rate=args.flow_loss,
            seed=args.seed,
            progress=progress,
        )


def _converted(twin: "Twin", args: argparse.Namespace) -> "Twin":
    """Another tool's model needs no fitting, but the flags that apply to it are obeyed."""
    from msgspec.structs import replace

    from nettwin._twin.importers import without_answered

    if args.base_delay is not None:
        link = replace(twin.forward, delay_ms=args.base_delay * 1e3)
        twin = replace(twin, forward=link, warnings=without_answered(twin.warnings, delay=True))
    if args.capacity == "constant":
        twin = replace(twin, forward=replace(twin.forward, rate_series=None))
    if args.cross_traffic == "none":
        twin = replace(twin, cross_traffic="none", cross_series=None)
    return twin


def _default_output(trace: str) -> str:
    """`data/home.csv.gz` gives `home.twin.json`."""
    return Path(re.sub(r"\.(gz|xz|bz2)$", "", trace)).stem + ".twin.json"
