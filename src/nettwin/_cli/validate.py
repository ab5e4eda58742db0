"""Hold the predictions of twins against real traces."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from nettwin._cli import flags, output, reading, reporting
from nettwin._errors import InputError
from nettwin._report.words import describe

if TYPE_CHECKING:
    from nettwin._evaluate.validate.evidence import Trace
    from nettwin._evaluate.validate.result import Pair, Validation
    from nettwin._report.page import Page

_MOST_PAIRS_SHOWN = 40


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("twins", nargs="+", metavar="TWIN", help="twin files, or folders of them")
    parser.add_argument(
        "--against",
        nargs="+",
        action="extend",
        required=True,
        metavar="TRACE",
        help="real traces of packets or probes, or folders of them",
    )
    parser.add_argument(
        "--cc",
        metavar="NAME",
        help="the protocol that sent the traces (default: as their names say, else the training protocol)",
    )
    parser.add_argument(
        "--runs", type=flags.whole_number(1, 1000), metavar="N", help="runs behind each prediction"
    )
    flags.add_selection(parser)
    flags.add_seed(parser)
    flags.add_workers(parser)
    reporting.add_arguments(parser)
    reading.add_clock_repair(parser)
    reading.add_arguments(parser)


def run(args: argparse.Namespace) -> output.Report:
    from nettwin._evaluate.validate.validation import Options, hold_against

    reporting.check(args, [*args.twins, *args.against, args.receiver])
    if args.receiver is not None and (len(args.against) > 1 or Path(args.against[0]).is_dir()):
        raise InputError("--receiver belongs to one capture; give a single file after --against")
    with output.progress_bar("validating") as progress:
        choices = args.cc, args.where, args.sample, args.seed, args.runs, flags.workers_from(args)
        options = Options(*choices, reader=lambda path: _read(path, args), progress=progress)
        validation = hold_against(args.twins, args.against, options)
    written = reporting.write(args, lambda: _page(validation))
    parts = ["\n".join(validation.verdict), _pairs(validation), _distances(validation)]
    text = "\n\n".join(filter(None, [*parts, written and f"Wrote {written}"]))
    return output.Report(validation.to_dict(), text, validation.warnings)


def _read(path: str, args: argparse.Namespace) -> "Trace":
    from nettwin._infer.inputs import on_one_clock
    from nettwin._model.twin.model import Twin

    found = reading.trace_or_twin(path, args, own_twins=False)
    found = found if args.repair_clocks else on_one_clock(found)
    if isinstance(found, Twin):
        raise InputError(f"{path}: it describes a link and has no packets; give a measurement")
    return found


def _page(validation: "Validation") -> "Page":
    from nettwin._report.pages.validate import validate_page

    return validate_page(validation)


def _heading(key: str) -> str:
    label, _, _, unit = (describe.METRICS | describe.PROBE_METRICS)[key]
    return f"{label}, {unit}" if unit else label


def _pairs(validation: "Validation") -> str:
    """Of many pairs, those with the largest errors."""
    pairs, keys = validation.pairs, validation.metrics
    if not pairs:
        return ""
    notes = ["predicted / measured (error); * marks a measurement outside the predicted range"]
    if len(pairs) > _MOST_PAIRS_SHOWN:
        notes.append(f"the {_MOST_PAIRS_SHOWN} worst of {len(pairs):,} pairs; --json gives all")
        pairs = tuple(sorted(pairs, key=lambda p: -max(map(abs, p.errors.values())))[:_MOST_PAIRS_SHOWN])
    rows = [[pair.twin, pair.trace, pair.cc, *(_cell(pair, key) for key in keys)] for pair in pairs]
    return "\n".join([output.table([["twin", "trace", "protocol", *map(_heading, keys)], *rows]), *notes])


def _cell(pair: "Pair", key: str) -> str:
    cell = f"{describe.number(key, pair.predicted[key])} / {describe.number(key, pair.measured[key])}"
    if key != "loss_rate" and key in pair.errors:
        cell += f" ({pair.errors[key]:+z.1%})"
    return cell if pair.inside.get(key, True) else f"{cell} *"


def _distances(validation: "Validation") -> str:
    keys = (*validation.metrics, "joint")
    rows = [
        [
            summary.cc,
            *(f"{summary.distances[key]:.3f}" if key in summary.distances else "n/a" for key in keys),
        ]
        for summary in validation.protocols
        if summary.distances
    ]
    labels = [(describe.METRICS | describe.PROBE_METRICS)[key][0] for key in validation.metrics]
    return output.table([["Wasserstein distance", *labels, "2-D"], *rows]) if rows else ""
