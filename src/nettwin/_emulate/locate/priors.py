"""How likely a link is to be overloaded before a run: from its speed and type, and from earlier runs."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from nettwin._emulate.locate.problem import Problem, read_object
from nettwin._errors import InputError
from nettwin._files import StrPath, write_text
from nettwin._model.json_file import Kind, check_version

DEFAULT_PRIOR = 0.05
KINDS = {"access": 1.0, "virtual": 0.5, "trunk": 2.0, "wan": 4.0, "wireless": 8.0}
_PRIOR_RUNS = 4.0  # A stated prior counts as much as this many runs.
_KIND = Kind("history", "nettwin fidelity locate --history", 1)
_EXAMPLE = '{"format_version": 1, "links": {"L1": {"runs": 3, "overloaded": 1.9}}}'


class Record(NamedTuple):
    """The runs in which a link was judged, and the sum of its probabilities of overload in them."""

    runs: float
    overloaded: float


def prior_of(rate_mbps: float | None = None, kind: str | None = None) -> float:
    """A rule of thumb: 5 % for a host's own 1 Gbit/s link, more for slower links and for shared ones."""
    if kind is not None and kind not in KINDS:
        raise InputError(f"no type of link named {kind!r}; choose from {', '.join(KINDS)}")
    if rate_mbps is not None and not 0 < rate_mbps < float("inf"):
        raise InputError(f"a link's rate is {rate_mbps} Mbit/s; give one above 0")
    odds = DEFAULT_PRIOR / (1 - DEFAULT_PRIOR) * KINDS[kind or "access"] * (1000 / (rate_mbps or 1000)) ** 0.5
    return float(odds / (1 + odds))


def with_history(problem: Problem, history: Mapping[str, Record]) -> Problem:
    """The problem with each prior moved towards the share of runs in which its link was overloaded."""
    learnt = {
        link: (_PRIOR_RUNS * problem.prior.get(link, DEFAULT_PRIOR) + record.overloaded)
        / (_PRIOR_RUNS + record.runs)
        for link in problem.links
        if (record := history.get(link))
    }
    return replace(problem, prior={**problem.prior, **learnt})


def read_history(path: StrPath) -> dict[str, Record]:
    """The records in a history file, which are none if it does not exist yet."""
    if not Path(path).exists():
        return {}
    fields = read_object(path, _EXAMPLE)
    check_version(fields.get("format_version"), str(path), _KIND)
    try:
        history = {link: Record(**record) for link, record in fields["links"].items()}
        sound = all(0 <= record.overloaded <= record.runs < 1e15 for record in history.values())
    except (KeyError, TypeError, AttributeError):
        sound = False
    if not sound:
        raise InputError(f"{path}: the history is damaged; remove it, or make it look like {_EXAMPLE}")
    return history


def write_history(path: StrPath, history: Mapping[str, Record], probability: Mapping[str, float]) -> None:
    """Save `history` with one more run, in which links were overloaded with `probability`."""
    records = dict(history)
    for link, chance in probability.items():
        runs, overloaded = records.get(link, (0, 0.0))
        records[link] = Record(runs + 1, round(overloaded + chance, 4))
    links = {link: records[link]._asdict() for link in sorted(records)}
    write_text(path, json.dumps({"format_version": _KIND.version, "links": links}, indent=2) + "\n")
