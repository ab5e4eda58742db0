"""The file of a traffic model: JSON that begins with `format_version`."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import isclose, isfinite, log

import msgspec

from nettwin._errors import InputError
from nettwin._files import StrPath, read_bytes, write_bytes
from nettwin._io import kinds
from nettwin._io.content import Content
from nettwin._io.flows import MAX_FLOW_BYTES
from nettwin._io.read import is_capture_file
from nettwin._io.text import to_utf8
from nettwin._model.json_file import Kind, check_version, json_object, layout
from nettwin._traffic import MAX_CLUSTERS
from nettwin._traffic.model import Pair, TrafficModel

MAX_FILE_BYTES = 300_000_000
_MAX_COUNT = 10**12
_KIND = Kind("traffic model", "nettwin traffic fit", 1)


def save_traffic(model: TrafficModel, path: StrPath) -> None:
    """Write `model` to `path`, atomically. One that could not be loaded again is not written."""
    if not isinstance(model, TrafficModel):
        raise InputError(f"cannot save {path}: this is not a traffic model; make one with `fit_traffic`")
    fields = msgspec.to_builtins(model, enc_hook=lambda number: number.item())
    raw = (layout({"format_version": _KIND.version} | fields, "") + "\n").encode()
    _parse(raw, f"cannot save {path}")
    write_bytes(path, raw)


def load_traffic(path: StrPath) -> TrafficModel:
    """Read a model that `save_traffic` or `nettwin traffic fit` wrote. Nothing in the file is run."""
    if is_capture_file(path):
        raise InputError(
            f"{path}: this is a capture, not a traffic model; give it to `{_KIND.command}` first"
        )
    content = Content(read_bytes(path, MAX_FILE_BYTES), str(path))
    with kinds.expecting(content, kinds.TRAFFIC_MODEL):
        return _parse(content.raw, content.source)


def _parse(raw: bytes, source: str) -> TrafficModel:
    fields = json_object(to_utf8(raw, source).rstrip(), source, _KIND)
    check_version(fields.pop("format_version", None), source, _KIND)
    try:
        model = msgspec.convert(fields, TrafficModel)
    except (msgspec.ValidationError, UnicodeError) as error:
        fault: str | None = str(error).replace("`$.", "`")
    else:
        if (fault := next(_faults(model), None)) is None:
            return model
    raise InputError(f"{source}: the traffic model is damaged: {fault}; correct it, or fit it again")


def _faults(model: TrafficModel) -> Iterator[str]:
    """Only the first is asked for, so each check may rely on those before it."""
    if not 1e-9 <= model.duration_s <= 1e12:
        yield "duration_s must be from 1e-9 to 1e12"
    if not 1 <= len(model.clusters) <= MAX_CLUSTERS or not model.pairs:
        yield f"it needs 1 to {MAX_CLUSTERS} clusters, and a pair"
    for number, cluster in enumerate(model.clusters):
        if cluster.hosts < 1 or not all(0 <= value < 1e30 for value in msgspec.structs.astuple(cluster)):
            yield f"clusters[{number}] needs a host, and finite figures that are not negative"
    for number, pair in enumerate(model.pairs):
        yield from (f"pairs[{number}]: {fault}" for fault in _pair_faults(pair, len(model.clusters)))
    if len({(pair.src, pair.dst) for pair in model.pairs}) < len(model.pairs):
        yield "a pair of clusters is listed twice"
    if not _rises(model.size_quantiles_bytes, 0, MAX_FLOW_BYTES):
        yield "size_quantiles_bytes must be sizes in rising order"
    if not all(0 < scale_s < 1e12 and isfinite(energy) for scale_s, energy in model.wavelet_energy):
        yield "wavelet_energy needs positive scales and finite energies"


def _pair_faults(pair: Pair, clusters: int) -> Iterator[str]:
    levels, sizes = pair.quantile_levels, pair.quantiles_bytes
    if not (0 <= pair.src < clusters and 0 <= pair.dst < clusters):
        yield f"src and dst must be clusters, from 0 to {clusters - 1}"
    if not (1 <= pair.flows <= _MAX_COUNT and 1 <= pair.mean_bytes <= MAX_FLOW_BYTES):
        yield "flows must be from 1 to 1e12, and mean_bytes from 1 to 1e15"
    if not (isfinite(pair.log_mean) and 0 <= pair.log_deviation <= 10):
        yield "log_mean must be finite, and log_deviation from 0 to 10"
    if not levels and not sizes:
        if abs(pair.log_mean + pair.log_deviation**2 / 2 - log(pair.mean_bytes)) > 0.01:
            yield "mean_bytes is not the mean that log_mean and log_deviation give"
        return
    if len(levels) != len(sizes) or (levels[0], levels[-1]) != (0, 1) or not _rises(levels, 0, 1):
        yield "quantile_levels must rise from 0 to 1, with one for each of quantiles_bytes"
    if not _rises(sizes, 1, MAX_FLOW_BYTES):
        yield "quantiles_bytes must be sizes in rising order"
    steps = zip(pairwise(levels), pairwise(sizes), strict=True)
    if not isclose(sum((q - p) * (a + b) / 2 for (p, q), (a, b) in steps), pair.mean_bytes, rel_tol=0.01):
        yield "mean_bytes is not the mean of the quantiles"


def _rises(values: Sequence[float], low: float, high: float) -> bool:
    return all(a <= b for a, b in pairwise((low, *values, high)))
