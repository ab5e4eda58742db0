"""Judge a link that nettwin did not build, from its packets and the parameters that it is said to have."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from nettwin._emulate.fidelity.judge import conclude, failing, judge_link
from nettwin._emulate.fidelity.link_log import LinkLog
from nettwin._emulate.fidelity.thresholds import Thresholds
from nettwin._emulate.fidelity.verdict import LinkVerdict, Verdict
from nettwin._trace.clocks.repair import repair_clocks
from nettwin._trace.packets import Floats, PacketTrace

_CLOCK_SLACK_S = 0.001
_STRETCH_S, _STRETCH_PACKETS = 0.2, 10
# The queue is inferred from arrivals, so it is known only to a share and a few packets.
_BUFFER_SLACK, _BUFFER_SLACK_PACKETS = 0.05, 3
_MOST_OVERFULL_SHARE = 0.01
_LOSS_SIGMAS = 4


@dataclass(frozen=True)
class Stated:
    """A drop-tail link. With `burst_bytes` it is a token bucket. One of the two buffers is given."""

    rate_mbps: float
    delay_s: float
    reverse_delay_s: float
    buffer_bytes: int | None
    buffer_packets: int | None
    burst_bytes: int
    loss_rate: float

    @property
    def byte_s(self) -> float:
        """The time that one byte takes."""
        return 8e-6 / self.rate_mbps


def judge_stated(trace: PacketTrace, link: Stated, thresholds: Thresholds) -> tuple[Verdict, LinkLog]:
    """The verdict and the log that it rests on.

    Each packet is judged from the measured departure of the one before. On a busy link that hides a wrong
    rate, propagation delay or buffer, and most of a stall, so each of those has a check of its own.
    """
    trace = _on_one_clock(trace, link, thresholds)
    reasons, notes = [], list(trace.warnings)
    least_s = float(np.nanmin(trace.recv_s - trace.send_s))
    if not _fits(least_s, trace, link, thresholds):
        reasons.append(
            f"the least delay was {least_s * 1e3:,.2f} ms, not the stated {link.delay_s * 1e3:g} ms"
        )
    dropped, drop_reasons, drop_notes = _drops(trace, link, least_s)
    log = LinkLog(
        "sender",
        "receiver",
        trace.send_s,
        trace.recv_s,
        _expected_s(trace, link),
        dropped,
        trace.size_bytes,
        rate_mbps=link.rate_mbps,
        burst_bytes=link.burst_bytes,
        logger="capture",
    )
    found = judge_link(log, None, thresholds)
    busy_mbps = _busy_rate_mbps(trace, least_s)
    if busy_mbps is None:
        notes.append("the link was never busy for long, so a rate above the stated one would not show")
    else:
        found = replace(found, measured_rate_mbps=busy_mbps)
        if abs(busy_mbps / link.rate_mbps - 1) > thresholds.rate_percent / 100:
            reasons.append(
                f"while busy it carried {busy_mbps:,.2f} Mbit/s, not the stated {link.rate_mbps:g}"
            )
    if found.faithful is None:
        reasons = drop_reasons = []
    # The wrong parameter comes first: it is the cause of whatever else failed.
    reasons = [*reasons, *drop_reasons, *(found.reasons or _stall(found, thresholds))]
    return conclude([failing(replace(found, reasons=()), reasons)], thresholds, notes + drop_notes), log


def _fits(least_s: float, trace: PacketTrace, link: Stated, thresholds: Thresholds) -> bool:
    """Whether this can be the least delay. Shapers differ on whether an idle link charges for size."""
    bound_s = max(thresholds.error_ms / 1e3, link.delay_s * thresholds.error_percent / 100)
    return bool(-bound_s <= least_s - link.delay_s <= bound_s + trace.size_bytes.max() * link.byte_s)


def _on_one_clock(trace: PacketTrace, link: Stated, thresholds: Thresholds) -> PacketTrace:
    """Remove skew and steps. An offset is taken from the least round trip, which no clock can spoil."""
    repaired = repair_clocks(trace)
    raw_s, least_s = (float(np.nanmin(one.recv_s - one.send_s)) for one in (trace, repaired))
    differ = abs(raw_s - least_s) > _CLOCK_SLACK_S
    if trace.one_clock or (not differ and _fits(least_s, trace, link, thresholds)):
        return repaired
    if trace.least_rtt_s is not None:
        true_s = trace.least_rtt_s - link.reverse_delay_s
        if not differ and not _fits(true_s, trace, link, thresholds):
            return repaired
        note = (
            f"the two clocks seem to differ, so the delay is the least round trip of "
            f"{trace.least_rtt_s * 1e3:,.2f} ms less {link.reverse_delay_s * 1e3:g} ms for the way back; "
            "if that is wrong, give --reverse-delay"
        )
    elif differ:
        true_s = link.delay_s + (0 if link.burst_bytes else float(trace.size_bytes.min()) * link.byte_s)
        note = "the two clocks differ and nothing came back, so the propagation delay was not checked"
    else:
        return repaired
    return replace(repaired, recv_s=repaired.recv_s + true_s - least_s, warnings=(*trace.warnings, note))


def _expected_s(trace: PacketTrace, link: Stated) -> Floats:
    """Queue / rate + size / rate + propagation, where the queue ends as the packet before really left."""
    kept = trace.delivered
    sent_s, work_s = trace.send_s[kept], trace.size_bytes[kept].astype(np.float64) * link.byte_s
    left_s = np.maximum.accumulate(trace.recv_s[kept]) - link.delay_s
    before_s = np.concatenate(([-np.inf], left_s[:-1]))
    due_s = np.maximum(sent_s, before_s) + work_s
    if link.burst_bytes:
        credit_s = _credit_s(left_s, work_s, link.burst_bytes * link.byte_s)
        due_s = np.maximum(sent_s, before_s + np.maximum(work_s - credit_s, 0))
    expected_s = np.full(len(trace), np.nan)
    expected_s[kept] = due_s - sent_s + link.delay_s
    return expected_s


def _credit_s(left_s: Floats, work_s: Floats, depth_s: float) -> Floats:
    """What the bucket held just after the packet before each one left, as time at the link's rate."""
    credits, credit_s = [], depth_s
    for gap_s, cost_s in zip(np.diff(left_s, prepend=left_s[0]).tolist(), work_s.tolist(), strict=True):
        credits.append(credit_s)
        credit_s = max(min(credit_s + gap_s, depth_s) - cost_s, 0.0)
    return np.array(credits)


