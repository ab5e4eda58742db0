"""Cross traffic as a rate series: the link time that the flow's own packets do not account for.

This is equation 1 of iBox, taken over each pair of neighbouring packets and summed into steps.
"""

import math

import numpy as np
from numpy.typing import NDArray

from nettwin._errors import InputError
from nettwin._infer.estimators.deliveries import JITTER_S, Deliveries, deliveries
from nettwin._model.twin.model import Link, RateSeries
from nettwin._trace.packets import Floats, PacketTrace
from nettwin._units import BYTES_PER_MBIT

Mask = NDArray[np.bool_]

MAX_STEPS = 1_000_000
_LONGEST_STALL_S = 0.05
_MAX_LOST_SHARE = 0.3
_MIN_PAIRS = 100
_WINDOW_S = 1.0
_GROUP_PAIRS = 200
_BURST_PACKETS = 4
_BURST_LINK_RATES = 3


def estimate_cross_traffic(
    trace: PacketTrace, link: Link, step_s: float = 0.1, packets: Deliveries | None = None
) -> RateSeries:
    """The rate at which other traffic entered `link`'s queue, from the first packet sent to the last.

    `packets` are the trace's deliveries, if they are at hand.
    """
    packets = packets or deliveries(trace)
    steps = max(1, math.ceil(trace.duration_s / step_s - 1e-9))
    if steps > MAX_STEPS:
        raise InputError(
            f"{trace.source}: the trace lasts {trace.duration_s:,.0f} s, and the limit for a fit is "
            f"{MAX_STEPS * step_s:,.0f} s; check that its times are in seconds, or fit a part of it"
        )
    # Behind a policer the flow sees the line too briefly to tell its rate from its load.
    if link.rate_mbps is None or link.policer is not None:
        return RateSeries(step_s, (0.0,) * steps)
    edges_s = trace.send_s[0] + step_s * np.arange(steps + 1)
    send_gap_s = np.diff(packets.send_s)
    cross_bytes = _cross_bytes(packets, send_gap_s, link.rate_mbps * BYTES_PER_MBIT, link, edges_s)
    rates = _step_rates(packets.send_s, cross_bytes, send_gap_s, edges_s)
    return RateSeries(step_s, tuple(np.round(rates / BYTES_PER_MBIT, 4).tolist()))


def _cross_bytes(
    packets: Deliveries, send_gap_s: Floats, bytes_per_s: float, link: Link, edges_s: Floats
) -> Floats:
    """Cross traffic that joined the queue between each delivered packet and the next."""
    # What the link could have sent beyond the flow's own bytes can only grow. Where it falls back, an
    # earlier packet was held up after the link; the running minimum from the end removes that delay.
    spare_bytes = packets.recv_s * bytes_per_s - packets.total_bytes
    spare_bytes = np.fmin.accumulate(spare_bytes[::-1])[::-1]
    at_most: Floats = np.diff(spare_bytes)
    propagation_s = min(link.delay_ms / 1e3, float(packets.delay_s.min()))
    wait_s = (spare_bytes + packets.total_bytes) / bytes_per_s - packets.send_s - propagation_s

    # More than senders could offer between two packets is a stall of the link, not traffic.
    packet_bytes = packets.size_bytes.max()
    stalled = at_most > _BURST_PACKETS * packet_bytes + _BURST_LINK_RATES * bytes_per_s * send_gap_s
    stalled &= at_most < _LONGEST_STALL_S * bytes_per_s
    valid = _busy(wait_s, send_gap_s, propagation_s, packet_bytes / bytes_per_s) & ~stalled
    cross_bytes: Floats = at_most * valid
    cross_bytes -= _lost_bytes(packets.size_bytes[1:], send_gap_s, cross_bytes, valid, bytes_per_s)
    rates = _step_rates(packets.send_s, cross_bytes, send_gap_s * valid, edges_s)

    unknown = np.flatnonzero(~valid)
    middles_s = packets.send_s[unknown] + send_gap_s[unknown] / 2
    guess = np.interp(middles_s, (edges_s[:-1] + edges_s[1:]) / 2, rates)
    # Once the flow's last packet has left, all that the next one finds ahead of it is cross traffic.
    found_bytes = wait_s[unknown + 1] * bytes_per_s - packets.size_bytes[unknown + 1]
    at_least = np.maximum(found_bytes, 0) * ~stalled[unknown]
    share = _busy_share(middles_s, send_gap_s[unknown], at_least > 0.05 * packet_bytes)
    guess = np.minimum(guess, share * bytes_per_s) * send_gap_s[unknown]
    cross_bytes[unknown] = np.minimum(np.maximum(guess, at_least), at_most[unknown])
    return cross_bytes


