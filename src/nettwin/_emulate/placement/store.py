"""Placement files: the host of each node, in JSON."""

import json
from collections.abc import Mapping
from typing import Any, Final

from nettwin._errors import InputError
from nettwin._files import StrPath, read_bytes, write_text
from nettwin._io.content import Content

_VERSION: Final = 1
_MAX_FILE_BYTES: Final = 50_000_000


def write_placement(placement: Mapping[str, str], path: StrPath) -> None:
    """Write it atomically, one node to a line."""
    fields = {"format_version": _VERSION, "placement": dict(placement)}
    write_text(path, json.dumps(fields, indent=2, ensure_ascii=False) + "\n")


def read_placement(path: StrPath) -> dict[str, str]:
    """Read what `write_placement` wrote."""
    remedy = 'write it like {"format_version": 1, "placement": {"NODE": "HOST"}}'
    fields = _object(path, "a placement", remedy)
    version, placement = fields.get("format_version"), fields.get("placement")
    if type(version) is int and version > _VERSION:
        raise InputError(f"{path}: its `format_version` {version} is from a newer nettwin; upgrade nettwin")
    if version != _VERSION or not isinstance(placement, dict):
        raise InputError(f"{path}: not a placement; {remedy}")
    for node, host in placement.items():
        if not isinstance(host, str):
            raise InputError(f"{path}: node {node!r} is on {host!r:.60}; give a host's name, in quotes")
    return placement


def read_suspects(path: StrPath) -> list[str]:
    """The links to avoid, from the output of `fidelity locate --json`."""
    remedy = "give what `nettwin fidelity locate --json` printed"
    names = _object(path, "a list of suspects", remedy).get("overloaded")
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise InputError(f"{path}: it has no list of names under `overloaded`; {remedy}")
    return names


def _object(path: StrPath, kind: str, remedy: str) -> dict[str, Any]:
    text = Content(read_bytes(path, _MAX_FILE_BYTES), str(path)).document.decode()
    try:
        fields = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not {kind} in JSON: {error}; {remedy}") from None
    if not isinstance(fields, dict):
        raise InputError(f"{path}: not {kind}; {remedy}")
    return fields
