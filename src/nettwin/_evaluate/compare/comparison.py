"""`compare`: is one protocol better than another, over many twins?"""

import math
import os
from collections.abc import Callable, Iterable, Sequence
from statistics import fmean, mode
from typing import Final

from nettwin._compiled import slow_warning
from nettwin._errors import InputError
from nettwin._evaluate.compare.kinds import find_kinds
from nettwin._evaluate.compare.result import METRICS, Comparison, TwinResult
from nettwin._evaluate.compare.runs import Entry, run_entries
from nettwin._evaluate.compare.statistics import difference
from nettwin._evaluate.compare.verdict import summarised, verdict
from nettwin._model.library.gather import gather
from nettwin._model.twin.model import Twin
from nettwin._parallel.mapping import Workers
from nettwin._sim.ensemble import MOST_RUNS, Figures
from nettwin._sim.protocols import Protocol, ProtocolChoice, find_protocol
from nettwin._sim.run import Workload
from nettwin._sim.simulation import check_duration, check_workload

MOST_PROTOCOLS: Final = 32
MOST_TWIN_RUNS: Final = 1_000_000

_USUAL_TWIN_RUNS: Final = 20  # of all the twins together, unless there are more twins than that

_Source = Twin | str | os.PathLike[str]


def compare(
    twins: _Source | Iterable[_Source],
    cc: str | Sequence[ProtocolChoice] = ("cubic", "bbr"),
    *,
    where: str | Sequence[str] = (),
    sample: int | None = None,
    duration_s: float | None = None,
    runs: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Comparison:
    """Run each protocol of `cc` on each twin with the same seeds, and hold the others against the first.

    `twins` are twins, their files or folders of them; `where` filters them and `sample` draws that many.
    Each gets `runs` seeds. The work goes to `jobs` local processes or to the Dask `scheduler`, with the
    same result either way. `progress` is called with (done, total).
    """
    protocols, workers = _find_protocols(cc), Workers(jobs, scheduler)
    if duration_s is not None:
        check_duration(duration_s)
    sources = [twins] if isinstance(twins, Twin | str | os.PathLike) else list(twins)
    gathered = gather(sources, where, sample, seed)
    entries = [Entry(name, twin, duration_s or twin.duration_s) for name, twin in gathered.twins]
    for entry in entries:
        try:
            check_workload(entry.twin, Workload(next(iter(protocols.values())), entry.duration_s))
        except InputError as error:
            entry.failure = str(error)
    ready = _usable(entries)
    run_entries(ready, protocols, _count_runs(runs, len(ready)), seed, workers, progress)
    return _sum_up(_usable(entries), tuple(protocols), seed, (*gathered.warnings, *_warnings(entries)))


def _find_protocols(cc: str | Sequence[ProtocolChoice]) -> dict[str, Protocol]:
    """Protocols by their labels. Two classes of one name are told apart by a number."""
    choices: Sequence[ProtocolChoice] = (
        [name.strip() for name in cc.split(",") if name.strip()] if isinstance(cc, str) else cc
    )
    if isinstance(choices, type) or not 2 <= len(choices) <= MOST_PROTOCOLS:
        raise InputError(f"a comparison needs from 2 to {MOST_PROTOCOLS} protocols, such as cubic,bbr")
    protocols: dict[str, Protocol] = {}
    for place, protocol in enumerate(map(find_protocol, choices), 1):
        if protocol.create is None:
            raise InputError("a stream without congestion control cannot be compared; use `simulate`")
        if any(
            (protocol.name, protocol.origin) == (other.name, other.origin) for other in protocols.values()
        ):
            raise InputError(f"{protocol.name} is named twice; name each protocol once")
        protocols[f"{protocol.name}#{place}" if protocol.name in protocols else protocol.name] = protocol
    return protocols


def _usable(entries: Sequence[Entry]) -> list[Entry]:
    if usable := [entry for entry in entries if entry.failure is None]:
        return usable
    if not entries:
        raise InputError("there is no twin to compare on; give twin files, or a folder of them")
    raise InputError(f"no twin can run; {entries[0].name}: {entries[0].failure}")


def _count_runs(runs: int | None, twins: int) -> int:
    if runs is None:
        return math.ceil(_USUAL_TWIN_RUNS / twins)
    if not 1 <= runs <= MOST_RUNS:
        raise InputError(f"the number of runs must be from 1 to {MOST_RUNS}, not {runs}")
    if runs * twins > MOST_TWIN_RUNS:
        raise InputError(f"twins times runs may be at most {MOST_TWIN_RUNS:,}; lower --runs, or use --sample")
    return runs


def _warnings(entries: Sequence[Entry]) -> list[str]:
    failures = [(entry.name, f"left out: {entry.failure}") for entry in entries if entry.failure]
    slow = slow_warning()
    notes = [(entry.name, note) for entry in _usable(entries) for note in entry.notes if note != slow]
    notes += [
        (entry.name, "replayed cross traffic never yields or pushes back, so shares of the link are rough")
        for entry in _usable(entries)
        if entry.twin.cross_traffic == "replay"
    ]
    return [*filter(None, [slow]), *summarised(failures, len(entries)), *summarised(notes, len(entries))]


def _sum_up(
    entries: Sequence[Entry], protocols: tuple[str, ...], seed: int, warnings: tuple[str, ...]
) -> Comparison:
    twins, runs = [entry.twin for entry in entries], len(entries[0].rows)
    rows = [_mean_row(entry.rows) for entry in entries]
    pairs = rows if len(entries) > 1 else entries[0].rows
    errors = _twin_errors(twins)
    differences = tuple(
        found
        for cc in protocols[1:]
        for metric in METRICS
        if (found := difference(pairs, cc, protocols[0], metric, errors.get(metric), seed))
    )
    return Comparison(
        verdict=verdict(differences, protocols, twins, runs),
        protocols=protocols,
        paired_over="twins" if len(entries) > 1 else "seeds",
        means=_mean_row(rows),
        differences=differences,
        kinds=find_kinds(twins, rows, protocols, seed),
        twins=tuple(
            TwinResult(entry.name, dict(entry.twin.tags), runs, row, _usual_limits(entry.limits))
            for entry, row in zip(entries, rows, strict=True)
        ),
        warnings=warnings,
    )


def _mean_row(rows: Sequence[dict[str, Figures]]) -> dict[str, Figures]:
    def mean(cc: str, metric: str) -> float | None:
        values = [value for row in rows if (value := row[cc][metric]) is not None]
        return fmean(values) if values else None

    return {cc: {metric: mean(cc, metric) for metric in figures} for cc, figures in rows[0].items()}


def _usual_limits(limits: Sequence[dict[str, str]]) -> dict[str, str]:
    return {cc: mode(run[cc] for run in limits) for cc in limits[0]}


def _twin_errors(twins: Sequence[Twin]) -> dict[str, float]:
    checks = [twin.check for twin in twins if twin.check is not None]
    if not checks:
        return {}
    return {
        "throughput_mbps": fmean(check.throughput_error for check in checks),
        "p95_delay_ms": fmean(check.p95_delay_error for check in checks),
    }
