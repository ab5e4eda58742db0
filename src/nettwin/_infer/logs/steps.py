"""A throughput log in steps of about a second, with its bytes as the link delivered them."""

from dataclasses import replace
from typing import Final

import numpy as np

from nettwin._infer.features.scales import SHORT_S, Scales
from nettwin._trace.packets import Floats
from nettwin._trace.throughput import ThroughputLog, merged

FEWEST_STEPS: Final = 10
_STEP_S: Final = 1.0  # iperf3's default, and so what most logs have
# Linux lets a send buffer grow to about three windows, within tcp_wmem. The application fills it whenever a
# third is free, so what it writes comes in lumps.
_BUFFER_WINDOWS: Final = 3.0
_MOST_BUFFER_BYTES: Final = 4e6
_LUMP: Final = 1 / 3
_LUMP_ERROR: Final = 0.2  # steps are averaged until a lump is no more than this share of their bytes


def in_steps(log: ThroughputLog) -> ThroughputLog:
    """Finer intervals are joined, and a scrap of one at the end is left out."""
    step_s = min(_STEP_S, log.duration_s / FEWEST_STEPS)
    usual_s = float(np.median(np.diff(log.end_s, prepend=0.0)))
    wanted_s = np.arange(step_s, log.duration_s + step_s / 2, step_s) - min(usual_s, step_s) / 2
    lasts = np.unique(np.minimum(np.searchsorted(log.end_s, wanted_s), len(log) - 1))
    if len(lasts) > 1 and np.diff(log.end_s[lasts[-2:]])[0] < max(step_s, usual_s) / 2:
        lasts = lasts[:-1]
    return merged(log, 0, lasts)


def buffer_bytes(log: ThroughputLog) -> Floats:
    """The size of the sockets' send buffers at the end of each interval."""
    most = _MOST_BUFFER_BYTES * log.connections
    if log.cwnd_bytes is None:
        return np.full(len(log), min(log.payload_bytes.mean() / 2, most))
    return np.minimum(_BUFFER_WINDOWS * np.maximum.accumulate(log.cwnd_bytes), most)


def as_written(log: ThroughputLog, chance: np.random.Generator) -> ThroughputLog:
    """A log of the bytes acknowledged, as the application that writes them would count."""
    waiting = buffer_bytes(log) * (1 - _LUMP * chance.random(len(log)))
    totals = np.maximum.accumulate(np.cumsum(log.payload_bytes) + waiting)
    return replace(log, payload_bytes=np.diff(totals, prepend=0.0), written=True)


def delivered_bytes_per_s(log: ThroughputLog) -> Floats:
    """In each interval, with headers. The lumps of a send buffer are evened out."""
    times_s, totals = np.append(0.0, log.end_s), np.append(0.0, np.cumsum(log.payload_bytes))
    reach = 0
    if log.written:
        size = buffer_bytes(log)
        totals[1:] = np.maximum.accumulate(np.maximum(totals[1:] - (1 - _LUMP / 2) * size, totals[1:] / 2))
        steps = _LUMP * size[-1] / max(_LUMP_ERROR * log.payload_bytes.mean(), 1.0)
        reach = int(min(steps / 2, len(log) / 8))
    rows = np.arange(len(log))
    low, high = np.maximum(rows - reach, 0), np.minimum(rows + reach + 1, len(log))
    payload = (totals[high] - totals[low]) / (times_s[high] - times_s[low])
    return np.asarray(payload * log.packet_bytes / log.segment_bytes)


def round_trips_s(log: ThroughputLog, bytes_per_s: Floats) -> Floats | None:
    """Those logged, or else the time in which the flow delivered a window."""
    if log.rtt_s is not None or log.cwnd_bytes is None:
        return log.rtt_s
    windows_s = log.cwnd_bytes / np.maximum(bytes_per_s, bytes_per_s.mean() / 4 + 1)
    padded = np.pad(windows_s, 1, "reflect" if len(log) > 1 else "edge")
    return np.asarray(np.median((padded[:-2], windows_s, padded[2:]), axis=0) + SHORT_S / 10)


def scales_of(log: ThroughputLog) -> Scales:
    """The round trip is the least that was sampled, which may hold some queue."""
    bytes_per_s = delivered_bytes_per_s(log)
    top = max(float(np.quantile(bytes_per_s, 0.9)), float(bytes_per_s.mean()), log.packet_bytes)
    rtt_s = round_trips_s(log, bytes_per_s)
    if rtt_s is None:
        assert log.least_rtt_s is not None
        rtt_s = np.full(1, log.least_rtt_s)
    least_s = max(min(float(rtt_s.min()), log.least_rtt_s or np.inf), SHORT_S / 10)
    wait_s = float(np.quantile(rtt_s, 0.95)) - least_s + log.packet_bytes / top + SHORT_S
    mean, step_s = max(float(bytes_per_s.mean()), 1.0), log.duration_s / len(log)
    sizes = least_s, max(wait_s, SHORT_S), mean, log.duration_s, log.connections, step_s
    return Scales(top, log.packet_bytes, least_s / 2, *sizes)
