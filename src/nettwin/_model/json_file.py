"""What the files of twins and of traffic models share: versioned JSON that people can edit and diff."""

import json
from collections import Counter
from typing import Any, NamedTuple

from nettwin._errors import InputError

_NUMBERS_PER_LINE = 10


class Kind(NamedTuple):
    """What messages call a kind of file, the command that makes it, and its newest format."""

    noun: str
    command: str
    version: int


def json_object(text: bytes, source: str, kind: Kind) -> dict[str, Any]:
    """The fields of the file, or a message that says where it is damaged."""
    if not text:
        raise InputError(f"{source}: the file is empty; make a {kind.noun} with `{kind.command} TRACE`")
    if not text.lstrip().startswith(b"{"):
        raise InputError(
            f"{source}: this is not a {kind.noun}; if it is a trace, give it to `{kind.command}` first"
        )
    try:
        fields: dict[str, Any] = json.loads(text.decode(), object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        cause = "it ends too soon" if error.pos >= len(error.doc) else error.msg.removesuffix(" at")
        raise InputError(
            f"{source}, line {error.lineno}, column {error.colno}: the {kind.noun} is damaged ({cause}); "
            "correct it, or fit it again"
        ) from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{source}: the {kind.noun} is damaged ({error}); correct it, or fit it again"
        ) from None
    return fields


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON lets the last of two equal keys win, which would hide an edit made to the first."""
    fields = dict(pairs)
    if len(fields) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"the key {key!r} appears twice")
    return fields


def check_version(version: object, source: str, kind: Kind) -> None:
    """Refuse a `format_version` that is absent, or newer than this release reads."""
    if version is None:
        raise InputError(
            f"{source}: this is not a {kind.noun} (no format_version); make one with `{kind.command}`"
        )
    if type(version) is not int or version < 1:
        raise InputError(
            f"{source}: the {kind.noun} is damaged: format_version is {version!r}, not a version number"
        )
    if version > kind.version:
        raise InputError(
            f"{source}: a newer nettwin wrote this {kind.noun} (format {version}; this one reads up to "
            f"{kind.version}); upgrade nettwin"
        )


def layout(value: Any, indent: str) -> str:
    """Indented JSON, with a series of numbers in rows and not a line to each."""
    inner = indent + "  "
    if not value or not isinstance(value, dict | list | tuple):
        return json.dumps(value)
    if isinstance(value, dict):
        rows = [f"{json.dumps(key)}: {layout(item, inner)}" for key, item in value.items()]
    elif isinstance(value[0], int | float):
        starts = range(0, len(value), _NUMBERS_PER_LINE)
        rows = [json.dumps(value[start : start + _NUMBERS_PER_LINE])[1:-1] for start in starts]
    else:
        rows = [layout(item, inner) for item in value]
    opening, closing = "{}" if isinstance(value, dict) else "[]"
    return f"{opening}\n{inner}" + f",\n{inner}".join(rows) + f"\n{indent}{closing}"
