"""Read measured and expected round trips, as distrinet-hifi saves them: a JSON file for each link."""

import json
from pathlib import Path

import numpy as np

from nettwin._emulate.fidelity.samples import Samples
from nettwin._errors import InputError
from nettwin._files import StrPath, read_bytes
from nettwin._trace.packets import Floats

MAX_BYTES = 200_000_000
_MAX_VALUE = 1e17


def read_pairs(path: StrPath) -> tuple[Samples, list[str]]:
    """`rtds` and `rtds_` in ms, at the times `tss1` in microseconds; and warnings."""
    content = read_bytes(path, MAX_BYTES)
    try:
        found = json.loads(content)
    except (ValueError, RecursionError) as error:
        place = (
            f"line {error.lineno}, column {error.colno}: " if isinstance(error, json.JSONDecodeError) else ""
        )
        raise InputError(f"{path}: {place}the JSON is damaged or cut short; copy it again") from None
    if not isinstance(found, dict) or not {"rtds", "rtds_"} <= found.keys():
        raise InputError(f'{path}: it lacks the lists "rtds" and "rtds_" of measured and expected delays')
    measured_ms = _column(found, "rtds", path)
    expected_ms, notes = _column(found, "rtds_", path), []
    if "tss1" in found:
        at_s = _column(found, "tss1", path) / 1e6
    else:
        at_s = np.arange(len(measured_ms), dtype=np.float64) * 0.01
        notes.append(f'{path}: it has no times in "tss1", so its pairs are taken to be 10 ms apart')
    if not len(measured_ms) == len(expected_ms) == len(at_s):
        raise InputError(f"{path}: its lists differ in length; give each one value for every pair")
    order = np.argsort(at_s, kind="stable")
    return Samples(at_s[order], measured_ms[order] / 1e3, expected_ms[order] / 1e3, len(order), True), notes


def files_in(folder: StrPath) -> list[Path]:
    """The files of a folder, without hidden ones."""
    try:
        return sorted(one for one in Path(folder).iterdir() if one.is_file() and one.name[0] != ".")
    except OSError as error:
        raise InputError(f"{folder}: cannot read it: {error.strerror}") from error


def _column(found: dict[str, object], key: str, path: StrPath) -> Floats:
    values = found[key]
    if not isinstance(values, list):
        raise InputError(f'{path}: "{key}" is not a list; give a list of numbers')
    for place, value in enumerate(values):
        if type(value) not in (int, float) or not abs(value) < _MAX_VALUE:
            raise InputError(f"{path}: {key}[{place}] is {value!r:.30}; give a number, or remove the pair")
    return np.array(values, dtype=np.float64)
