"""Filters on twins, such as `access=cellular` or `rate<5Mbit`, and samples of them."""

import hashlib
import math
import operator
import re
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from typing import Any, Final, NamedTuple

from msgspec.structs import replace

from nettwin._errors import InputError
from nettwin._model.library.entries import Entry
from nettwin._model.network.keys import place
from nettwin._model.twin.provenance import RESERVED_KEYS
from nettwin._units import parse_fraction, parse_rate, parse_size, parse_time

_FILTER: Final = re.compile(r"\s*([^<>=!]*[^<>=!\s])\s*(<=|>=|!=|==|=|<|>)\s*(.*?)\s*", re.S)
_DATE: Final = re.compile(r"\d{4}-\d\d.*")
_NUMBER: Final = re.compile(r"[-+]?\d+(\.\d+)?")
_ORDERS: Final[dict[str, Callable[[Any, Any], bool]]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
}
# For each key: the field of an entry, and how to read a value in that field's unit.
_FIGURES: Final[dict[str, tuple[str, Callable[[str], float]]]] = {
    "rate": ("rate_mbps", parse_rate),
    "delay": ("delay_ms", lambda text: round(parse_time(text) * 1e3, 9)),
    "buffer": ("buffer_bytes", parse_size),
    "loss": ("random_loss_rate", parse_fraction),
    "duration": ("duration_s", parse_time),
}


class Filter(NamedTuple):
    key: str
    passes: Callable[[Entry], bool]


def parse_filters(where: Sequence[str]) -> list[Filter]:
    """Each text as a filter. One text alone may stand for the list."""
    return [_parse(text) for text in ([where] if isinstance(where, str) else where)]


def matching(entries: Sequence[Entry], filters: Sequence[Filter]) -> list[Entry]:
    """The entries that pass every filter. A key that none has is refused, as it is likely a slip."""
    keys = {key for entry in entries for key in entry.tags}.union(RESERVED_KEYS)
    seen = entries
    if "queue" not in keys and any(key == "queue" for key, _ in filters):
        # Not a reserved key: a library that has tags of this name goes on being filtered by them.
        seen = [replace(entry, tags={**entry.tags, "queue": entry.queue}) for entry in entries]
    keys.add("queue")
    for key, _ in filters:
        if entries and key not in keys:
            raise InputError(f"no twin has the key {key!r}; filter on one of: {', '.join(sorted(keys))}")
    return [entry for entry, one in zip(entries, seen, strict=True) if all(test(one) for _, test in filters)]


def shuffled(entries: Sequence[Entry], seed: int) -> list[Entry]:
    """A random order that rests on names alone, so a sample changes little as a library grows."""
    return sorted(entries, key=lambda one: hashlib.sha256(ascii((seed, one.name)).encode()).digest())


def _parse(text: str) -> Filter:
    match = _FILTER.fullmatch(text)
    if match is None or (match[2] in ("<", ">", "<=", ">=") and not match[3]):
        raise InputError(
            f"{text!r} is not a filter; write it like access=cellular or 'rate<5Mbit' "
            "(in a shell, < and > need the quotes)"
        )
    key, sign, value = match.groups()
    order = sign if sign in _ORDERS else "="
    with place(f"the filter {text!r}"):
        test = _figure_test(key, order, value) if key in _FIGURES else _text_test(key, order, value)
    return Filter(key, (lambda entry: not test(entry)) if sign == "!=" else test)


def _figure_test(key: str, order: str, value: str) -> Callable[[Entry], bool]:
    field, parse = _FIGURES[key]
    wanted = parse(value)

    def test(entry: Entry) -> bool:
        found = getattr(entry, field)
        return _ORDERS[order](math.inf if found is None else found, wanted)

    return test


def _text_test(key: str, order: str, value: str) -> Callable[[Entry], bool]:
    def test(entry: Entry) -> bool:
        found = getattr(entry, key) if key in RESERVED_KEYS else entry.tags.get(key)
        return found is not None and _compare(found.casefold(), order, value.casefold())

    return test


def _compare(found: str, order: str, wanted: str) -> bool:
    if order == "=" and "*" in wanted:
        return fnmatchcase(found, re.sub(r"[\[?]", r"[\g<0>]", wanted))
    if _DATE.fullmatch(found) and re.fullmatch(r"\d{4}(-\d\d){0,2}", wanted):
        found = found[: len(wanted)]  # a year or a month stands for all its days
    elif order != "=" and _NUMBER.fullmatch(wanted):
        return bool(_NUMBER.fullmatch(found)) and _ORDERS[order](float(found), float(wanted))
    return _ORDERS[order](found, wanted)
