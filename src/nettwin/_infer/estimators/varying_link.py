"""A link whose rate moves, read in two ways: as the flow's alone, and as shared with other traffic."""

import math
from typing import Final

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from nettwin._infer.estimators.bottleneck import Bottleneck
from nettwin._infer.estimators.deliveries import Deliveries, Indices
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
_TOGETHER: Final = 0.1  # of the gap that a busy link leaves; other traffic seldom gets in between
_FEWEST_PAIRS: Final = 100  # a few for each second of a usual trace
_NEIGHBOURS: Final = 4  # pairs on each side, which the link served at about the same rate
_PAIRS_ERROR: Final = 0.1  # so many pairs are averaged that their mean is right to this share


def estimate_varying_link(trace: PacketTrace, packets: Deliveries) -> Bottleneck:
    """All of the flow's waiting is put down to the link, so nothing is left for cross traffic."""
    service, warnings = packets.service, []
    if trace.capacity is not None:
        step_s, mbps = trace.capacity.step_s, trace.capacity.mbps
    else:
        step_s, mbps, unseen = _rate_series(service, trace.duration_s)
        if unseen > _UNSEEN_SHARE:
            warnings.append(
                f"the link's rate moves, and the flow left it idle for {unseen:.0%} of the time; "
                "the rate there is filled in from the moments around"
            )
    accepted = trace.delivered
    accepted[len(without_tail(trace)) :] = True
    queue_bytes = np.cumsum(trace.size_bytes * accepted, dtype=np.float64)
    queue_bytes -= np.append(0.0, packets.total_bytes)[np.searchsorted(service.left_s, trace.send_s, "right")]
    return _bottleneck(trace, packets, step_s, mbps, queue_bytes, tuple(warnings))


def estimate_shared_link(trace: PacketTrace, packets: Deliveries) -> Bottleneck | None:
    """The capacity is that between packets sent together, and the queue is all that it served meanwhile.

    None if too few were sent together. A fair queue parts such packets, so this holds only behind a FIFO.
    """
    service = packets.service
    if trace.capacity is not None:
        step_s, mbps = trace.capacity.step_s, trace.capacity.mbps
    else:
        usual_gap_s = service.busy_s.mean()
        pairs = service.queued & (service.send_gap_s < _TOGETHER * usual_gap_s)
        pairs = np.flatnonzero(pairs & (service.size_bytes >= packets.packet_bytes / 2))
        if len(pairs) < _FEWEST_PAIRS or not service.busy_s[pairs].any():
            return None
        edges_s = _edges_s(service, trace.duration_s)
        step_s, mbps = float(edges_s[1]), _paired_mbps(service, pairs, edges_s)
    edges_s = step_s * np.arange(len(mbps) + 1, dtype=np.float64)
    served_bytes = np.append(0.0, np.cumsum(mbps)) * step_s * BYTES_PER_MBIT
    left_s = np.interp(trace.send_s, packets.send_s, service.left_s - packets.send_s) + trace.send_s
    before, after = np.interp((trace.send_s, left_s), edges_s, served_bytes)
    return _bottleneck(trace, packets, step_s, mbps, after - before + packets.packet_bytes, ())


def _paired_mbps(service: Service, pairs: Indices, edges_s: Floats) -> Floats:
    busy_s = service.busy_s[pairs]
    # Flows whose ACKs come in one bunch send at one instant. Where gaps are even, a long one shows that.
    usual_s = np.median(sliding_window_view(np.pad(busy_s, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1), 1)
    if np.mean(np.abs(busy_s - usual_s) < _PAIRS_ERROR * usual_s) > 0.5:
        pairs = pairs[busy_s < 1.5 * usual_s]
        busy_s = service.busy_s[pairs]
    noise = np.mean(np.diff(busy_s) ** 2) / 2 / busy_s.mean() ** 2  # next to none, unless a radio bunches
    reach = min(max(math.ceil(noise / _PAIRS_ERROR**2 / 2), 2), len(pairs) // 8)
    middle = np.searchsorted(service.left_s[pairs], edges_s[:-1] + edges_s[1] / 2)
    low, high = np.maximum(middle - reach, 0), np.minimum(middle + reach, len(pairs))
    total_s, total_bytes = (np.append(0.0, np.cumsum(one)) for one in (busy_s, service.size_bytes[pairs]))
    spans_s = np.maximum(total_s[high] - total_s[low], _PAIRS_ERROR * (high - low) * busy_s.mean())
    return np.asarray((total_bytes[high] - total_bytes[low]) / spans_s / BYTES_PER_MBIT)


def _bottleneck(
    trace: PacketTrace,
    packets: Deliveries,
    step_s: float,
    mbps: Floats,
    queue_bytes: Floats,
    warnings: tuple[str, ...],
) -> Bottleneck:
    """`queue_bytes` is what each packet of the trace met."""
    series, packet_bytes = RateSeries(step_s, tuple(np.round(mbps, 5).tolist())), packets.packet_bytes
    lost = ~without_tail(trace).delivered
    buffer_bytes, overflowed, loss_rate = _buffer(queue_bytes, lost)
    link = Link(
        rate_mbps=float(f"{np.mean(series.mbps):.6g}"),
        delay_ms=round(max(float(packets.delay_s.min()), 0.0) * 1e3, 4),
        buffer_bytes=math.ceil(max(buffer_bytes / packet_bytes, 1)) * packet_bytes,
        loss_rate=loss_rate,
        burst_bytes=packet_bytes,  # the least delay already holds the transmission time
        rate_series=series,
    )
    return Bottleneck(link, packet_bytes, {} if overflowed else {"buffer": "lower"}, warnings)


def _edges_s(service: Service, duration_s: float) -> Floats:
    span_s = max(duration_s, float(service.left_s[-1]))
    step_s = _STEP_S * math.ceil(span_s / _STEP_S / _MOST_STEPS)
    return step_s * np.arange(math.ceil(span_s / step_s) + 1, dtype=np.float64)


def _rate_series(service: Service, duration_s: float) -> tuple[float, Floats, float]:
    """The step, the rates, and the share of time in which the link was idle.

    A step's capacity is what it delivered, and what its idle time would have carried at the nearby rate.
    """
    edges_s = _edges_s(service, duration_s)
    step_s = float(edges_s[1])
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


def _buffer(queue_bytes: Floats, lost: NDArray[np.bool_]) -> tuple[float, bool, float]:
    """The buffer's size, whether it overflowed, and the rate of the losses that it does not explain."""
    settled = len(lost)  # the packets after those were still under way at the end
    full = queue_bytes[:settled] >= _FULL_SHARE * np.quantile(queue_bytes[:settled], 0.9)
    stray, lost_when_full = np.count_nonzero(lost & ~full), np.count_nonzero(lost & full)
    loss_rate = stray / np.count_nonzero(~full) if stray >= _FEWEST_RANDOM_LOSSES else 0.0
    if lost_when_full > 2 * loss_rate * np.count_nonzero(full):
        return float(np.median(queue_bytes[:settled][lost & full])), True, round(float(loss_rate), 6)
    return float(queue_bytes.max()), False, round(float(loss_rate), 6)