def _busy_rate_mbps(trace: PacketTrace, least_s: float) -> float | None:
    """The median rate over stretches in which every packet had to wait for the one before."""
    kept = trace.delivered
    arrived_s, carried = (
        np.maximum.accumulate(trace.recv_s[kept]),
        np.cumsum(trace.size_bytes[kept], dtype=int),
    )
    idle = np.flatnonzero(trace.send_s[kept][1:] + least_s >= arrived_s[:-1]) + 1
    rates = []
    for first, end in zip(np.append(0, idle).tolist(), np.append(idle, len(carried)).tolist(), strict=True):
        while first + _STRETCH_PACKETS < end:
            last = max(int(arrived_s.searchsorted(arrived_s[first] + _STRETCH_S)), first + _STRETCH_PACKETS)
            if last < end:
                rates.append((carried[last] - carried[first]) * 8e-6 / (arrived_s[last] - arrived_s[first]))
            first = last
    return float(np.median(rates)) if len(rates) >= 3 else None


def _queue_met(trace: PacketTrace, weights: Floats, least_s: float) -> Floats:
    """For each packet, the weight of those that had entered and not yet left, its own included."""
    kept = trace.delivered
    entered = np.concatenate(([0.0], np.cumsum(weights[kept])))
    ahead: NDArray[np.intp] = np.cumsum(kept) - kept
    gone = np.searchsorted(np.maximum.accumulate(trace.recv_s[kept]) - least_s, trace.send_s, side="right")
    met: Floats = entered[ahead] - entered[np.minimum(gone, ahead)] + weights
    return met


def _drops(
    trace: PacketTrace, link: Stated, least_s: float
) -> tuple[NDArray[np.bool_], list[str], list[str]]:
    """The losses that a full buffer or the stated loss explains, then reasons to fail, then warnings."""
    in_bytes = link.buffer_packets is None
    weights = trace.size_bytes.astype(np.float64) if in_bytes else np.ones(len(trace))
    limit, unit = (link.buffer_bytes or 0, "bytes") if in_bytes else (link.buffer_packets or 0, "packets")
    slack = _BUFFER_SLACK * limit + _BUFFER_SLACK_PACKETS * weights.max()
    queue, lost = _queue_met(trace, weights, least_s), ~trace.delivered
    dropped = lost & (queue >= limit - slack)
    others = np.flatnonzero(lost & ~dropped)
    top = float(np.quantile(queue[~lost], 1 - _MOST_OVERFULL_SHARE))
    mean = link.loss_rate * np.count_nonzero(~dropped)
    doubt = _LOSS_SIGMAS * math.sqrt(mean) + (2 if mean else 0)
    explained = len(others) if len(others) <= mean + doubt else round(mean)
    dropped[others[np.argsort(queue[others], kind="stable")[:explained]]] = True
    early = queue[lost & ~dropped]
    reasons, notes = [], []
    if top > limit + slack:
        reasons.append(f"the queue held {top:,.0f} {unit}, more than the stated buffer of {limit:,}")
    elif len(early) >= 2 and np.median(early) >= max(0.8 * top, _BUFFER_SLACK_PACKETS * weights.max()):
        reasons.append(f"it dropped at a queue of {np.median(early):,.0f} {unit}, not the stated {limit:,}")
    elif queue.max() < limit - slack:
        notes.append(f"the queue never passed {queue.max():,.0f} {unit}, so the buffer was not checked")
    if len(others) < mean - doubt:
        percent = 100 * len(others) / len(trace)
        reasons.append(f"it lost {percent:.2f}% at random, not the stated {100 * link.loss_rate:g}%")
    return dropped, reasons, notes


def _stall(found: LinkVerdict, thresholds: Thresholds) -> list[str]:
    """Only the first packet after a stall looks late, since the others are judged from it."""
    if not found.delays or (late_ms := found.delays.excess_ms).max() <= thresholds.window_error_ms:
        return []
    at_s = found.delays.at_s[late_ms.argmax()] - found.start_s
    return [
        f"at {at_s:,.2f} s it stalled for {late_ms.max():,.1f} ms (limit {thresholds.window_error_ms:g} ms)"
    ]
