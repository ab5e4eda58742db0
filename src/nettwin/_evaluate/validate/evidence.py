"""The real traces of a validation: found, read, and reduced to their figures."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from nettwin._errors import InputError
from nettwin._evaluate.validate.result import METRICS
from nettwin._files import StrPath
from nettwin._model.library.entries import files_under
from nettwin._model.twin.provenance import origin_of
from nettwin._trace.clocks.repair import repair_clocks
from nettwin._trace.metrics import measure
from nettwin._trace.packets import PacketTrace
from nettwin._trace.probe_directions import split_directions
from nettwin._trace.probes import ProbeSeries, measure_probes
from nettwin._trace.span import Measurement, without_tail
from nettwin._trace.throughput import ThroughputLog

Trace = Measurement
Reader = Callable[[str], Trace]

# Pantheon logs each run's ACKs, and on an emulated link the emulator's view, beside the run itself.
_SIDE_LOG = re.compile(r"_(?:mm_datalink|(?:mm_)?acklink)_(?=run\d+\.log)")


@dataclass(frozen=True)
class Probing:
    """How a series of probes was sent."""

    interval_s: float
    packet_bytes: int | None
    round_trip: bool


@dataclass(frozen=True)
class Evidence:
    """One real trace. `packets` is kept only where they may have to be sent again."""

    name: str
    sha256: str | None
    duration_s: float
    figures: dict[str, float]
    warnings: tuple[str, ...]
    probing: Probing | None = None
    packets: PacketTrace | None = None

    @property
    def kind(self) -> str:
        return "probes" if self.probing else "packets"


def collect(
    sources: Sequence[Trace | StrPath], reader: Reader, keep_packets: bool
) -> tuple[list[Evidence], list[str]]:
    """The usable traces, and why each other one is not. To find none is an error."""
    found: list[Evidence] = []
    faults: list[str] = []
    for source in _expand(sources, faults):
        try:
            if isinstance(source, str):
                trace, origin = reader(source), origin_of(source)
                found.append(_reduce(trace, source, origin.sha256 if origin else None, keep_packets))
            else:
                taken = any(other.name == source.source for other in found)
                name = f"{source.source} #{len(found) + 1}" if taken else source.source
                found.append(_reduce(source, name, None, keep_packets))
        except InputError as error:
            faults.append(str(error))
    if found:
        return found, [f"skipped {fault}" for fault in faults]
    if not faults:
        raise InputError("found no trace to validate against; give trace files, or a folder that holds some")
    others = f" (none of the {len(faults):,} files can be used)" if len(faults) > 1 else ""
    raise InputError(faults[0] + others)


def _expand(sources: Sequence[Trace | StrPath], faults: list[str]) -> Iterator[Trace | str]:
    """Folders give their files. A file that is named twice counts once."""
    seen: set[str] = set()
    for source in sources:
        if isinstance(source, Trace):
            yield source
            continue
        files = [os.fspath(source)]
        if os.path.isdir(source):  # noqa: PTH112 (it never raises)
            files = [file for _, file in files_under(source, faults) if not _is_side_log(Path(file))]
        for file in files:
            if (real := os.path.realpath(file)) not in seen:
                seen.add(real)
                yield file


def _is_side_log(file: Path) -> bool:
    if file.name == "pantheon_perf.json":
        return True
    main = _SIDE_LOG.sub("_datalink_", file.name)
    return main != file.name and ("acklink" in file.name or file.with_name(main).exists())


def _reduce(trace: Trace, name: str, sha256: str | None, keep_packets: bool) -> Evidence:
    """Clocks are repaired as they are for a fit, or their offset would count as the twin's error."""
    if isinstance(trace, ThroughputLog):
        raise InputError(
            f"{name}: a throughput log has no one-way delays to validate against; set the goodput that "
            "`nettwin inspect` shows beside that of `nettwin simulate`"
        )
    if isinstance(trace, ProbeSeries):
        series, _, notes = (trace, None, ()) if trace.round_trip else split_directions(trace)
        probing = Probing(trace.interval_s, trace.packet_bytes, trace.round_trip)
        found = Evidence(name, sha256, trace.duration_s, {}, trace.warnings + notes, probing)
        metrics: object = measure_probes(series)
    else:
        trace = repair_clocks(trace)
        found = Evidence(
            name, sha256, trace.duration_s, {}, trace.warnings, None, trace if keep_packets else None
        )
        metrics = measure(without_tail(trace))
    figures = {key: getattr(metrics, key) for key in METRICS[found.kind]}
    if None in figures.values() or figures.get("throughput_mbps") == 0 or found.duration_s <= 0:
        raise InputError(f"{name}: too few {found.kind} arrived to measure; check that the recording ran")
    return replace(found, figures=figures)
