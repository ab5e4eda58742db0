"""What a throughput log says of its path before anything is simulated."""

import dataclasses
from collections.abc import Sequence
from typing import Final

import numpy as np
from msgspec.structs import replace

from nettwin._engine.cc.registry import BUILT_IN
from nettwin._engine.transport.buffers import HEADER_BYTES
from nettwin._errors import InputError
from nettwin._infer.contest.proposal import Measured
from nettwin._infer.contest.proposer import empty_rtt_s
from nettwin._infer.contest.structure import BUFFERS
from nettwin._infer.estimators.bottleneck import Bottleneck
from nettwin._infer.estimators.deliveries import JITTER_S, MIN_PACKETS
from nettwin._infer.estimators.hosts import hosts_holding
from nettwin._infer.features.scales import SHORT_S
from nettwin._infer.logs.features import rtt_by_window
from nettwin._infer.logs.observation import LogObservation
from nettwin._infer.logs.steps import FEWEST_STEPS, delivered_bytes_per_s, in_steps, scales_of
from nettwin._infer.start import Start, recognised
from nettwin._model.twin.model import DelaySeries, Link, RateSeries, Twin
from nettwin._model.twin.validate import check_twin
from nettwin._sim.protocols import Protocol, find_protocol
from nettwin._sim.run import Workload
from nettwin._sim.simulation import check_workload
from nettwin._trace.packets import Floats
from nettwin._trace.probes import ProbeSeries
from nettwin._trace.throughput import ThroughputLog, merged
from nettwin._units import BYTES_PER_MBIT

LIKELY_SENDERS: Final = ("cubic", "bbr")  # nearly all hosts use one of the two
_FEWEST_INTERVALS: Final = 3
_MOST_PACKETS: Final = 700_000  # of one run; a contest then takes about ten seconds
GUESSED_RTT_S: Final = 0.04  # usual between a home and a server on its continent
_LEVEL: Final = 0.02  # rates this close to the top are the link's own, if many are
_LEVEL_SHARE: Final = 0.3
_QUEUED: Final = 0.1  # of the round trip; a rise of less may be the hosts'
_STANDING: Final = 0.5  # of the round trip; radios and routes seldom add more without a queue
_FOLLOWS: Final = 0.3  # the round trip follows the window with a slope of one on a full link, and else nought
_HIDDEN: Final = 0.7  # an empty queue's round trip that is this far below every sample is a guess
_LEAST_RATE_SHARE: Final = 0.01


def with_probes(log: ThroughputLog, probes: Sequence[ProbeSeries]) -> ThroughputLog:
    """Pings give the least round trip. Those that last as long as the run are taken to lie beside it."""
    for series in probes:
        timed = ~np.isnan(series.delay_s)
        if not (series.round_trip and timed.any()):
            raise InputError(f"{series.source}: it has no round trips to add to {log.source}; leave it out")
        least_s = min(float(series.delay_s[timed].min()), log.least_rtt_s or np.inf)
        log = dataclasses.replace(log, least_rtt_s=least_s)
        if log.rtt_s is None and abs(series.duration_s / log.duration_s - 1) < _QUEUED:
            rtt_s = np.interp(log.end_s, series.send_s[timed], series.delay_s[timed])
            log = dataclasses.replace(log, rtt_s=rtt_s, pinged=True)
    return log


def log_start(whole: ThroughputLog, protocol: Protocol | None, base_delay_s: float | None) -> Start:
    if protocol is None and whole.protocol not in (None, *BUILT_IN):
        protocol = find_protocol("bbr" if str(whole.protocol).startswith("bbr") else "cubic")
        note = f"{whole.source}: nettwin has no {whole.protocol}, so {protocol.name} stands in for it"
        whole = dataclasses.replace(whole, warnings=(*whole.warnings, note))
    named = protocol or find_protocol(whole.protocol or "cubic")
    if named.create is None:
        raise InputError(
            f"{whole.source}: this is a log of TCP; give --trained-on its controller, or omit it"
        )
    seen, warnings = observe_log(whole, named, base_delay_s)
    log, scales = seen.log, seen.scales
    rtt_s = scales.rtt_s if log.least_rtt_s else empty_rtt_s(seen.description, scales, named.name)
    if rtt_s < _HIDDEN * scales.rtt_s:
        warnings += (
            f"{log.source}: every round trip in it, from {1e3 * scales.rtt_s:.3g} ms up, seems to hold a "
            f"queue, so {1e3 * rtt_s:.3g} ms without one is a guess; add an idle ping with --together",
        )
    start = _start(seen, warnings, rtt_s)
    return start if protocol or log.protocol else recognised(start, LIKELY_SENDERS)


def observe_log(
    whole: ThroughputLog, protocol: Protocol, base_delay_s: float | None
) -> tuple[LogObservation, tuple[str, ...]]:
    """The part of the log that is fitted, and its warnings."""
    if len(whole) < _FEWEST_INTERVALS or whole.payload_bytes.sum() < MIN_PACKETS * whole.segment_bytes:
        raise InputError(
            f"{whole.source}: the log is too short to fit: it has {len(whole):,} interval"
            f"{'s' * (len(whole) != 1)} and {whole.payload_bytes.sum():,.0f} bytes; log a transfer of 30 s, "
            "with a line for each second"
        )
    log, warnings = in_steps(whole), whole.warnings
    kept = max(
        int(np.searchsorted(np.cumsum(log.payload_bytes), _MOST_PACKETS * log.segment_bytes)), FEWEST_STEPS
    )
    if kept < len(log):
        log = merged(log, 0, np.arange(kept))
        warnings += (
            f"{log.source}: only its first {log.duration_s:.3g} s were fitted, to keep the fit quick; "
            "choose another part with --span",
        )
    if base_delay_s is not None:
        log = dataclasses.replace(log, least_rtt_s=max(2 * base_delay_s, 1e-4))
    elif log.rtt_s is None and log.cwnd_bytes is None and log.least_rtt_s is None:
        log = dataclasses.replace(log, least_rtt_s=GUESSED_RTT_S)
        warnings += (
            f"{log.source}: it has no round trips, so {1e3 * GUESSED_RTT_S:g} ms is assumed and the queue is "
            "a guess; give --base-delay, or add a ping with --together",
        )
    workload = Workload(protocol, round(log.duration_s, 6), connections=log.connections)
    return LogObservation(log, workload, scales_of(log)), warnings


