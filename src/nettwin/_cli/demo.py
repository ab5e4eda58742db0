"""Fit a real Cubic trace, then predict three protocols and show what Linux measured on the same path."""

import argparse
import json
import shlex
from pathlib import Path
from typing import Any

from nettwin._cli import describe, flags
from nettwin._cli.output import Report, progress_bar, table

_DATA = Path(__file__).with_name("demo_data")
_TRACE = _DATA / "cubic.csv.gz"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_seed(parser)


def run(args: argparse.Namespace) -> Report:
    from nettwin._compiled import slow_warning
    from nettwin._fit.fitting import fit
    from nettwin._simulate.simulation import simulate
    from nettwin._twin.summary import summarise

    truth = json.loads((_DATA / "truth.json").read_bytes())
    with progress_bar("Fitting") as progress:
        twin = fit(_TRACE, seed=args.seed, progress=progress)
    protocols = {}
    for cc, runs in truth["runs"].items():
        prediction = simulate(twin, cc, seed=args.seed)
        protocols[cc] = {
            "predicted": {key: getattr(prediction, key) for key in describe.METRICS},
            "measured": {key: sum(run[key] for run in runs) / len(runs) for key in describe.METRICS},
        }
    summary = summarise(twin)
    paragraphs = [
        f"A twin learnt from 30 s of Linux Cubic. The true path: {truth['mbps']} Mbit/s, "
        f"{truth['delay_ms']} ms, {truth['buffer_packets']} packets,\nshared with "
        + ", ".join(f"{cc} from {start} s to {end} s" for cc, start, end in truth["cross_flows"])
        + ".",
        table(describe.twin_rows(twin, summary)),
        "Predicted by the twin, beside the mean of three Linux runs on the true path:",
        _comparison(protocols),
        f"Try it yourself:\n  nettwin fit {shlex.quote(str(_TRACE))} -o demo.json\n"
        "  nettwin simulate demo.json --cc vegas",
    ]
    fields = {"trace": str(_TRACE), "twin": summary, "protocols": protocols}
    return Report(fields, "\n\n".join(paragraphs), [*twin.warnings, slow_warning()])


def _comparison(protocols: dict[str, Any]) -> str:
    rows = [["", "", *(f"{label} ({unit})" for label, _, _, unit in describe.METRICS.values())]]
    for cc, sides in protocols.items():
        for side, values in sides.items():
            numbers = (describe.number(key, value) for key, value in values.items())
            rows.append([cc if side == "predicted" else "", side, *numbers])
    return table(rows)
