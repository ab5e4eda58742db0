"""The twins in a folder, each read only as far as a listing needs: cross traffic is not decoded."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Final

import msgspec

from nettwin._errors import InputError
from nettwin._files import StrPath, read_bytes
from nettwin._model.twin import store
from nettwin._model.twin.figures import figures_of
from nettwin._model.twin.importers import is_ibox_profile
from nettwin._model.twin.model import CrossTraffic, Hop, Link, Origin, QueueKind, Twin
from nettwin._model.twin.provenance import folder_tags, origin_of, with_tags

SUFFIX: Final = ".twin.json"
MOST_FILES: Final = 1_000_000

_PACKINGS: Final = ("", ".gz", ".xz", ".bz2")
_JSON_SUFFIXES: Final = tuple(".json" + packing for packing in _PACKINGS)
TWIN_SUFFIXES: Final = tuple(SUFFIX + packing for packing in _PACKINGS)
_ENDING: Final = re.compile(r"(?<=[^/])(\.twin\.json|\.[a-z][a-z0-9]{0,6})?(\.gz|\.xz|\.bz2)?$", re.I)


class Entry(msgspec.Struct, frozen=True):
    """One line of a listing. A rate or buffer of None has no limit."""

    name: str
    file: str | None
    rate_mbps: float | None
    delay_ms: float
    buffer_bytes: int | None
    random_loss_rate: float
    duration_s: float
    cross_traffic: CrossTraffic
    tags: dict[str, str]
    source: Origin | None
    queue: QueueKind
    buffer_ms: float | None
    longest_outage_s: float | None


class _Head(msgspec.Struct):
    format_version: int
    forward: Link
    hops: tuple[Hop, ...] = ()
    duration_s: float = 30.0
    packet_bytes: int = 1500
    cross_traffic: CrossTraffic = "none"
    tags: dict[str, str] = {}
    source: Origin | None = None


_decode_head: Final = msgspec.json.Decoder(_Head).decode


def entry_of(name: str, file: str | None, twin: Twin | _Head) -> Entry:
    """The figures of `twin` that filters and listings use."""
    path = figures_of([twin.forward, *(hop.forward for hop in twin.hops)], twin.packet_bytes)
    return Entry(
        name,
        file,
        duration_s=twin.duration_s,
        cross_traffic=twin.cross_traffic,
        tags=twin.tags,
        source=twin.source,
        **path._asdict(),
    )


def name_of(file: str) -> str:
    """`india/home.csv.gz` and `india/home.twin.json` both give `india/home`."""
    return file.removesuffix(SUFFIX) if file.endswith(SUFFIX) else _ENDING.sub("", file, count=1)


def files_under(folder: StrPath, warnings: list[str]) -> Iterator[tuple[str, str]]:
    """(path within `folder`, whole path) of each regular file, in order.

    Hidden files and folders, such as `.git`, are passed over, and so are links to folders.
    """
    waiting, count = [("", os.fspath(folder))], 0
    while waiting:
        prefix, path = waiting.pop()
        try:
            with os.scandir(path) as listing:
                found = sorted((one for one in listing if one.name[0] != "."), key=lambda one: one.name)
        except OSError as error:
            warnings.append(f"{path}: cannot read this folder: {error.strerror}")
            continue
        if (count := count + len(found)) > MOST_FILES:
            raise InputError(f"{folder}: it holds more than {MOST_FILES:,} files; name a folder within it")
        yield from ((prefix + one.name, one.path) for one in found if one.is_file())
        folders = (one for one in reversed(found) if one.is_dir(follow_symlinks=False))
        waiting += [(f"{prefix}{one.name}/", one.path) for one in folders]


def scan(folder: StrPath, warnings: list[str]) -> list[Entry]:
    """The twins and iBox profiles under `folder`, by name. A damaged one is added to `warnings`."""
    entries = []
    for relative, file in files_under(folder, warnings):
        if relative.lower().endswith(_JSON_SUFFIXES):
            try:
                if (head := _read_head(file)) is not None:
                    entries.append(entry_of(name_of(relative), file, head))
            except InputError as error:
                warnings.append(f"skipped {error}")
    return sorted(entries, key=lambda entry: entry.name)


def open_file(file: StrPath) -> Twin:
    """As `load`; another tool's model also gets its source, and the tags that its folders give."""
    twin = store.load(file)
    if twin.source is not None or not Path(file).is_file() or _is_own(file):
        return twin
    return with_tags(msgspec.structs.replace(twin, source=origin_of(file)), folder_tags(file))


def _is_own(file: StrPath) -> bool:
    return b"format_version" in read_bytes(file).replace(b"\0", b"")


def _read_head(file: str) -> Twin | _Head | None:
    """None for JSON that is about something else."""
    try:
        with open(file, "rb", buffering=0) as stream:  # noqa: PTH123 (Path would double the time)
            if os.fstat(stream.fileno()).st_size <= store.MAX_FILE_BYTES:
                head = _decode_head(stream.readall())
                if 1 <= head.format_version <= store.FORMAT_VERSION:
                    return head
    except FileNotFoundError:
        return None  # another process has just removed it
    except (OSError, ValueError, RecursionError, msgspec.MsgspecError):
        pass  # the full reader copes with more, and words the error
    return None if _is_foreign(file) else open_file(file)


def _is_foreign(file: str) -> bool:
    if file.endswith(TWIN_SUFFIXES):
        return False
    try:
        fields = msgspec.json.decode(read_bytes(file, store.MAX_FILE_BYTES))
    except (UnicodeError, RecursionError, msgspec.MsgspecError):
        return False
    return not (isinstance(fields, dict) and ("forward" in fields or is_ibox_profile(fields)))
