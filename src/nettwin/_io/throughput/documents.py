"""JSON as tools leave it: several documents in a file, lines of text between them, the last cut short."""

import json
import math
import re
from typing import Any, Final

from nettwin._errors import InputError
from nettwin._io.content import Content

Object = dict[str, Any]

_OPENING: Final = re.compile(r"(?m)^[ \t\x1e]*+(?=\{|\[\s*+\{)")
_NEXT: Final = re.compile(r"[\s,\x1e]*+(?=\{)")
_TOKEN: Final = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[\[\]{}]')
_CLOSING: Final = {"[": "]", "{": "}"}
_DECODER: Final = json.JSONDecoder(parse_int=float, strict=False)


def documents(content: Content) -> tuple[list[Object], tuple[str, ...]]:
    """The objects of the file, and a warning if it ends within one."""
    text, at = content.text.decode(), 0
    found: list[Object] = []
    try:
        while opening := _NEXT.match(text, at) or _OPENING.search(text, at):
            try:
                value, at = _DECODER.raw_decode(text, opening.end())
            except json.JSONDecodeError as error:
                if text.find("}", error.pos) >= 0:
                    raise
                found += _objects(_DECODER.decode(_closed(text[opening.end() :])))
                return found, (f"{content.source}: the file is cut short, and was read as far as it goes",)
            found += _objects(value)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{content.source}, line {error.lineno}: the JSON is damaged ({error.msg}); "
            "use the file as the tool wrote it, or record it again"
        ) from None
    except RecursionError:
        raise InputError(f"{content.source}: its JSON is nested too deeply; record it again") from None
    return found, ()


def _objects(value: object) -> list[Object]:
    return [value] if isinstance(value, dict) else objects(value)


def _closed(text: str) -> str:
    """The text up to the last whole element of the outermost open list that has one, and then closed."""
    opened: list[str] = []
    ends: list[int] = []
    for token in _TOKEN.finditer(text):
        if token[0] in _CLOSING:
            opened.append(_CLOSING[token[0]])
            ends.append(0)
        elif token[0] in "]}" and len(opened) > 1:
            del opened[-1], ends[-1]
            ends[-1] = token.end()
    depths = [depth for depth, end in enumerate(ends) if end]
    depth = next((depth for depth in depths if opened[depth] == "]"), depths[0] if depths else None)
    return "{}" if depth is None else text[: ends[depth]] + "".join(opened[depth::-1])


def part(value: object, *keys: str) -> Object:
    """The object under the `keys`, or an empty one."""
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value if isinstance(value, dict) else {}


def items(value: object) -> list[Any]:
    return value if isinstance(value, list) else []


def objects(value: object) -> list[Object]:
    return [one for one in items(value) if isinstance(one, dict)]


def word(value: object) -> str:
    return value if isinstance(value, str) else ""


def number(value: object) -> float:
    """A number, also one in quotes; NaN for anything else."""
    if isinstance(value, str):
        try:
            return float(value)
        except ValueError:
            return math.nan
    return value if isinstance(value, float) else math.nan
