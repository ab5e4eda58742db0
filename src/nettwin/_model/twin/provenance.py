"""Where a twin came from: the hash of its source, and its tags."""

import hashlib
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Final

from msgspec.structs import replace

from nettwin._errors import InputError
from nettwin._files import StrPath, open_input
from nettwin._model.twin.model import Origin, Twin

MOST_TAGS: Final = 1_000
LONGEST_TAG: Final = 10_000
# Filters give these keys a meaning of their own.
RESERVED_KEYS: Final = ("name", "rate", "delay", "buffer", "loss", "duration", "cross_traffic")

_ACCESS_TYPES: Final = frozenset(
    ("cable", "cellular", "dsl", "ethernet", "fiber", "fibre", "satellite", "wifi", "wired", "wireless")
)


def origin_of(path: StrPath) -> Origin | None:
    """The file's name and the hash of its bytes as stored. None for a pipe, which can be read only once."""
    try:
        if not Path(path).is_file():
            return None
        with Path(path).open("rb") as stream:
            digest = hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror or error}") from error
    return Origin(_valid_text(Path(path).name), digest)


def folder_tags(path: StrPath) -> dict[str, str]:
    """For an iBox profile at `india/cellular/x.json`, as they are published, its place and access type."""
    folder = Path(os.path.abspath(path)).parent  # noqa: PTH100 (links keep the names that the user sees)
    if folder.name.lower() not in _ACCESS_TYPES or not Path(path).is_file():
        return {}
    with open_input(path) as stream:
        if b'"bottleneck_bandwidth"' not in stream.read(4096).replace(b"\0", b""):
            return {}
    return {"access": folder.name.lower(), "place": _valid_text(folder.parent.name)}


def with_tags(twin: Twin, tags: Mapping[str, str]) -> Twin:
    """`twin` with these tags too. They are kept in order of key, so that equal tags give equal bytes."""
    check_tags(tags)
    return replace(twin, tags=dict(sorted({**twin.tags, **tags}.items())))


def check_tags(tags: Mapping[str, str]) -> None:
    """Refuse a tag that no filter could name, or that is not text."""
    if len(tags) > MOST_TAGS:
        raise InputError(f"there are {len(tags):,} tags; the limit is {MOST_TAGS:,}")
    for key, value in tags.items():
        if not (isinstance(key, str) and re.fullmatch(r"\w[\w.-]{0,99}", key)):
            raise InputError(f"{key!r} cannot be the key of a tag; use up to 100 letters, digits, _, - and .")
        if key in RESERVED_KEYS:
            raise InputError(f"{key!r} cannot be the key of a tag, as every twin has one; choose another")
        if not (isinstance(value, str) and len(value) <= LONGEST_TAG and value == _valid_text(value)):
            raise InputError(f"the tag {key!r} must be UTF-8 text of up to {LONGEST_TAG:,} characters")


def _valid_text(name: str) -> str:
    """A file's name need not be valid Unicode, but a twin must be."""
    return name.encode(errors="replace").decode()
