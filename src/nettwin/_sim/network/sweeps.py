"""One scenario with several seeds, and with some of its values varied."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, Final, NamedTuple, get_args

from msgspec import structs

from nettwin._errors import InputError
from nettwin._model.network.check import check_scenario
from nettwin._model.network.model import Edge, Level, Scenario, twin_of
from nettwin._model.network.parts import PART_KEYS
from nettwin._model.network.traffic import TRAFFIC_KEYS
from nettwin._model.twin.changes import Changes, changed
from nettwin._model.twin.model import Twin
from nettwin._parallel.mapping import Workers
from nettwin._sim.network.limits import check_connections
from nettwin._sim.network.results import NetworkResult, summarise
from nettwin._sim.network.run import Progress, run_scenario
from nettwin._sim.protocols import Protocol, find_protocol
from nettwin._units import Buffer, parse_buffer, parse_fraction, parse_rate, parse_size, parse_time

MOST_RUNS: Final = 100_000


class Case(NamedTuple):
    """The `scenario` with the swept keys at `settings`."""

    settings: dict[str, str]
    scenario: Scenario
    seed: int


def _level(text: str) -> str:
    if text not in get_args(Level):
        raise InputError(f"{text!r} is not a level; choose from {', '.join(get_args(Level))}")
    return text


def _count(text: str) -> int:
    if not (text.isdecimal() and len(text) < 12 and int(text) > 0):
        raise InputError(f"{text!r} is not a count; write a whole number from 1")
    return int(text)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{text!r} is not a number; write it like 0.5") from None


_Fields = Mapping[str, Callable[[str], dict[str, Any]]]
_RUN: Final[_Fields] = {
    "background": lambda text: {"background": _level(text)},
    "duration": lambda text: {"duration_s": parse_time(text)},
}
_FLOW: Final[_Fields] = {
    "cc": lambda text: {"cc": text},
    "count": lambda text: {"count": _count(text)},
    "size": lambda text: {"size_bytes": parse_size(text)},
    "rate": lambda text: {"rate_mbps": parse_rate(text)},
    "start": lambda text: {"start_s": parse_time(text)},
    "end": lambda text: {"end_s": parse_time(text)},
    "level": lambda text: {"level": _level(text)},
}
_TRAFFIC: Final[_Fields] = {
    "scale": lambda text: {"scale": _number(text)},
    "utilisation": lambda text: {"utilisation": parse_fraction(text)},
    "placement": lambda text: {"placement": TRAFFIC_KEYS["placement"][1](text)},
    "cc": _FLOW["cc"],
    "level": _FLOW["level"],
}
_LINK: Final[Mapping[str, Callable[[str], Changes]]] = {
    "rate": lambda text: Changes(rate_mbps=parse_rate(text)),
    "delay": lambda text: Changes(delay_ms=parse_time(text) * 1e3),
    "buffer": lambda text: Changes(buffer=parse_buffer(text)),
    "loss": lambda text: Changes(loss_rate=parse_fraction(text)),
    "queue": lambda text: Changes(queue=PART_KEYS["queue"][1](text)),
    "jitter": lambda text: Changes(jitter_ms=parse_time(text) * 1e3),
}


def cases(scenario: Scenario, sweep: Mapping[str, Sequence[str]], seeds: range) -> list[Case]:
    """Every combination of the values, with every seed. All are checked before any is run."""
    if (total := math.prod(map(len, sweep.values())) * len(seeds)) > MOST_RUNS:
        raise InputError(
            f"that makes {total:,} runs, and the limit is {MOST_RUNS:,}; use fewer values or seeds"
        )
    found = []
    for values in product(*sweep.values()):
        settings, varied = dict(zip(sweep, values, strict=True)), scenario
        try:
            for key, text in settings.items():
                varied = _with_value(varied, key, text)
            if settings:
                check_scenario(varied)
        except InputError as error:
            shown = " ".join(f"{key}={text}" for key, text in settings.items())
            raise InputError(f"sweep {shown}: {error}") from None
        check_connections(varied)
        found += [Case(settings, varied, seed) for seed in seeds]
    return found


def run_cases(
    todo: Sequence[Case], workers: Workers, progress: Progress | None = None
) -> list[NetworkResult]:
    """The results in the order of `todo`, wherever they ran. Users' controllers travel with each task."""
    names = dict.fromkeys(flow.cc for case in todo for flow in case.scenario.flows)
    names |= dict.fromkeys(case.scenario.traffic.cc for case in todo if case.scenario.traffic)
    protocols = {name: find_protocol(name) for name in names}
    if len(todo) == 1 and workers.scheduler is None:
        return [_run_case((todo[0], protocols), progress)]
    results: dict[int, NetworkResult] = {}
    for place, result in workers.run(_run_case, ((case, protocols) for case in todo)):
        results[place] = result
        if progress is not None:
            progress(len(results), len(todo))
    return [results[place] for place in range(len(todo))]


