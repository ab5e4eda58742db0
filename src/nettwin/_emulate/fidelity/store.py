"""The file of a run's link logs: one line of JSON, then the columns as raw numbers."""

import json
import math
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from nettwin._emulate.fidelity.link_log import LinkLog
from nettwin._emulate.fidelity.varying_limit import VaryingLimit
from nettwin._errors import InputError
from nettwin._files import StrPath, atomic_output, read_bytes

FORMAT_VERSION = 3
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
# Keys that only some links have: the version that brought each, and the columns that it adds.
_ORDER, _MARKS, _VARYING = "model_order", "marks", "varying_limits"
_SINCE = {_ORDER: 2, _MARKS: 3, _VARYING: 3}
_FURTHER_COLUMNS = {_ORDER: {"model_order": "<i4"}, _MARKS: {"expected_ce": "u1", "received_ce": "u1"}}
_RATE = np.dtype("<f8")
_MAX_MBPS = 1e12
_LEAST_STEP_S = 1e-9  # the stamps' unit
_FIELDS: dict[str, Any] = {
    "source": lambda value: isinstance(value, str),
    "target": lambda value: isinstance(value, str),
    "one_clock": lambda value: isinstance(value, bool),
    "sample_every": lambda value: type(value) is int and 1 <= value <= 2**32,
    "rate_mbps": lambda value: value is None or (type(value) in (int, float) and 0 <= value < _MAX_MBPS),
    "burst_bytes": lambda value: type(value) is int and 0 <= value < 2**63,
    "logger": lambda value: isinstance(value, str),
    "warnings": lambda value: isinstance(value, list) and all(isinstance(one, str) for one in value),
    "rows": lambda value: type(value) is int and value >= 0,
}
_LIMIT_FIELDS: dict[str, Any] = {
    "step_s": lambda value: type(value) in (int, float) and _LEAST_STEP_S <= value <= MAX_TIME_S,
    "start_s": lambda value: type(value) in (int, float) and abs(value) <= MAX_TIME_S,
    "spread_s": lambda value: type(value) in (int, float) and 0 <= value <= MAX_TIME_S,
    "burst_bytes": _FIELDS["burst_bytes"],
    "steps": lambda value: type(value) is int and value >= 1,
}


def save_logs(logs: Sequence[LinkLog], path: StrPath) -> None:
    """Replace `path` with these logs, or leave it as it was."""
    _check_size(path, len(logs), sum(map(len, logs)))
    links = [_describe(log) for log in logs]
    # The oldest version that holds the logs, so that an older nettwin reads all that it can judge.
    version = max((_SINCE.get(key, 1) for link in links for key in link), default=1)
    header = {"format_version": version, "links": links}
    with atomic_output(path) as stream:
        stream.write(MAGIC + json.dumps(header).encode() + b"\n")
        for log, link in zip(logs, links, strict=True):
            for name, kind in _columns(link).items():
                stream.write(np.asarray(getattr(log, name), dtype=kind).tobytes())
            for limit in log.varying_limits:
                stream.write(np.asarray(limit.mbps, dtype=_RATE).tobytes())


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
    size += _RATE.itemsize * sum(limit["steps"] for link in links for limit in link.get(_VARYING, ()))
    if len(content) != size:
        raise _damaged(path, f"it has {len(content):,} bytes, not {size:,}")
    logs = []
    for link in links:
        values = {name: link[name] for name in _FIELDS if name != "rows"}
        for name, kind in _columns(link).items():
            values[name] = np.frombuffer(content, kind, link["rows"], offset).copy()
            offset += values[name].nbytes
            if kind == "u1":
                values[name] = values[name] != 0
        limits = []
        for limit in link.get(_VARYING, ()):
            mbps = np.frombuffer(content, _RATE, limit["steps"], offset)
            offset += mbps.nbytes
            given = {name: limit[name] for name in _LIMIT_FIELDS if name != "steps"}
            limits.append(VaryingLimit(mbps=tuple(mbps.tolist()), **given))
        values.update(warnings=tuple(link["warnings"]), varying_limits=tuple(limits))
        logs.append(_checked(LinkLog(**values), path))
    return logs


def _columns(link: dict[str, Any]) -> dict[str, str]:
    further = (columns.items() for key, columns in _FURTHER_COLUMNS.items() if link.get(key))
    return _COLUMNS | dict(chain(*further))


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
        **({} if log.expected_ce is None else {_MARKS: True}),
        **({_VARYING: list(map(_describe_limit, log.varying_limits))} if log.varying_limits else {}),
    }


def _describe_limit(limit: VaryingLimit) -> dict[str, float]:
    return {
        "step_s": float(limit.step_s),
        "start_s": float(limit.start_s),
        "spread_s": float(limit.spread_s),
        "burst_bytes": int(limit.burst_bytes),
        "steps": len(limit.mbps),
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
        _check_fields(link, _FIELDS, f"links[{place}]", path)
        for key, since in _SINCE.items():
            if version < since:
                link.pop(key, None)  # an unknown key there, and so ignored
            elif key in link and not isinstance(link[key], list if key == _VARYING else bool):
                raise _damaged(path, f"links[{place}].{key} is wrong")
        for number, limit in enumerate(link.get(_VARYING, ())):
            _check_fields(limit, _LIMIT_FIELDS, f"links[{place}].{_VARYING}[{number}]", path)
    return links


def _check_fields(found: object, fields: dict[str, Any], where: str, path: StrPath) -> None:
    for name, valid in fields.items():
        if not (isinstance(found, dict) and name in found and valid(found[name])):
            raise _damaged(path, f"{where}.{name} is missing or wrong")


def _checked(log: LinkLog, path: StrPath) -> LinkLog:
    times = (log.sent_s, log.received_s, log.expected_s)
    if np.isnan(log.sent_s).any() or any((np.abs(column) > MAX_TIME_S).any() for column in times):
        raise _damaged(path, f"link {log.name} has an impossible time")
    if (log.size_bytes < 0).any():
        raise _damaged(path, f"link {log.name} has a negative size")
    if not all(0 <= mbps < _MAX_MBPS for limit in log.varying_limits for mbps in limit.mbps):
        raise _damaged(path, f"link {log.name} has an impossible rate")
    return log


def _check_size(path: StrPath, links: int, rows: int) -> None:
    if links > MAX_LINKS or rows > MAX_ROWS:
        raise InputError(
            f"{path}: more than the limit of {MAX_LINKS:,} links or {MAX_ROWS:,} packets; sample fewer"
        )


def _damaged(path: StrPath, cause: str) -> InputError:
    return InputError(f"{path}: the logs are damaged or cut short ({cause}); copy the file again")
