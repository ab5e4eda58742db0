"""The held-out paths again, as a receiver's capture and as iperf3's report, both recorded on the spot."""

import tempfile
from dataclasses import replace
from pathlib import Path

import nettwin
from benchmarks.accuracy import BUNDLED
from benchmarks.accuracy.scores import Score, score, score_all
from benchmarks.accuracy.tables import by_protocol, print_errors, print_trust
from benchmarks.common import BenchmarkError, KernelPath, kernel_paths
from tools.lab import LabError
from tools.lab.kernel import ensure_kernel
from tools.lab.record import Options, record

FILES = {"receiver's capture": "receiver.pcap.gz", "iperf3's JSON": "iperf3.json"}


def scores_of(path: KernelPath) -> list[Score]:
    """The `kind` of each is the file that was fitted."""
    kind, _, seed = path.name.rpartition("-")
    with tempfile.TemporaryDirectory() as folder:
        record(kind, int(seed), Options(Path(folder), ["cubic"], 1, captures=True, iperf3=True))
        twins = {name: nettwin.fit(f"{folder}/{path.name}.{ending}") for name, ending in FILES.items()}
    others = [cc for cc in path.truth["runs"] if cc != "cubic"]
    return [replace(score(path, twin, cc), kind=name) for name, twin in twins.items() for cc in others]


def main() -> None:
    try:
        ensure_kernel()
    except LabError as error:
        raise BenchmarkError(str(error)) from error
    one_of_each = {path.truth["kind"]: path for path in kernel_paths(BUNDLED / "lab-held-out")}
    scores, groups = score_all(scores_of, list(one_of_each.values())), {}
    for name in FILES:
        groups |= by_protocol(name, [one for one in scores if one.kind == name])
    print_errors("fitted on", groups, {"as Cubic": Score.guess_error})
    print_trust("fitted on", groups)