def _run_case(task: tuple[Case, dict[str, Protocol]], progress: Progress | None = None) -> NetworkResult:
    (_, scenario, seed), protocols = task
    return summarise(scenario, run_scenario(scenario, seed, progress, protocols))


def _with_value(scenario: Scenario, key: str, text: str) -> Scenario:
    """A key is a field of the run, or `flows` or `links`, then perhaps which of them, then a field."""
    if key in _RUN:
        return replace(scenario, **_RUN[key](text))
    kind, _, rest = key.partition(".")
    which, _, field = rest.rpartition(".")
    if kind == "traffic" and rest in _TRAFFIC:
        if scenario.traffic is None:
            raise InputError("the scenario has no traffic; give it a [traffic] table that names a `model`")
        return replace(scenario, traffic=replace(scenario.traffic, **_TRAFFIC[rest](text)))
    if kind in ("flow", "flows") and field in _FLOW:
        fields, flows = _FLOW[field](text), list(scenario.flows)
        for place in _chosen(which, [(flow.name,) for flow in flows], "flow", "its name"):
            flows[place] = replace(flows[place], **fields)
        return replace(scenario, flows=tuple(flows))
    if kind in ("link", "links") and field in _LINK:
        changes, edges = _LINK[field](text), list(scenario.topology.edges)
        names = [(f"{edge.a}-{edge.b}", f"{edge.b}-{edge.a}") for edge in edges]
        for place in _chosen(which, names, "link", "its ends as A-B"):
            edges[place] = _changed_edge(edges[place], changes)
        return replace(scenario, topology=replace(scenario.topology, edges=tuple(edges)))
    raise InputError(
        f"this cannot be swept; use {' or '.join(_RUN)}, flows.[WHICH.]FIELD with {', '.join(_FLOW)}, "
        f"traffic.FIELD with {', '.join(_TRAFFIC)}, "
        f"or links.[WHICH.]FIELD with {', '.join(_LINK)}"
    )


def _changed_edge(edge: Edge, changes: Changes) -> Edge:
    """As the link flags would. But a lone link loses its rate series, and keeps its buffer and way back."""
    twin = twin_of(edge)
    if twin.hops:
        twin = changed(twin, changes)
        return replace(edge, link=twin.forward, twin=twin)
    link, red = edge.link, edge.red
    if changes.rate_mbps is not None:
        link = structs.replace(link, rate_series=None)
    if changes.queue == "red" and red is not None:
        return edge
    if changes.queue is not None:
        stated = link.buffer_bytes or link.buffer_packets
        changes, red = (
            changes._replace(buffer=Buffer(link.buffer_bytes, link.buffer_packets) if stated else None),
            None,
        )
    return replace(edge, link=changed(Twin(link), changes).forward, red=red)


def _chosen(which: str, names: Sequence[tuple[str | None, ...]], kind: str, naming: str) -> list[int]:
    places = [place for place, known in enumerate(names) if which in ("", *known)]
    places = places or [place for place in range(len(names)) if which == str(place)]
    if not places:
        raise InputError(f"there is no {kind} {which!r}; give {naming}, or its place counting from 0")
    return places
