"""The runs of a comparison: every protocol on every twin, with the same seeds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Final, NamedTuple

from nettwin._errors import InputError
from nettwin._model.twin.members import variants
from nettwin._model.twin.model import Twin
from nettwin._parallel.mapping import Workers
from nettwin._sim.ensemble import Figures, members_by_run, run_seed
from nettwin._sim.protocols import Protocol
from nettwin._sim.run import Workload, expected_packets, run_once
from nettwin._sim.simulation import further_figures, run_warnings
from nettwin._trace.metrics import measure

_PACKETS_WORTH_WORKERS: Final = 3_000_000  # about a second; workers take a third of that to start
_COST_OF_USERS_CODE: Final = 5


@dataclass
class Entry:
    """A twin in a comparison, and what its runs gave. `failure` says why it could not run."""

    name: str
    twin: Twin
    duration_s: float
    rows: list[dict[str, Figures]] = field(default_factory=list)
    limits: list[dict[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    failure: str | None = None


class _Task(NamedTuple):
    name: str
    twin: Twin
    duration_s: float
    protocols: dict[str, Protocol]
    seed: int
    shared: bool


class _Result(NamedTuple):
    row: dict[str, Figures]
    limits: dict[str, str]
    notes: list[str]
    failure: str | None = None


def run_entries(
    entries: Sequence[Entry],
    protocols: dict[str, Protocol],
    runs: int,
    seed: int,
    workers: Workers,
    progress: Callable[[int, int], None] | None,
) -> None:
    """Fill in the entries. Nothing in them depends on where the runs were made, or in what order."""
    if workers == Workers() and runs * _cost(entries, protocols) < _PACKETS_WORTH_WORKERS:
        workers = Workers(jobs=1)
    tasks = (
        _Task(entry.name, member, entry.duration_s, protocols, run_seed(seed, run), shared)
        for entry in entries
        for shared in [_has_cross_traffic(entry.twin)]
        for run, member in enumerate(members_by_run(entry.twin, runs))
    )
    results = {}
    for index, result in workers.run(_run_task, tasks):
        results[index] = result
        if progress is not None:
            progress(len(results), len(entries) * runs)
    for index, result in sorted(results.items()):
        entry = entries[index // runs]
        entry.rows.append(result.row)
        entry.limits.append(result.limits)
        entry.notes += [note for note in result.notes if note not in entry.notes]
        entry.failure = entry.failure or result.failure


def _has_cross_traffic(twin: Twin) -> bool:
    """In any member, so that all the runs on a twin have the same figures."""
    return any(member.cross_traffic != "none" or member.short_flows for member in variants(twin))


def _cost(entries: Sequence[Entry], protocols: dict[str, Protocol]) -> float:
    return sum(
        expected_packets(entry.twin, Workload(protocol, entry.duration_s))
        * (1 if protocol.built_in else _COST_OF_USERS_CODE)
        for entry in entries
        for protocol in protocols.values()
    )


def _run_task(task: _Task) -> _Result:
    """A failure of a user's controller ends the comparison: without its bad cases it would look too good."""
    result = _Result({}, {}, [])
    for label, protocol in task.protocols.items():
        workload = Workload(protocol, task.duration_s)
        try:
            run = run_once(task.twin, workload, task.seed)
        except InputError as error:
            if protocol.built_in:
                return _Result({}, {}, [], str(error))
            raise InputError(f"on {task.name}: {error}") from error
        metrics = measure(run.trace)
        result.row[label] = {
            "throughput_mbps": metrics.throughput_mbps,
            "p95_delay_ms": metrics.p95_delay_ms,
            "loss_rate": metrics.loss_rate,
            "cross_throughput_mbps": run.cross_throughput_mbps if task.shared else None,
            **further_figures(run),
        }
        result.limits[label] = run.limited_by
        result.notes.extend(run_warnings(task.twin, workload, run, metrics))
    return result