def _start(seen: LogObservation, warnings: tuple[str, ...], rtt_s: float) -> Start:
    log, scales = seen.log, seen.scales
    packet_bytes, mbps = log.segment_bytes + HEADER_BYTES, delivered_bytes_per_s(log) / BYTES_PER_MBIT
    rate_mbps, is_level = _top_mbps(mbps)
    wait_s = max(scales.rtt_s + scales.wait_s - scales.packet_s - rtt_s, 0.0)
    queued, timed = (
        wait_s > max(_QUEUED * rtt_s, JITTER_S),
        log.rtt_s is not None or log.cwnd_bytes is not None,
    )
    slack = (
        timed
        and not is_level
        and not any(_is_level(mbps, one) for one in np.quantile(mbps, (0.25, 0.5)))
        and (not queued or _has_slack(log, rtt_s))
    )
    overflowed = queued and not slack and (log.retransmits is None or log.retransmits.any())
    buffer_s = wait_s if timed else rtt_s  # the rule of thumb, where nothing shows the queue
    buffer_bytes = max(round(buffer_s * rate_mbps * BYTES_PER_MBIT / packet_bytes), 2) * packet_bytes
    link = Link(rate_mbps, round(rtt_s * 500, 4), buffer_bytes, burst_bytes=packet_bytes)
    series = RateSeries(*_evenly(log, np.maximum(mbps, _LEAST_RATE_SHARE * rate_mbps)))
    moving = replace(link, rate_mbps=float(f"{np.mean(series.mbps):.6g}"), rate_series=series)
    values = {"rate_mbps": rate_mbps, **dict.fromkeys(BUFFERS, float(buffer_bytes))}
    if slack and log.rtt_s is not None:  # the flow made no queue, so what delay there was is the path's own
        link = replace(link, delay_series=DelaySeries(*_evenly(log, 1e3 * np.maximum(log.rtt_s - rtt_s, 0))))
    if slack and log.retransmits is not None and log.retransmits.any():
        values["loss_rate"] = float(f"{np.count_nonzero(log.retransmits) / scales.flow_packets:.3g}")
    window_bytes = np.inf if log.cwnd_bytes is None else float(log.cwnd_bytes.max()) / log.connections
    hosts = hosts_holding(round(min(window_bytes, mbps.max() * BYTES_PER_MBIT * (rtt_s + wait_s))))
    twin = Twin(link, None, seen.workload.duration_s, packet_bytes, "reactive", hosts=hosts)
    check_twin(twin, f"the twin of {log.source}")
    check_workload(twin, seen.workload)
    links = dict.fromkeys(BUFFERS, moving) | {"buffer_bytes": link}
    readings = {name: Bottleneck(one, packet_bytes, {}, ()) for name, one in links.items()}
    measured = Measured(
        values,
        frozenset({"loss"} if "loss_rate" in values else ()),
        frozenset(() if overflowed else BUFFERS) | ({"rate_mbps"} if slack else set()),
        rough=frozenset(values) - ({"rate_mbps"} if is_level else set()),
    )
    return Start(seen, warnings, twin, readings, measured, False if slack else None, 0.0 if slack else wait_s)


def _evenly(log: ThroughputLog, values: Floats) -> tuple[float, tuple[float, ...]]:
    """A value for each interval, as a series with one step."""
    step_s = round(log.duration_s / len(log), 6)
    return step_s, tuple(np.interp((np.arange(len(log)) + 1) * step_s, log.end_s, values).round(5).tolist())


def _has_slack(log: ThroughputLog, least_rtt_s: float) -> bool:
    """Whether the link never seems full. On a full one, a larger window only lengthens the queue."""
    if log.rtt_s is None or log.cwnd_bytes is None or np.median(log.rtt_s) > (1 + _STANDING) * least_rtt_s:
        return False
    return rtt_by_window(np.log(log.cwnd_bytes + 1), np.log(log.rtt_s + SHORT_S)) < _FOLLOWS


def _top_mbps(mbps: Floats) -> tuple[float, bool]:
    """The highest rate that the flow kept up, and whether it was level there, as on a full link."""
    steady = np.sort(mbps[1:])
    top = max(float(np.quantile(steady, 0.8)), float(mbps.mean()))
    near = steady[np.abs(steady - top) < 2 * _LEVEL * top]
    level = float(near.mean()) if len(near) else top
    is_level = _is_level(steady, level)
    return float(f"{level if is_level else top:.4g}"), is_level


def _is_level(mbps: Floats, level: float) -> bool:
    """A flow keeps one rate on a full link, or on its fair share of one; loss alone makes it wander."""
    return bool(np.mean(np.abs(mbps - level) < _LEVEL * level) > _LEVEL_SHARE)
