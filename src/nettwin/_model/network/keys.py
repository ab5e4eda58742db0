"""Tables of TOML keys, checked against a table of what each may hold.

msgspec does not fit: its errors are bare text, such as "Invalid enum value 'cubik' - at `$.flow[0].cc`",
so the nearest name and the remedy would have to be parsed out of them, and it refuses "Cubic" for "cubic".
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

from nettwin._errors import InputError
from nettwin._units import parse_buffer, parse_fraction, parse_rate, parse_size, parse_time

Convert = Callable[[Any], Any]
Keys = Mapping[str, tuple[str, Convert]]  # a key in the file: the field that it sets, and how it is read
_MAX_COMPARED = 20_000


@contextmanager
def place(where: str) -> Iterator[None]:
    """Put `where` ahead of the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def nearest(word: str, known: Iterable[str], otherwise: str) -> str:
    """The remedy for a name that is not among `known`."""
    lowered = {name.lower(): name for name, _ in zip(known, range(_MAX_COMPARED), strict=False)}
    close = get_close_matches(word.lower()[:100], lowered, n=1)
    return f"did you mean {lowered[close[0]]!r}?" if close else otherwise


def read_keys(table: Any, keys: Keys, required: Iterable[str] = ()) -> dict[str, Any]:
    """The table's values, converted, by the names of their fields."""
    if not isinstance(table, dict):
        raise InputError(f"{table!r:.60} is not a table; write it like {{ {next(iter(keys))} = ... }}")
    fields = {}
    for key, value in table.items():
        if key not in keys:
            raise InputError(f"unknown key {key!r}; {nearest(key, keys, 'the keys are ' + ', '.join(keys))}")
        field, convert = keys[key]
        with place(f"`{key}`"):
            fields[field] = convert(value)
    for key in required:
        if key not in table:
            raise InputError(f"`{key}` is missing; add it")
    return fields


def tables(value: Any) -> list[Any]:
    """An array of tables; a lone table counts as one."""
    return value if isinstance(value, list) else [value]


def text(value: Any) -> str:
    """A name. Whole numbers are names too, as in files that number their nodes."""
    if isinstance(value, bool) or not isinstance(value, str | int) or not str(value).strip():
        raise InputError(f'{value!r:.60} is not a name; write it in quotes, like "r1"')
    return str(value).strip()


def texts(value: Any) -> list[str]:
    return [text(one) for one in tables(value)]


def flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{value!r:.60} is not true or false; write one of them, without quotes")
    return value


def whole(value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, int):
        raise InputError(f"{value!r:.60} is not a whole number; write it like 2, without quotes")
    return value


def number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        raise InputError(f"{value!r:.60} is not a finite number; write it like 0.5, without quotes")
    return float(value)


def one_of(*words: str) -> Convert:
    def convert(value: Any) -> str:
        word = str(value).strip().lower()
        if word not in words:
            raise InputError(f"{value!r:.60} is unknown; {nearest(word, words, 'use ' + ', '.join(words))}")
        return word

    return convert


def _quantity(parse: Callable[[str], Any]) -> Convert:
    return lambda value: parse(str(value))


rate = _quantity(parse_rate)
seconds = _quantity(parse_time)
size = _quantity(parse_size)
buffer = _quantity(parse_buffer)
fraction = _quantity(parse_fraction)


def milliseconds(value: Any) -> float:
    return float(f"{seconds(value) * 1e3:.15g}")


def within(key: str, value: float | None, low: float, high: float, unit: str = "") -> None:
    """Refuse a value outside the range, NaN included. None passes."""
    if value is not None and not low <= value <= high:
        shown = value if isinstance(value, int) or not math.isfinite(value) else f"{value:g}"
        raise InputError(f"`{key}` is {shown}{unit}; give it a value from {low:,.10g} to {high:,.10g}{unit}")
