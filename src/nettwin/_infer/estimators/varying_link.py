"""A link whose rate moves: its rate series, and its buffer counted in the flow's own queued bytes."""

import math
from typing import Final

import numpy as np
from msgspec.structs import replace

from nettwin._infer.estimators.bottleneck import Bottleneck
from nettwin._infer.estimators.deliveries import Deliveries
from nettwin._infer.estimators.service import Service
from nettwin._model.twin.model import Link, RateSeries
from nettwin._trace.packets import Floats, PacketTrace
from nettwin._trace.span import without_tail
from nettwin._units import BYTES_PER_MBIT

_STEP_S: Final = 0.02
_MOST_STEPS: Final = 30_000
_NEARBY_S: Final = 1.0
_FULL_SHARE: Final = 0.7  # of the usual longest queue; a drop beside a shorter one was no overflow
_FEWEST_RANDOM_LOSSES: Final = 5
_UNSEEN_SHARE: Final = 0.25


def estimate_varying_link(trace: PacketTrace, packets: Deliveries) -> Bottleneck:
    """All of the flow's waiting is put down to the link, so nothing is left for cross traffic."""
    service, packet_bytes = packets.service, packets.packet_bytes
    warnings = []
    if trace.capacity is not None:
        step_s, mbps = trace.capacity.step_s, trace.capacity.mbps
    else:
        step_s, mbps, unseen = _rate_series(service, trace.duration_s)
        if unseen > _UNSEEN_SHARE:
            warnings.append(
                f"the link's rate moves, and the flow left it idle for {unseen:.0%} of the time; "
                "the rate there is filled in from the moments around"
            )
    series = RateSeries(step_s, tuple(np.round(mbps, 5).tolist()))
    link = Link(
        rate_mbps=float(f"{np.mean(series.mbps):.6g}"),
        delay_ms=round(max(float(packets.delay_s.min()), 0.0) * 1e3, 4),
        burst_bytes=packet_bytes,  # the least delay already holds the transmission time
        rate_series=series,
    )
    buffer_bytes, overflowed, loss_rate = _buffer(trace, service)
    link = replace(
        link, buffer_bytes=math.ceil(max(buffer_bytes / packet_bytes, 1)) * packet_bytes, loss_rate=loss_rate
    )
    return Bottleneck(link, packet_bytes, {} if overflowed else {"buffer": "lower"}, tuple(warnings))


def _rate_series(service: Service, duration_s: float) -> tuple[float, Floats, float]:
    """The step, the rates, and the share of time in which the link was idle.

    A step's capacity is what it delivered, and what its idle time would have carried at the nearby rate.
    """
    span_s = max(duration_s, float(service.left_s[-1]))
    step_s = _STEP_S * math.ceil(span_s / _STEP_S / _MOST_STEPS)
    edges_s = step_s * np.arange(math.ceil(span_s / step_s) + 1)
    # Each packet's bytes and busy time are spread over its time at the head of the queue.
    knots_s = np.column_stack((service.left_s - service.busy_s, service.left_s)).ravel()

    def per_step(amounts: Floats) -> Floats:
        totals = np.cumsum(amounts)
        at_knots = np.column_stack((totals - amounts, totals)).ravel()
        return np.asarray(np.diff(np.interp(edges_s, knots_s, at_knots, left=0)))

    def nearby(amounts: Floats) -> Floats:
        totals, reach = np.concatenate(([0.0], np.cumsum(per_step(amounts)))), round(_NEARBY_S / step_s)
        steps = np.arange(len(edges_s) - 1)
        return np.asarray(
            totals[np.minimum(steps + reach + 1, len(steps))] - totals[np.maximum(steps - reach, 0)]
        )

    evidence = service.queued if service.busy_s[service.queued].sum() > 0 else np.ones(len(service.queued))
    seen_bytes, seen_s = nearby(service.size_bytes * evidence), nearby(service.busy_s * evidence)
    known = np.flatnonzero(seen_s > 0.1 * seen_s.max())
    idle_s = np.maximum(step_s - per_step(service.busy_s), 0.0)
    capacity_bytes = per_step(service.size_bytes)
    if len(known):
        capacity_bytes += idle_s * np.interp(np.arange(len(idle_s)), known, seen_bytes[known] / seen_s[known])
    return step_s, capacity_bytes / step_s / BYTES_PER_MBIT, float(idle_s.mean() / step_s)


def _buffer(trace: PacketTrace, service: Service) -> tuple[float, bool, float]:
    """The buffer's size, whether it overflowed, and the rate of the losses that it does not explain."""
    settled = len(without_tail(trace))
    accepted = trace.delivered
    accepted[settled:] = True
    left_bytes = np.concatenate(([0.0], np.cumsum(service.size_bytes)))
    queue_bytes = np.cumsum(trace.size_bytes * accepted, dtype=np.float64)
    queue_bytes -= left_bytes[np.searchsorted(service.left_s, trace.send_s, side="right")]
    full = queue_bytes[:settled] >= _FULL_SHARE * np.quantile(queue_bytes[:settled], 0.9)
    lost = ~accepted[:settled]
    stray, lost_when_full = np.count_nonzero(lost & ~full), np.count_nonzero(lost & full)
    loss_rate = stray / np.count_nonzero(~full) if stray >= _FEWEST_RANDOM_LOSSES else 0.0
    if lost_when_full > 2 * loss_rate * np.count_nonzero(full):
        return float(np.median(queue_bytes[:settled][lost & full])), True, round(float(loss_rate), 6)
    return float(queue_bytes.max()), False, round(float(loss_rate), 6)