def _busy(wait_s: Floats, send_gap_s: Floats, propagation_s: float, packet_s: float) -> Mask:
    """Mask of the gaps between packets throughout which the link was sending.

    That is certain when both packets were in the queue together. It is also taken as so when both met a
    clear queue within one round trip, since flows that share a link often take turns in long trains.
    """
    queued = wait_s > max(2 * packet_s, JITTER_S)
    took_turns = queued[:-1] & queued[1:] & (send_gap_s < 2 * propagation_s + wait_s[:-1])
    return (wait_s[:-1] >= send_gap_s) | took_turns


def _busy_share(middles_s: Floats, gaps_s: Floats, found_busy: Mask) -> Floats:
    """A limit to the load in each gap that ended on an idle link, from how many nearby gaps did not."""
    window = ((middles_s - middles_s[:1]) / _WINDOW_S).astype(np.intp)
    busy_s, all_s = np.bincount(window, gaps_s * found_busy), np.bincount(window, gaps_s)
    share: Floats = 2 * busy_s[window] / np.maximum(all_s[window], 1e-12)
    return np.where(found_busy, np.inf, share)


def _lost_bytes(
    size_bytes: Floats, send_gap_s: Floats, cross_bytes: Floats, valid: Mask, bytes_per_s: float
) -> Floats:
    """The part of `cross_bytes` that is link time lost to short stalls, as on a busy software router.

    Next to no traffic can come between packets sent together, so their gaps show the share that is lost.
    """
    together = valid & (send_gap_s * (10 * bytes_per_s) < size_bytes)
    together &= cross_bytes < _LONGEST_STALL_S * bytes_per_s
    pairs = np.flatnonzero(together)
    if len(pairs) < _MIN_PAIRS:
        return np.zeros(len(cross_bytes))
    # Stalls come in spells, so the share is taken over groups of pairs and not over the whole trace.
    starts = np.linspace(0, len(pairs), max(1, len(pairs) // _GROUP_PAIRS), endpoint=False).astype(np.intp)
    lost, own = (np.add.reduceat(amounts[pairs], starts) for amounts in (cross_bytes, size_bytes))
    shares = np.minimum(lost / (lost + own), _MAX_LOST_SHARE)
    share: Floats = np.repeat(shares, np.diff(pairs[starts[1:]], prepend=0, append=len(cross_bytes)))
    share *= cross_bytes + size_bytes
    share *= valid
    share[pairs] = cross_bytes[pairs]
    return share


def _step_rates(send_s: Floats, gap_bytes: Floats, known_s: Floats, edges_s: Floats) -> Floats:
    """Bytes per second of known time in each step; steps with little known time are interpolated."""
    # Each edge lies in one gap, whose amount the two steps beside it share.
    gap = np.clip(np.searchsorted(send_s, edges_s, side="right") - 1, 0, len(gap_bytes) - 1)
    part = np.clip((edges_s - send_s[gap]) / np.maximum(send_s[gap + 1] - send_s[gap], 1e-12), 0, 1)
    step_bytes, step_known_s = (
        np.add.reduceat(amounts, gap)[:-1] * (np.diff(gap) > 0) + np.diff(part * amounts[gap])
        for amounts in (gap_bytes, known_s)
    )
    known = np.flatnonzero(step_known_s > 0.25 * (edges_s[1] - edges_s[0]))
    if len(known) == 0:
        return np.zeros(len(step_bytes))
    rates = np.maximum(step_bytes[known], 0) / step_known_s[known]
    return np.asarray(np.interp(np.arange(len(step_bytes)), known, rates))
