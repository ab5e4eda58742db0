"""`validate`: hold the predictions of twins against real traces."""

import os
import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from nettwin._errors import InputError
from nettwin._evaluate.validate import verdict
from nettwin._evaluate.validate.cases import Case, Outcome, predict_case
from nettwin._evaluate.validate.distances import normalised_distances
from nettwin._evaluate.validate.evidence import Evidence, Reader, Trace, collect
from nettwin._evaluate.validate.pairing import TRAINING_TRACE, Match, infer_protocol, match_traces
from nettwin._evaluate.validate.result import METRICS, Pair, Point, Summary, Validation
from nettwin._evaluate.validate.warnings import doubts_of_pairs, doubts_of_protocol, first_few, merged
from nettwin._files import StrPath
from nettwin._io.read import read
from nettwin._model.library.gather import gather
from nettwin._model.twin.model import Twin
from nettwin._parallel.mapping import Workers
from nettwin._sim.protocols import UNCONTROLLED, ProtocolChoice, find_protocol


def validate(
    twins: Twin | StrPath | Iterable[Twin | StrPath],
    against: Trace | StrPath | Iterable[Trace | StrPath],
    cc: ProtocolChoice | None = None,
    *,
    where: str | Sequence[str] = (),
    sample: int | None = None,
    runs: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Validation:
    """Hold what `twins` predict against real traces. Each is one or several objects, files or folders.

    `cc` is the protocol that sent the traces; without it their file names tell, or else it is taken to be
    the twins' training protocol. `where` and `sample` choose among the twins.
    `jobs`, `scheduler` and `progress` are as in `compare`.
    """
    sources = [twins] if isinstance(twins, Twin | str | os.PathLike) else list(twins)
    traces = [against] if isinstance(against, Trace | str | os.PathLike) else list(against)
    options = Options(cc, where, sample, seed, runs, Workers(jobs, scheduler), progress=progress)
    return hold_against(sources, traces, options)


@dataclass(frozen=True)
class Options:
    cc: ProtocolChoice | None
    where: Sequence[str]
    sample: int | None
    seed: int
    runs: int | None
    workers: Workers
    reader: Reader = read
    progress: Callable[[int, int], None] | None = None


@dataclass
class _Group:
    """The traces of one protocol, each with its match."""

    cc: str
    known_from: list[str] = field(default_factory=list)
    traces: list[tuple[Evidence, Match]] = field(default_factory=list)


def hold_against(
    sources: Sequence[Twin | StrPath], against: Sequence[Trace | StrPath], options: Options
) -> Validation:
    """`validate`, with the choice of a reader and a report of progress."""
    given = None if options.cc is None else find_protocol(options.cc).name
    gathered = gather(sources, options.where, options.sample, options.seed)
    twins, warnings = dict(gathered.twins), list(gathered.warnings)
    trained = {twin.check.trained_on for twin in twins.values() if twin.check}
    traces, skipped = collect(against, options.reader, UNCONTROLLED in ({given} if given else trained))
    traces = _of_one_kind(traces, twins.values(), skipped)
    doubts: list[str] = []
    matches = match_traces(twins, traces, not options.where and options.sample is None, doubts)
    groups = _by_protocol(zip(traces, matches, strict=True), twins, given, skipped)
    cases = [case for group in groups for case in _cases(group, twins)]
    done = _run(cases, twins, options, skipped)

    pairs = [_pair(case, outcome) for case, outcome in done if case.paired_by]
    # Where some trace has no twin, the two sets are compared as wholes, with one point for each twin.
    whole = {case.cc for case in cases if not case.paired_by}
    predicted = [Point(c.twin, c.cc, got.figures) for c, got in done if not (c.paired_by and c.cc in whole)]
    measured = [Point(trace.name, group.cc, trace.figures) for group in groups for trace, _ in group.traces]
    kind = traces[0].kind
    summaries = [_summary(group, METRICS[kind], predicted, pairs, warnings) for group in groups]
    warnings += [*doubts_of_pairs(pairs, twins), *doubts_of_protocol(traces, given)]
    of_traces = merged((trace.name, trace.warnings) for trace in traces)
    of_twins = merged((case.twin, outcome.warnings) for case, outcome in done)
    for alike in (skipped, doubts, of_traces, of_twins):
        warnings += first_few(alike)
    return Validation(
        kind,
        verdict.verdict(summaries, pairs),
        tuple(summaries),
        tuple(pairs),
        tuple(predicted),
        tuple(measured),
        tuple(dict.fromkeys(warnings)),
    )


def _of_one_kind(traces: list[Evidence], twins: Iterable[Twin], skipped: list[str]) -> list[Evidence]:
    """Packets and probes share no figures. Of a mixture, keep the kind that the twins were fitted on."""
    kind = "probes" if all(twin.probe_check for twin in twins) else "packets"
    kept = [trace for trace in traces if trace.kind == kind] or traces
    if len(kept) < len(traces):
        skipped += [
            f"skipped {t.name}: validate {t.kind} apart from {kind}" for t in traces if t.kind != kind
        ]
    return kept


def _by_protocol(
    traces: Iterable[tuple[Evidence, Match]], twins: Mapping[str, Twin], given: str | None, skipped: list[str]
) -> list[_Group]:
    groups: dict[str, _Group] = {}
    fault = None
    for trace, match in traces:
        cc, known_from = ("probes", "") if trace.probing else (given or "", "given")
        if not cc:
            try:
                cc, known_from = infer_protocol(trace.name, [twins[name] for name in match.twins or twins])
            except InputError as error:
                skipped.append(f"skipped {(fault := error)}")
                continue
        group = groups.setdefault(cc, _Group(cc))
        group.traces.append((trace, match))
        if known_from and known_from not in group.known_from:
            group.known_from.append(known_from)
    if fault and not groups:
        raise fault
    return list(groups.values())


def _cases(group: _Group, twins: Iterable[str]) -> list[Case]:
    cases = [Case(group.cc, name, trace, match.by) for trace, match in group.traces for name in match.twins]
    if all(match.twins for _, match in group.traces):
        return cases
    middle_s = statistics.median_low(trace.duration_s for trace, _ in group.traces)
    typical = next(trace for trace, _ in group.traces if trace.duration_s == middle_s)
    return cases + [Case(group.cc, name, typical, None) for name in twins]


def _run(
    cases: Sequence[Case], twins: Mapping[str, Twin], options: Options, skipped: list[str]
) -> list[tuple[Case, Outcome]]:
    """A case that cannot run is a warning, unless none can."""
    protocols = {cc: find_protocol(options.cc or cc) for cc in {c.cc for c in cases if not c.trace.probing}}
    here = len(cases) == 1 and not options.workers.scheduler  # not worth starting a process for
    tasks = ((twins[c.twin], c.trace, protocols.get(c.cc), options.seed, options.runs) for c in cases)
    results: dict[int, Outcome | str] = {}
    for index, result in (Workers(1) if here else options.workers).run(predict_case, tasks):
        results[index] = result
        if options.progress:
            options.progress(len(results), len(cases))
    ordered = [(case, results[index]) for index, case in enumerate(cases)]
    faults = [f"{case.twin}: {result}" for case, result in ordered if isinstance(result, str)]
    if len(faults) == len(cases):
        raise InputError(faults[0])
    skipped += dict.fromkeys(f"skipped {fault}" for fault in faults)
    return [(case, result) for case, result in ordered if not isinstance(result, str)]


def _pair(case: Case, outcome: Outcome) -> Pair:
    measured = case.trace.figures
    return Pair(
        twin=case.twin,
        trace=case.trace.name,
        cc=case.cc,
        paired_by=case.paired_by or "",
        training_trace=case.paired_by == TRAINING_TRACE,
        duration_s=case.trace.duration_s,
        predicted=outcome.figures,
        measured=measured,
        errors=verdict.errors_of(outcome.figures, measured),
        ranges=outcome.ranges,
        inside={key: low <= measured[key] <= high for key, (low, high) in outcome.ranges.items()},
    )


def _summary(
    group: _Group, keys: Sequence[str], points: Sequence[Point], pairs: Sequence[Pair], warnings: list[str]
) -> Summary:
    pairs = [pair for pair in pairs if pair.cc == group.cc]
    points = [point for point in points if point.cc == group.cc]
    twins = len({point.name for point in points})
    distances: dict[str, float] = {}
    if min(twins, len(group.traces)) > 1:
        each, joint = normalised_distances(
            [[point.figures[key] for key in keys] for point in points],
            [[trace.figures[key] for key in keys] for trace, _ in group.traces],
        )
        distances = dict(zip(keys, each, strict=True))
        if joint is None:
            warnings.append(
                f"{group.cc} has too many results for the 2-D distance; choose fewer with --sample"
            )
        else:
            distances["joint"] = joint
    return Summary(
        group.cc,
        tuple(group.known_from),
        twins,
        len(group.traces),
        len(pairs),
        median_errors=verdict.error_percentile(pairs, keys, 50),
        p90_errors=verdict.error_percentile(pairs, keys, 90),
        inside_share=verdict.inside_share(pairs, keys),
        distances=distances,
    )
