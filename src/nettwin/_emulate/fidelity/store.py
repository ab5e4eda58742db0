"""The file of a run's link logs: one line of JSON, then the columns as raw numbers."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nettwin._emulate.fidelity.link_log import LinkLog
from nettwin._errors import InputError
from nettwin._files import StrPath, atomic_output, read_bytes

FORMAT_VERSION = 2
MAGIC = b"nettwin link logs\n"
MAX_ROWS = 60_000_000
MAX_LINKS = 100_000
MAX_TIME_S = 1e11
_MAX_HEADER_BYTES = 64_000_000
_COLUMNS = {
    "sent_s": "<f8",
    "received_s": "<f8",
    "expected_s": "<f8",
    "size_bytes": "<i4",
    "model_dropped": "u1",
}
_ORDER = "model_order"  # since version 2: a key of each link, which says whether it has this further column
_FIELDS: dict[str, Any] = {
    "source": lambda value: isinstance(value, str),
    "target": lambda value: isinstance(value, str),
    "one_clock": lambda value: isinstance(value, bool),
    "sample_every": lambda value: type(value) is int and 1 <= value <= 2**32,
    "rate_mbps": lambda value: value is None or (type(value) in (int, float) and 0 <= value < 1e12),
    "burst_bytes": lambda value: type(value) is int and 0 <= value < 2**63,
    "logger": lambda value: isinstance(value, str),
    "warnings": lambda value: isinstance(value, list) and all(isinstance(one, str) for one in value),
    "rows": lambda value: type(value) is int and value >= 0,
}


def save_logs(logs: Sequence[LinkLog], path: StrPath) -> None:
    """Replace `path` with these logs, or leave it as it was."""
    _check_size(path, len(logs), sum(map(len, logs)))
    links = [_describe(log) for log in logs]
    # Logs that need nothing of version 2 stay readable by a nettwin that knows only version 1.
    header = {
        "format_version": FORMAT_VERSION if any(_ORDER in link for link in links) else 1,
        "links": links,
    }
    with atomic_output(path) as stream:
        stream.write(MAGIC + json.dumps(header).encode() + b"\n")
        for log, link in zip(logs, links, strict=True):
            for name, kind in _columns(link).items():
                stream.write(np.asarray(getattr(log, name), dtype=kind).tobytes())


def load_logs(path: StrPath) -> list[LinkLog]:
    """The logs that `save_logs` wrote."""
    content = read_bytes(path)
    if not content.startswith(MAGIC):
        raise InputError(f"{path}: not a file of link logs; give one that `nettwin emulate` saved")
    offset = content.find(b"\n", len(MAGIC), _MAX_HEADER_BYTES) + 1
    links = _links(content[len(MAGIC) : offset], path)
    rows = sum(link["rows"] for link in links)
    _check_size(path, len(links), rows)
    size = offset + sum(
        link["rows"] * np.dtype(kind).itemsize for link in links for kind in _columns(link).values()
    )
    if len(content) != size:
        raise _damaged(path, f"it has {len(content):,} bytes, not {size:,}")
    logs = []
    for link in links:
        values = {name: link[name] for name in _FIELDS if name != "rows"}
        for name, kind in _columns(link).items():
            values[name] = np.frombuffer(content, kind, link["rows"], offset).copy()
            offset += values[name].nbytes
        values.update(model_dropped=values["model_dropped"] != 0, warnings=tuple(link["warnings"]))
        logs.append(_checked(LinkLog(**values), path))
    return logs


def _columns(link: dict[str, Any]) -> dict[str, str]:
    return {**_COLUMNS, _ORDER: "<i4"} if link.get(_ORDER) else _COLUMNS


def _describe(log: LinkLog) -> dict[str, Any]:
    limited = log.rate_mbps is not None and math.isfinite(log.rate_mbps)
    return {
        "source": log.source,
        "target": log.target,
        "rows": len(log),
        "one_clock": bool(log.one_clock),
        "sample_every": int(log.sample_every),
        "rate_mbps": float(log.rate_mbps or 0) if limited else None,
        "burst_bytes": int(log.burst_bytes),
        "logger": log.logger,
        "warnings": log.warnings,
        **({} if log.model_order is None else {_ORDER: True}),
    }


def _links(line: bytes, path: StrPath) -> list[dict[str, Any]]:
    try:
        header = json.loads(line)
        version, links = header["format_version"], header.get("links")
    except (ValueError, KeyError, TypeError, RecursionError):
        raise _damaged(path, "its header cannot be read") from None
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path}: these logs have format version {version!r:.20}, and this nettwin reads "
            f"versions up to {FORMAT_VERSION}; upgrade nettwin"
        )
    if not isinstance(links, list):
        raise _damaged(path, "its header lists no links")
    for place, link in enumerate(links):
        for name, valid in _FIELDS.items():
            if not (isinstance(link, dict) and name in link and valid(link[name])):
                raise _damaged(path, f"links[{place}].{name} is missing or wrong")
        if version == 1:
            link.pop(_ORDER, None)  # an unknown key there, and so ignored
        elif not isinstance(link.get(_ORDER, False), bool):
            raise _damaged(path, f"links[{place}].{_ORDER} is wrong")
    return links


def _checked(log: LinkLog, path: StrPath) -> LinkLog:
    times = (log.sent_s, log.received_s, log.expected_s)
    if np.isnan(log.sent_s).any() or any((np.abs(column) > MAX_TIME_S).any() for column in times):
        raise _damaged(path, f"link {log.name} has an impossible time")
    if (log.size_bytes < 0).any():
        raise _damaged(path, f"link {log.name} has a negative size")
    return log


def _check_size(path: StrPath, links: int, rows: int) -> None:
    if links > MAX_LINKS or rows > MAX_ROWS:
        raise InputError(
            f"{path}: more than the limit of {MAX_LINKS:,} links or {MAX_ROWS:,} packets; sample fewer"
        )


def _damaged(path: StrPath, cause: str) -> InputError:
    return InputError(f"{path}: the logs are damaged or cut short ({cause}); copy the file again")
