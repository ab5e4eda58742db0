"""The scoreboard: twins fitted on one trace, asked for other protocols, and judged by Linux."""

import json
import os
from collections.abc import Iterable
from pathlib import Path

import nettwin
from benchmarks.accuracy.scores import MEAN_DELAY, Score, fitted_scores, mean_score, score_all
from benchmarks.accuracy.tables import Groups, by_kind, by_protocol, print_errors, print_trust
from benchmarks.accuracy.truth import true_twin
from benchmarks.common import CHECKOUT, KernelPath, data, kernel_paths, print_table

BUNDLED = CHECKOUT / "benchmarks" / "data"
_BESIDE = {"as Cubic": Score.guess_error, "spread": Score.spread}
_TRUE_RUNS = 8


def recorded_sets() -> dict[str, list[KernelPath]]:
    """$NETTWIN_LAB names other recordings of the lab, to be scored instead."""
    if folder := os.environ.get("NETTWIN_LAB"):
        return {Path(folder).name: kernel_paths(Path(folder))}
    return {
        "lab": kernel_paths(BUNDLED / "lab-held-out"),
        "mixtures": kernel_paths(BUNDLED / "mixtures-held-out"),
        "drawn (tuned on)": kernel_paths(BUNDLED / "drawn"),
        "first lab (tuned on)": [*kernel_paths(data("lab")), *kernel_paths(BUNDLED / "lab")],
        "starter (tuned on)": kernel_paths(),
        "odd (tuned on)": kernel_paths(BUNDLED),
    }


def true_scores(path: KernelPath) -> list[Score]:
    """The mean of several runs, since the truth is one too."""
    twin = true_twin(path)
    return [mean_score(path, twin, cc, _TRUE_RUNS) for cc in path.truth["runs"]]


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


def grouped(scores: dict[str, list[Score]]) -> tuple[Groups, list[Score]]:
    """Each set by protocol, and the scores of all that the lab recorded."""
    groups = {key: group for name in scores for key, group in by_protocol(name, scores[name]).items()}
    return groups, [one for found in scores.values() for one in found if MEAN_DELAY in one.guess]


def main() -> None:
    sets = recorded_sets()
    groups, lab = grouped({name: score_all(fitted_scores, paths) for name, paths in sets.items()})
    print("Errors in per cent: median (90th percentile)\n")
    print_errors("paths", groups, _BESIDE)
    print_errors("kind", by_kind(lab), _BESIDE)
    print("Per cent of real runs inside the range (its median half-width), and counts of results\n")
    print_trust("paths", groups)
    print_trust("kind", by_kind(lab))
    print("The engine, given the true link and cross flows\n")
    groups, lab = grouped({name: score_all(true_scores, paths) for name, paths in sets.items()})
    print_errors("true links", groups, {"spread": Score.spread})
    print_errors("true kind", by_kind(lab, each=False), {"spread": Score.spread})
    if len(sets) > 1:
        print("Pantheon's logs, fitted on Cubic: predicted / logged\n")
        print_table(["link", "protocol", "throughput, Mbit/s", "p95 delay, ms"], pantheon_rows())
