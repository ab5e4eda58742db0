"""The packets that other traffic keeps in flight, as a trace shows them, and how that number moves.

A busy link holds its rate times the round trip, and all but the flow's own part is cross traffic.
A flow's share of a link is mostly chance over half a minute. How fast the other windows grow is not:
each Reno flow adds a packet a round trip, and a Cubic flow at least half of one.
"""

import math
from typing import Final, NamedTuple

import numpy as np

from nettwin._model.twin.model import Twin, link_back
from nettwin._trace.packets import Floats, PacketTrace
from nettwin._units import BYTES_PER_MBIT

_SURE_SHARE: Final = 0.99  # of the way back, so that an ACK a little early still counts


class Movement(NamedTuple):
    """At each instant: the packets, their change a round trip, that time, and the rounds so far."""

    packets: Floats
    growth: Floats
    rtt_s: Floats
    rounds: Floats


class CrossWindow:
    """Reads traces of `twin`'s link at `times_s`, which are evenly spaced."""

    def __init__(self, twin: Twin, times_s: Floats) -> None:
        link = twin.forward
        assert link.limit_mbps is not None
        self._times_s = times_s
        self._packets_per_s = link.limit_mbps * BYTES_PER_MBIT / twin.packet_bytes
        self._back_s = link_back(twin).delay_ms / 1e3
        buffer_packets = link.buffer_packets or (link.buffer_bytes or math.inf) / twin.packet_bytes
        self._most_packets = (link.delay_ms / 1e3 + self._back_s) * self._packets_per_s + buffer_packets

    def room_packets(self, rtt_s: Floats) -> Floats:
        """What is free in the buffer at those round trips."""
        return self._most_packets - rtt_s * self._packets_per_s

    def movement(self, trace: PacketTrace) -> Movement:
        packets, rtt_s = self._in_flight(trace)
        rounds_per_step = (self._times_s[1] - self._times_s[0]) / rtt_s
        rounds, totals = np.cumsum(rounds_per_step), np.cumsum(packets * rounds_per_step)
        # Means over whole round trips, within which packets come in clumps.
        edges = np.interp(np.add.outer((-1.5, -0.5, 0.5, 1.5), rounds), rounds, totals)
        before, now, after = np.diff(edges, axis=0)
        inside = (rounds > 1.5) & (rounds < rounds[-1] - 1.5)
        return Movement(now, inside * (after - before) / 2, rtt_s, rounds)

    def _in_flight(self, trace: PacketTrace) -> tuple[Floats, Floats]:
        """The flow's own window runs from a packet to the `answer` that the packet's ACK released."""
        send_s, recv_s, last = trace.send_s, trace.recv_s, len(trace) - 1
        first = np.searchsorted(send_s, self._times_s)
        first = first[first <= last]
        first = first[~np.isnan(recv_s[first])]
        answer = np.searchsorted(send_s, recv_s[first] + _SURE_SHARE * self._back_s)
        answer = np.maximum.accumulate(np.minimum(answer, last))
        rtt_s = np.maximum(recv_s[answer] - send_s[answer] + self._back_s, 1 / self._packets_per_s)
        seen = ~np.isnan(rtt_s)
        if not seen.any():
            return np.zeros(len(self._times_s)), np.ones(len(self._times_s))
        at_s, rtt_s = send_s[answer[seen]], rtt_s[seen]
        packets = rtt_s * self._packets_per_s - (answer - first)[seen]
        return np.interp(self._times_s, at_s, packets), np.interp(self._times_s, at_s, rtt_s)
