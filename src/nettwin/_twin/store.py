"""The twin file: JSON that begins with `format_version`, laid out to be read, edited and diffed."""

import json
from collections import Counter
from typing import Any

import msgspec

from nettwin._errors import InputError
from nettwin._files import StrPath, read_bytes, write_bytes
from nettwin._trace.content import Content
from nettwin._trace.formats import link_trace
from nettwin._trace.read import is_capture_file
from nettwin._twin.importers import from_ibox_profile, from_link_trace, is_ibox_profile
from nettwin._twin.model import Twin
from nettwin._twin.validate import check_twin

FORMAT_VERSION = 1
MAX_FILE_BYTES = 300_000_000
_NUMBERS_PER_LINE = 10


def save(twin: Twin, path: StrPath) -> None:
    """Write `twin` to `path`, atomically. A twin that `load` would refuse is not written."""
    write_bytes(path, serialised(twin, path))


def serialised(twin: Twin, path: StrPath) -> bytes:
    """The bytes that `save` would write to `path`."""
    check_twin(twin, f"cannot save {path}")
    fields = msgspec.to_builtins(twin, enc_hook=_plain_number)
    first = {"format_version": FORMAT_VERSION, "cross_traffic": twin.cross_traffic}
    raw = (_layout(first | fields, "") + "\n").encode()
    parse(raw, f"cannot save {path}")
    return raw


def load(path: StrPath) -> Twin:
    """Read a twin that `save` or `nettwin fit` wrote, a Mahimahi link trace or an iBox profile.

    The file is data only: nothing in it is run.
    """
    if is_capture_file(path):
        raise InputError(f"{path}: this is a capture, not a twin; give it to `nettwin fit` first")
    return parse(read_bytes(path, MAX_FILE_BYTES), str(path))


def parse(raw: bytes, source: str) -> Twin:
    """As `load`, for a file that is already in memory."""
    content = Content(raw, source)
    if link_trace.sniff(content):
        return from_link_trace(content)
    fields = _json_object(content.text.rstrip(), source)
    if is_ibox_profile(fields):
        return from_ibox_profile(fields, source)
    _check_version(fields.pop("format_version", None), source)
    try:
        twin = msgspec.convert(fields, Twin)
    except (msgspec.ValidationError, UnicodeError) as error:
        cause = str(error).replace("`$.", "`").replace(" - at ", " at ")
        raise InputError(f"{source}: the twin is damaged: {cause}; correct it, or fit it again") from None
    if "cross_traffic" not in fields and (twin.cross_flows or twin.cross_series):
        mode = "reactive" if twin.cross_flows else "replay"
        raise InputError(
            f'{source}: it lists cross traffic that would not be run; add "cross_traffic": '
            f'"{mode}", or "none" to leave it out'
        )
    check_twin(twin, source)
    return twin


def _json_object(text: bytes, source: str) -> dict[str, Any]:
    if not text:
        raise InputError(f"{source}: the file is empty; make a twin with `nettwin fit TRACE`")
    if not text.lstrip().startswith(b"{"):
        raise InputError(f"{source}: this is not a twin; if it is a trace, give it to `nettwin fit` first")
    try:
        fields: dict[str, Any] = json.loads(text.decode(), object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        cause = "it ends too soon" if error.pos >= len(error.doc) else error.msg.removesuffix(" at")
        raise InputError(
            f"{source}, line {error.lineno}, column {error.colno}: the twin is damaged ({cause}); "
            "correct it, or fit it again"
        ) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: the twin is damaged ({error}); correct it, or fit it again") from None
    return fields


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON lets the last of two equal keys win, which would hide an edit made to the first."""
    fields = dict(pairs)
    if len(fields) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"the key {key!r} appears twice")
    return fields


def _check_version(version: object, source: str) -> None:
    if version is None:
        raise InputError(f"{source}: this is not a twin (no format_version); make one with `nettwin fit`")
    if type(version) is not int or version < 1:
        raise InputError(
            f"{source}: the twin is damaged: format_version is {version!r}, not a version number"
        )
    if version > FORMAT_VERSION:
        raise InputError(
            f"{source}: a newer nettwin wrote this twin (format {version}; this one reads up to "
            f"{FORMAT_VERSION}); upgrade nettwin"
        )


def _plain_number(value: Any) -> Any:
    """NumPy's scalars, which a script may have put in a twin, as Python's."""
    return value.item()


def _layout(value: Any, indent: str) -> str:
    """Indented JSON, with a series of numbers in rows and not a line to each."""
    inner = indent + "  "
    if not value or not isinstance(value, dict | list | tuple):
        return json.dumps(value)
    if isinstance(value, dict):
        rows = [f"{json.dumps(key)}: {_layout(item, inner)}" for key, item in value.items()]
    elif isinstance(value[0], int | float):
        starts = range(0, len(value), _NUMBERS_PER_LINE)
        rows = [json.dumps(value[start : start + _NUMBERS_PER_LINE])[1:-1] for start in starts]
    else:
        rows = [_layout(item, inner) for item in value]
    opening, closing = "{}" if isinstance(value, dict) else "[]"
    return f"{opening}\n{inner}" + f",\n{inner}".join(rows) + f"\n{indent}{closing}"
