"""A trace step by step: the flow's share, its wait, and the packets that other traffic keeps in flight.

A busy link holds its rate times the round trip, and all but the flow's own part is cross traffic. A flow's
share of a link is mostly chance over half a minute. How fast the other windows grow is not: each Reno flow
adds a packet a round trip, and a Cubic flow at least half of one.
"""

from typing import Final, NamedTuple

import numpy as np

from nettwin._infer.features.packets import Packets
from nettwin._infer.features.scales import Scales
from nettwin._trace.packets import Floats

SAMPLES_PER_STEP: Final = 24
_SURE_SHARE: Final = 0.99  # of the way back, so that an ACK a little early still counts
_FASTEST_GROWTH: Final = 6.0  # packets a round trip; faster is a slow start, or a stall of the hosts
_FEW_PACKETS: Final = 5.0  # a window this small moves by chance alone


class Windows(NamedTuple):
    """In packets, at evenly spaced instants. `growth` and `own_growth` are changes over a round trip."""

    own: Floats
    own_growth: Floats
    cross: Floats
    growth: Floats


class Timeline(NamedTuple):
    """A value for each step. Waits are in units of a long one."""

    share: Floats
    mean_wait: Floats
    longest_wait: Floats
    shortest_wait: Floats
    losses: Floats
    busy_share: Floats  # of the time in which the flow had packets queued, the part spent on them
    pair_gap: Floats  # between the arrivals of packets sent together
    interleaved: Floats  # the part of such pairs that something came between
    send_silence: Floats
    found_idle: Floats
    own_window: Floats
    cross_window: Floats
    usual_growth: Floats
    total_growth: Floats
    cut_depth: Floats


def windows_of(packets: Packets, scales: Scales) -> Windows:
    """The flow's own window runs from a packet to the `answer` that the packet's ACK released."""
    times_s = np.linspace(0.0, scales.duration_s, scales.steps * SAMPLES_PER_STEP)
    last, back_s = len(packets.send_s) - 1, max(scales.rtt_s - scales.least_delay_s, 0.0)
    first = np.minimum(np.searchsorted(packets.send_s, times_s), last)
    answer = np.searchsorted(packets.send_s, packets.recv_s[first] + _SURE_SHARE * back_s)
    answer = np.maximum.accumulate(np.minimum(answer, last))
    at_s = packets.send_s[answer]
    own = np.interp(times_s, at_s, answer - first)
    rtt_s = np.interp(times_s, at_s, np.maximum(packets.wait_s[answer] + scales.rtt_s, scales.packet_s))
    step_rounds = (times_s[1] - times_s[0]) / rtt_s
    rounds = np.cumsum(step_rounds)
    around = np.add.outer((-1.5, -0.5, 0.5, 1.5), rounds)
    inside = (rounds > 1.5) & (rounds < rounds[-1] - 2.5)

    def smoothed(values: Floats) -> tuple[Floats, Floats]:
        """Means over whole round trips, within which packets come in clumps, and their change."""
        before, now, after = np.diff(np.interp(around, rounds, np.cumsum(values * step_rounds)), axis=0)
        return now, inside * (after - before) / 2

    return Windows(*smoothed(own), *smoothed(rtt_s / scales.packet_s - own))


def timeline_of(packets: Packets, windows: Windows, scales: Scales) -> Timeline:
    edges_s = np.linspace(0.0, scales.duration_s, scales.steps + 1)
    cuts = np.searchsorted(packets.send_s, edges_s)
    counts = np.diff(cuts)
    filled = np.flatnonzero(counts)
    some = np.maximum(counts, 1)

    def each(reduce: np.ufunc, values: np.ndarray) -> Floats:
        found = np.zeros(scales.steps)
        if len(filled):
            found[filled] = reduce.reduceat(values[: cuts[-1]], cuts[filled], dtype=np.float64)
        return found

    def mean_gap(chosen: np.ndarray) -> tuple[Floats, Floats]:
        """In packet times, drawn towards one where few are chosen; and how many are."""
        number = each(np.add, chosen)
        return (each(np.add, packets.gap_s * chosen) / scales.packet_s + 1) / (number + 1), number

    step_s = edges_s[1]
    pair_gap, pairs = mean_gap(packets.together)
    silence_s = each(np.add, packets.send_gap_s**2) / step_s
    own, cross, growth = (
        values.reshape(scales.steps, -1) for values in (windows.own, windows.cross, windows.growth)
    )
    rise = np.sort(np.clip(growth, 0.0, _FASTEST_GROWTH))
    cut = np.clip(-growth / (np.maximum(cross, 0.0) + _FEW_PACKETS), 0.0, 0.5)
    return Timeline(
        each(np.add, packets.size_bytes) / (scales.bytes_per_s * step_s),
        each(np.add, packets.wait_s) / some / scales.wait_s,
        each(np.maximum, packets.wait_s) / scales.wait_s,
        each(np.minimum, packets.wait_s) / scales.wait_s,
        np.log1p(np.diff(np.searchsorted(packets.lost_s, edges_s))),
        1 / np.maximum(mean_gap(packets.queued)[0], 0.5),
        np.log(pair_gap),
        each(np.add, packets.together & (packets.gap_s > 1.5 * scales.packet_s)) / (pairs + 1),
        np.log(silence_s / scales.packet_s + 1),
        each(np.add, packets.wait_s < packets.idle_s) / some,
        own.mean(1) / scales.pipe_packets,
        cross.mean(1) / scales.pipe_packets,
        np.log1p(rise[:, SAMPLES_PER_STEP // 2]),
        np.log1p(rise.mean(1)),
        np.sqrt((cut**2).mean(1)),
    )
