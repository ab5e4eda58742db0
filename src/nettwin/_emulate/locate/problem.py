"""What is known: the links under each path, each path's excess delay, and how likely each link is to fail."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from nettwin._errors import InputError
from nettwin._files import StrPath, read_bytes
from nettwin._io.text import to_utf8
from nettwin._model.json_file import without_repeats
from nettwin._model.network.keys import place

MAX_FILE_BYTES = 50_000_000
MAX_LINKS = 5_000
MAX_PATHS = 100_000
MAX_LINK_PAIRS = 20_000_000
MAX_EXCESS_MS = 1e7
_KEYS = ("paths", "excess_ms", "prior", "candidates")
_EXAMPLE = '{"paths": {"v1": ["L1", "L2"]}, "excess_ms": {"v1": 3.2}}'

Routes = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Problem:
    """A path with no excess, or None, was not measured. `candidates` are paths that could be probed."""

    paths: Routes
    excess_ms: Mapping[str, float | None]
    prior: Mapping[str, float] = field(default_factory=dict)
    candidates: Routes = field(default_factory=dict)

    def __post_init__(self) -> None:
        _check_routes(self.paths, "paths")
        _check_routes(self.candidates, "candidates")
        for name, excess in _items(self.excess_ms, "excess_ms"):
            if name not in self.paths and name not in self.candidates:
                raise InputError(f"excess_ms: {name!r} is not in paths; correct the name, or list its links")
            if excess is not None and not _within(excess, -MAX_EXCESS_MS, MAX_EXCESS_MS):
                raise InputError(
                    f"excess_ms: {name!r} is {excess!r:.40}; give a number of milliseconds within "
                    f"±{MAX_EXCESS_MS:,.0f}, or null if it was not measured"
                )
        for name, chance in _items(self.prior, "prior"):
            if not _within(chance, 0, 1):
                raise InputError(f"prior: {name!r} is {chance!r:.40}; give a probability from 0 to 1")
        if len(self.links) > MAX_LINKS:
            raise InputError(f"more than the limit of {MAX_LINKS:,} links; split the problem")

    @property
    def measured(self) -> dict[str, tuple[Sequence[str], float]]:
        """The route and the excess of each path, or candidate, that has a measurement."""
        return {
            name: (route, float(excess))
            for name, route in {**self.candidates, **self.paths}.items()
            if (excess := self.excess_ms.get(name)) is not None
        }

    @property
    def links(self) -> list[str]:
        """Every link that is named, sorted."""
        return sorted(set(self.prior).union(*self.paths.values(), *self.candidates.values()))


def read_problem(path: StrPath) -> Problem:
    """The problem in a JSON file."""
    return problem_from(read_object(path, _EXAMPLE), str(path))


def problem_from(fields: Mapping[str, Any], source: str) -> Problem:
    """The problem that has these JSON fields. `source` names them in messages."""
    if missing := [key for key in _KEYS[:2] if key not in fields]:
        raise InputError(f"{source}: it lacks {' and '.join(missing)}; a problem looks like {_EXAMPLE}")
    if unknown := [key for key in fields if key not in _KEYS]:
        raise InputError(f"{source}: unknown key {unknown[0]!r}; the keys are {', '.join(_KEYS)}")
    with place(source):
        return Problem(**{key: {} if value is None else value for key, value in fields.items()})


def read_object(path: StrPath, example: str) -> dict[str, Any]:
    """The JSON object in a file, which should look like `example`."""
    text = to_utf8(read_bytes(path, MAX_FILE_BYTES), str(path)).decode(errors="replace")
    try:
        fields = json.loads(text, object_pairs_hook=without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: cannot read it as JSON ({error}); it should look like {example}") from None
    if not isinstance(fields, dict):
        raise InputError(f"{path}: this is not a JSON object; it should look like {example}")
    return fields


def _items(mapping: object, key: str) -> list[tuple[str, Any]]:
    if not isinstance(mapping, Mapping) or not all(isinstance(name, str) for name in mapping):
        raise InputError(f'{key} must map names to values; write it as {{"name": ...}}')
    return list(mapping.items())


def _check_routes(routes: object, key: str) -> None:
    items = _items(routes, key)
    for name, route in items:
        if not isinstance(route, list | tuple) or not all(isinstance(link, str) for link in route):
            raise InputError(f'{key}: {name!r} is {route!r:.40}; give a list of link names, such as ["L1"]')
    if len(items) > MAX_PATHS or sum(len(route) ** 2 for _, route in items) > MAX_LINK_PAIRS:
        raise InputError(
            f"{key}: past the limit of {MAX_PATHS:,} paths, or of {MAX_LINK_PAIRS:,} for the sum of their "
            "squared lengths; split the problem"
        )


def _within(value: Any, low: float, high: float) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not value < low and value <= high
