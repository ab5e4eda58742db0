"""The scoreboard: twins fitted on one trace, asked for other protocols, and judged by Linux."""

import json
import os
from collections.abc import Iterable
from pathlib import Path

import nettwin
from benchmarks.accuracy.scores import Score, fitted_scores, score, score_all
from benchmarks.accuracy.tables import by_kind, by_protocol, print_errors, print_trust
from benchmarks.accuracy.truth import true_twin
from benchmarks.common import CHECKOUT, KernelPath, data, kernel_paths, print_table

BUNDLED = CHECKOUT / "benchmarks" / "data"
_BESIDE = {"as Cubic": Score.guess_error, "spread": Score.spread}


def recorded_sets() -> dict[str, list[KernelPath]]:
    """The first is the one that is shown by kind. $NETTWIN_LAB names other recordings of the lab."""
    if folder := os.environ.get("NETTWIN_LAB"):
        return {Path(folder).name: kernel_paths(Path(folder))}
    return {
        "lab": kernel_paths(data("lab")),
        "drawn": kernel_paths(BUNDLED / "drawn"),
        "starter (tuned on)": kernel_paths(),
        "odd (tuned on)": kernel_paths(BUNDLED),
    }


def true_scores(path: KernelPath) -> list[Score]:
    return [score(path, true_twin(path), cc) for cc in path.truth["runs"]]


def pantheon_rows() -> Iterable[list[str]]:
    for folder in sorted(data("public/pantheon").glob("*mbps_*ms")):
        twin = nettwin.fit(folder / "cubic_datalink_run1.log")
        results = json.loads((folder / "pantheon_perf.json").read_text())
        for cc in ("cubic", "vegas", "bbr"):
            predicted, logged = nettwin.simulate(twin, cc), results[cc]["1"]["all"]
            yield [
                folder.name,
                cc,
                f"{predicted.throughput_mbps:.2f} / {logged['tput']:.2f}",
                f"{predicted.p95_delay_ms:.0f} / {logged['delay']:.0f}",
            ]


def main() -> None:
    sets = recorded_sets()
    scores = {name: score_all(fitted_scores, paths) for name, paths in sets.items()}
    groups = {key: group for name in sets for key, group in by_protocol(name, scores[name]).items()}
    kinds = by_kind(next(iter(scores.values())))
    print("Errors in per cent: median (90th percentile)\n")
    print_errors("paths", groups, _BESIDE)
    print_errors("kind", kinds, _BESIDE)
    print("Per cent of real runs inside the range (its median half-width), and counts of results\n")
    print_trust("paths", groups)
    print_trust("kind", kinds)
    if len(sets) > 1:
        print("The engine, given the true link and cross flows\n")
        drop_tail = score_all(true_scores, [*sets["drawn"], *sets["starter (tuned on)"]])
        print_errors("true link", by_protocol("drawn and starter", drop_tail), {"spread": Score.spread})
        print("Pantheon's logs, fitted on Cubic: predicted / logged\n")
        print_table(["link", "protocol", "throughput, Mbit/s", "p95 delay, ms"], pantheon_rows())
