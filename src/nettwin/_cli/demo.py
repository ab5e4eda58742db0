"""Fit a real Cubic trace, then predict three protocols and show what Linux measured on the same path."""

import argparse
import json
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nettwin._cli import flags, reporting
from nettwin._cli.output import Report, progress_bar, table
from nettwin._errors import InputError
from nettwin._report.words import describe
from nettwin._report.words.twin import twin_rows

if TYPE_CHECKING:
    from nettwin._model.twin.model import Twin
    from nettwin._report.page import Page

_DATA = Path(__file__).with_name("demo_data")
_UNCOMPILED_TRIALS = 20  # a whole contest in plain Python takes minutes
_TRACE = _DATA / "cubic.csv.gz"
_REPORT = "nettwin-demo.html"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    reporting.add_arguments(parser)
    flags.add_seed(parser)


def run(args: argparse.Namespace) -> Report:
    from nettwin._compiled import slow_warning
    from nettwin._infer.fitting import fit
    from nettwin._model.twin.summary import summarise
    from nettwin._sim.simulation import simulate

    reporting.check(args)
    truth = json.loads((_DATA / "truth.json").read_bytes())
    with progress_bar("fitting") as progress:
        twin = fit(
            _TRACE, trials=_UNCOMPILED_TRIALS if slow_warning() else None, seed=args.seed, progress=progress
        )
    protocols = {}
    for cc, runs in truth["runs"].items():
        prediction = simulate(twin, cc, seed=args.seed)
        protocols[cc] = {
            "predicted": {key: getattr(prediction, key) for key in describe.METRICS},
            "measured": {key: sum(run[key] for run in runs) / len(runs) for key in describe.METRICS},
        }
    summary = summarise(twin)
    report, problem = _write_report(args, lambda: _page(twin, protocols, args.seed))
    paragraphs = [
        f"A twin learnt from 30 s of Linux Cubic. The true path: {truth['mbps']} Mbit/s, "
        f"{truth['delay_ms']} ms, {truth['buffer_packets']} packets,\nshared with "
        + ", ".join(f"{cc} from {start} s to {end} s" for cc, start, end in truth["cross_flows"])
        + ".",
        table(twin_rows(twin, summary)),
        "Predicted by the twin, beside the mean of three Linux runs on the true path:",
        _comparison(protocols),
        *([f"Open the report in a browser: {report}"] if report else []),
        f"Try it yourself:\n  nettwin fit {shlex.quote(str(_TRACE))} -o demo.json\n"
        "  nettwin simulate demo.json --cc vegas",
    ]
    fields = {"trace": str(_TRACE), "twin": summary, "protocols": protocols, "report": report}
    return Report(fields, "\n\n".join(paragraphs), [*twin.warnings, slow_warning(), problem])


def _write_report(args: argparse.Namespace, make_page: Callable[[], "Page"]) -> tuple[str | None, str | None]:
    """The report's name, or a warning: a report that nobody asked for must not fail the demo."""
    if args.report is not None:
        return reporting.write(args, make_page), None
    try:
        return reporting.write(argparse.Namespace(report=_REPORT), make_page), None
    except InputError as error:
        return None, f"no report was written ({error}); --report names another file"


def _page(twin: "Twin", protocols: dict[str, Any], seed: int) -> "Page":
    from nettwin._io.read import read
    from nettwin._report.pages.demo import demo_page
    from nettwin._trace.packets import PacketTrace

    trace = read(_TRACE)
    assert isinstance(trace, PacketTrace)
    return demo_page(twin, trace, protocols, seed)


def _comparison(protocols: dict[str, Any]) -> str:
    rows = [["", "", *(f"{label} ({unit})" for label, _, _, unit in describe.METRICS.values())]]
    for cc, sides in protocols.items():
        for side, values in sides.items():
            numbers = (describe.number(key, value) for key, value in values.items())
            rows.append([cc if side == "predicted" else "", side, *numbers])
    return table(rows)
