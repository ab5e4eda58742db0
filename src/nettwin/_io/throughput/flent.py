"""Flent's data files: netperf's TCP streams, with the pings and socket statistics beside them."""

import re
from dataclasses import replace
from functools import partial
from typing import Final

import numpy as np

from nettwin._errors import InputError
from nettwin._io.content import Content
from nettwin._io.throughput.choice import Choice
from nettwin._io.throughput.documents import Object, documents, items, number, objects, part, word
from nettwin._io.throughput.streams import Samples, Stream, segment_bytes, summed
from nettwin._trace.packets import Floats
from nettwin._trace.throughput import ThroughputLog
from nettwin._units import BYTES_PER_MBIT

_SIGN: Final = re.compile(r'"(?:FLENT_VERSION|BATCH_NAME|STEP_SIZE|SERIES_META|x_values)"\s*:')
_DERIVED: Final = re.compile(r"(?i)\b(?:avg|sum|totals?|fairness)\b|::(?:tcp_|[a-z_]+$)")
_CONTROLLER: Final = re.compile(r"(?i)\b(?:bbr\d?|cubic|reno|vegas|ledbat|westwood|cdg|dctcp|htcp|lp)\b")


def sniff(content: Content) -> bool:
    head = content.head_text
    return content.is_json and '"metadata"' in head and _SIGN.search(head) is not None


def choices(content: Content) -> list[Choice]:
    """The directions that have a TCP stream, the larger first."""
    found, cut = documents(content)
    if cut or not found:
        raise InputError(f"{content.source}: Flent's file is cut short; copy it again, or run the test again")
    data = found[0]
    names = [name for name in part(data, "results") if not _DERIVED.search(name)]
    loads = [name for name in names if re.match(r"TCP (?:up|down)load", name)]
    # The results are interpolated from the raw values, and count from another origin.
    is_raw = any(len(_series(data, name, "dur", is_raw=True).at_s) for name in loads)
    directions: dict[str, dict[str, Stream]] = {}
    for name in loads:
        if stream := _stream(data, name, is_raw=is_raw):
            directions.setdefault("upload" if "TCP up" in name else "download", {})[name] = stream
    if not directions:
        raise InputError(
            f"{content.source}: this Flent test has no TCP upload or download with data; "
            "run one that has, such as `flent tcp_upload`"
        )
    pings = sorted((name for name in names if name.startswith("Ping")), key=lambda name: "ICMP" not in name)
    probes = (_series(data, name, "val", is_raw=is_raw).known() for name in pings)
    ping_ms = next((one for one in probes if len(one.at_s)), None)
    both = f"{content.source}: data ran both ways at once, so the round trips hold the queues of both"
    warnings = (both,) if len(directions) > 1 else ()
    order = sorted(directions, key=lambda way: -sum(s.payload_bytes.sum() for s in directions[way].values()))
    return [
        Choice(way, partial(_log, data, way, directions[way], ping_ms, content.source, warnings))
        for way in order
    ]


def _series(data: Object, name: str, key: str, *, is_raw: bool) -> Samples:
    """The figures under `key` in a series, where it has them; "val" is the series' own."""
    if is_raw:
        rows = [row for row in objects(part(data, "raw_values").get(name)) if row.get(key) is not None]
        pairs = [(row.get("t"), row[key]) for row in rows]
    else:
        values = items(part(data, "results").get(name if key == "val" else f"{name}::{key}"))
        pairs = [
            pair for pair in zip(items(data.get("x_values")), values, strict=False) if pair[1] is not None
        ]
    return Samples(*np.array([(number(at), number(value)) for at, value in pairs]).reshape(-1, 2).T)


def _stream(data: Object, name: str, *, is_raw: bool) -> Stream | None:
    end_s, mbps = _series(data, name, "val", is_raw=is_raw)
    if not len(end_s):
        return None
    lengths_s: Floats = _series(data, name, "dur", is_raw=is_raw).values
    first_s = lengths_s[0] if len(lengths_s) else number(part(data, "metadata").get("STEP_SIZE"))
    if not first_s > 0 and len(end_s) > 1:
        first_s = end_s[1] - end_s[0]
    start_s = float(end_s[0] - first_s)
    cwnd, rtt_ms = (_series(data, name, key, is_raw=is_raw) for key in ("tcp_cwnd", "tcp_rtt"))
    if "TCP down" in name:  # the statistics are those of the socket that receives
        cwnd = rtt_ms = Samples(np.empty(0), np.empty(0))
    return Stream(
        start_s,
        end_s,
        mbps * BYTES_PER_MBIT * np.diff(end_s, prepend=start_s),
        np.full(len(end_s), np.nan),
        Samples(cwnd.at_s, cwnd.values * _segment_bytes(data, name)),
        Samples(rtt_ms.at_s, rtt_ms.values / 1e3),
    )


def _log(
    data: Object,
    direction: str,
    streams: dict[str, Stream],
    ping_ms: Samples | None,
    source: str,
    warnings: tuple[str, ...],
) -> ThroughputLog:
    log = summed(list(streams.values()))
    start_s = min(one.start_s for one in streams.values())
    if ping_ms is not None:
        ping_s = Samples(ping_ms.at_s - start_s, ping_ms.values / 1e3)
        if ping_s.at_s[0] < 0 or ping_s.at_s[-1] > log.duration_s:  # some probes met an idle path
            log = replace(log, least_rtt_s=float(ping_s.values.min()))
        if log.rtt_s is None:
            log = replace(log, rtt_s=ping_s.at(log.end_s), pinged=True)
    protocols = sorted({_controller(data, name, direction).lower() for name in streams})
    if len(protocols) > 1:
        named = ", ".join(protocol or "one not named" for protocol in protocols)
        warnings += (f"{source}: its streams ran different controllers ({named}), and were read as one load",)
    # netperf's own mean lasts until the receiver has all.
    mbit = sum(
        number(_about(data, name).get("MEAN_VALUE")) * (one.end_s[-1] - one.start_s)
        for name, one in streams.items()
    )
    return replace(
        log,
        warnings=warnings,
        protocol=protocols[0] if len(protocols) == 1 else None,
        segment_bytes=_segment_bytes(data, next(iter(streams))),
        written=direction == "upload",
        received_mbps=mbit / log.end_s[-1],
    )


def _about(data: Object, name: str) -> Object:
    return part(data, "metadata", "SERIES_META", name)


def _segment_bytes(data: Object, name: str) -> int:
    return segment_bytes([number(_about(data, name).get("TCP_MSS"))])


def _controller(data: Object, name: str, direction: str) -> str:
    """As netperf found it, or was told to set it, or the series is named, or else the sender's default."""
    about, metadata = _about(data, name), part(data, "metadata")
    flag = re.search(r" -K (\w+)", word(about.get("COMMAND", about.get("command"))))
    named = _CONTROLLER.search(name)
    default = part(metadata, "SYSCTLS").get("net.ipv4.tcp_congestion_control")
    return (
        word(about.get("CONG_CONTROL"))
        or (flag[1] if flag else named[0] if named else "")
        or word(part(metadata, "TEST_PARAMETERS").get("tcp_cong_control"))
        or (word(default) if direction == "upload" else "")
    )
