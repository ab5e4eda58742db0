"""Ping in a capture: ICMP echoes of IPv4 or IPv6, as a series of probes."""

import ipaddress

import numpy as np

from nettwin._errors import InputError
from nettwin._io.capture.frames import ICMP, ICMP6
from nettwin._io.transfer.arrays import Ints, Mask, commonest, run_starts
from nettwin._io.transfer.rows import Capture
from nettwin._trace.packets import Floats
from nettwin._trace.probes import ProbeSeries

_REQUEST = {ICMP: 8, ICMP6: 128}
_REPLY = {ICMP: 0, ICMP6: 129}


def echo_requests(capture: Capture) -> Ints:
    """How many each flow holds."""
    frames = capture.frames
    counts = np.zeros(len(frames.flows), np.int64)
    for protocol, kind in _REQUEST.items():
        if (ours := frames.flows.protocol == protocol).any():
            counts += np.bincount(frames.flow[frames.first_byte == kind], minlength=len(counts)) * ours
    return counts


def from_pings(capture: Capture, chosen: Mask) -> ProbeSeries:
    """The pings to the host that got the most, among the `chosen` flows."""
    frames, counts = capture.frames, echo_requests(capture) * chosen
    number = int(counts.argmax())
    flow = frames.flows[number]
    host = ipaddress.ip_address(flow.dst)
    out, back = capture.rows([number]), capture.rows(capture.opposite([number]))
    out = out[frames.first_byte[out] == _REQUEST[flow.protocol]]
    back = back[frames.first_byte[back] == _REPLY[flow.protocol]]
    send_s, delay_s = frames.time_s[out], _round_trips_s(capture, out, back)
    if np.isnan(delay_s).all():
        raise InputError(
            f"{capture.source}: it holds no reply to its pings to {host}; capture both directions "
            "(filter by `host` or `icmp`, not by `src` or `dst`), and ping a host that answers"
        )
    # The capture may have ended before the last replies were due.
    kept = ~np.isnan(delay_s) | (send_s + np.nanmax(delay_s) < frames.time_s.max())
    notes = list(frames.warnings)
    if (hosts := np.count_nonzero(counts)) > 1:
        notes.append(
            f"{capture.source}: it holds pings between {hosts:,} pairs of hosts, and those to {host} are "
            "read; choose others with --flow ADDRESS"
        )
    return ProbeSeries(
        send_s[kept] - send_s[kept][0],
        delay_s[kept],
        np.isnan(delay_s[kept]),
        round_trip=True,
        packet_bytes=commonest(frames.ip_bytes[out]),
        source=capture.source,
        warnings=tuple(notes),
    )


def _round_trips_s(capture: Capture, out: Ints, back: Ints) -> Floats:
    """A reply belongs to the last request with its identifier and number, which repeat in a long run."""
    frames, rows = capture.frames, np.append(out, back)
    order = np.lexsort((frames.time_s[rows], frames.seq[rows]))
    answered = (order[:-1] < len(out)) & (order[1:] >= len(out)) & ~run_starts(frames.seq[rows[order]])[1:]
    delay_s = np.full(len(out), np.nan)
    delay_s[order[:-1][answered]] = np.diff(frames.time_s[rows[order]])[answered]
    return delay_s
