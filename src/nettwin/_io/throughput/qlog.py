"""qlog, the event log of QUIC, as JSON or JSON-SEQ. Its events are counted into intervals."""

import math
import re
from bisect import bisect_left, bisect_right, insort
from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from typing import Final

import numpy as np

from nettwin._errors import InputError
from nettwin._io.content import Content
from nettwin._io.throughput.choice import BULK_SHARE, Choice
from nettwin._io.throughput.documents import Object, documents, items, number, objects, part, word
from nettwin._io.throughput.qlog_events import Event, Trace, traces
from nettwin._io.throughput.streams import Samples, segment_bytes
from nettwin._trace.packets import Floats
from nettwin._trace.throughput import MAX_INTERVALS, ThroughputLog

_SIGN: Final = re.compile(r'"qlog_(?:version|format)"\s*:|"urn:ietf:params:qlog:|"vantage_point"\s*:\s*\{')
_INTERVAL_S: Final = 0.1  # iperf3's finest
_LEAST_INTERVALS: Final = 20  # so that a short transfer still shows its course
_HANDSHAKE: Final = ("initial", "handshake", "retry", "version_negotiation")  # numbered apart from data
_CONTROLLER: Final = re.compile(r"bbr|cubic|reno|vegas|ledbat|copa")

Points = list[tuple[float, float]]  # times in seconds, and values


@dataclass
class _View:
    """One direction as one end logged it."""

    trace: Trace
    is_sender: bool
    packets: Points = field(default_factory=list)  # their payloads, as they were sent or received
    acked: Points = field(default_factory=list)
    ack_rtt_s: Points = field(default_factory=list)

    @property
    def direction(self) -> str:
        return "upload" if self.is_sender == (self.trace.vantage == "client") else "download"

    @property
    def payload_bytes(self) -> float:
        return sum(size for _, size in self.packets)


def sniff(content: Content) -> bool:
    head = content.head_text
    return head.lstrip("\x1e \t\n").startswith("{") and _SIGN.search(head) is not None


def choices(content: Content) -> list[Choice]:
    """The bulk transfers, the largest first, each as its sender logged it if the file has that."""
    found, warnings = documents(content)
    views = [view for trace in traces(found) for view in _views(trace) if view.packets]
    if not views:
        raise InputError(
            f"{content.source}: this qlog has no packet_sent or packet_received event with data; "
            "log the transport's events during a transfer"
        )
    senders = {(view.trace.connection, view.direction) for view in views if view.is_sender}
    views = [one for one in views if one.is_sender or (one.trace.connection, one.direction) not in senders]
    views.sort(key=lambda view: -view.payload_bytes)
    return [
        Choice(
            f"QUIC {view.direction} {view.trace.connection[:40]}".strip(),
            partial(_log, view, content.source, warnings),
        )
        for view in views
        if view.payload_bytes >= BULK_SHARE * views[0].payload_bytes
    ]


def _views(trace: Trace) -> tuple[_View, _View]:
    sent, received = _View(trace, is_sender=True), _View(trace, is_sender=False)
    flying: list[tuple[float, float, float]] = []  # number, time and payload
    for at_s, name, data in trace.events:
        header = part(data, "header")
        kind = word(header.get("packet_type", data.get("packet_type"))).lower()
        if name not in ("packet_sent", "packet_received") or kind in _HANDSHAKE:
            continue
        view, size = sent if name == "packet_sent" else received, _payload_bytes(data)
        if size > 0:
            view.packets.append((at_s, size))
        if view is sent and size > 0 and (count := number(header.get("packet_number"))) >= 0:
            insort(flying, (count, at_s, size))
        if view is received:
            for low, high in _acked_ranges(data):
                span = slice(bisect_left(flying, (low,)), bisect_right(flying, (high, math.inf)))
                if newly := flying[span]:
                    sent.acked.append((at_s, sum(size for _, _, size in newly)))
                    sent.ack_rtt_s.append((at_s, at_s - newly[-1][1]))
                    del flying[span]
    return sent, received


def _payload_bytes(packet: Object) -> float:
    """What its streams and datagrams carry, or the whole packet if the frames are not logged."""
    if not (frames := objects(packet.get("frames"))):
        return _length(packet, part(packet, "header").get("packet_size"))
    carrying = (frame for frame in frames if word(frame.get("frame_type")).lower() in ("stream", "datagram"))
    return sum(_length(frame, frame.get("length")) for frame in carrying)


def _length(holder: Object, stated: object) -> float:
    lengths = map(number, (stated, part(holder, "raw").get("length")))
    return next((length for length in lengths if 0 < length < math.inf), 0.0)


def _acked_ranges(packet: Object) -> list[tuple[float, float]]:
    ranges = (
        items(one) for frame in objects(packet.get("frames")) for one in items(frame.get("acked_ranges"))
    )
    ends = ((number(one[0]), number(one[-1])) for one in ranges if one)
    return [(low, high) for low, high in ends if low <= high]


def _log(view: _View, source: str, warnings: tuple[str, ...]) -> ThroughputLog:
    delivered, start_s = _samples(view.acked or view.packets), view.packets[0][0]
    duration_s = float(delivered.at_s[-1]) - start_s
    if not 0 < duration_s < MAX_INTERVALS * _INTERVAL_S:
        raise InputError(
            f"{source}: its data takes {duration_s:.3g} s, which cannot be cut into intervals; "
            "log a transfer of some seconds"
        )
    count = max(math.ceil(duration_s / _INTERVAL_S), _LEAST_INTERVALS)
    end_s = np.linspace(0.0, duration_s, count + 1)[1:]

    def counted(samples: Samples) -> Floats:
        places = np.searchsorted(end_s, samples.at_s - start_s)
        return np.bincount(places, samples.values, count + 1)[:count].astype(float)

    def standing(samples: Samples) -> Floats | None:
        at_s, values = samples.known()
        places = np.searchsorted(at_s - start_s, end_s, side="right") - 1
        return values[np.maximum(places, 0)] if len(values) and view.is_sender else None

    events, ticks = view.trace.events, view.trace.ticks_per_s
    rtt_s = _metric(events, ("smoothed_rtt", "latest_rtt"), ticks)
    lost = _samples([(at_s, 1.0) for at_s, name, _ in events if name == "packet_lost"])
    logs_recovery = view.is_sender and bool(len(lost.at_s) or len(rtt_s.at_s))
    rtt_s = rtt_s if len(rtt_s.at_s) else _samples(view.ack_rtt_s)
    least_s = _metric(events, ("min_rtt",), ticks).values[-1:].tolist() or [rtt for _, rtt in view.ack_rtt_s]
    return ThroughputLog(
        end_s,
        counted(delivered),
        counted(lost) if logs_recovery else None,
        standing(_metric(events, ("congestion_window", "cwnd"), 1.0)),
        standing(rtt_s),
        warnings=warnings,
        protocol=_controller(events) if view.is_sender else None,
        segment_bytes=segment_bytes([Counter(size for _, size in view.packets).most_common(1)[0][0]]),
        written=view.is_sender and not view.acked,
        least_rtt_s=min(least_s, default=None),
    )


def _samples(points: Points) -> Samples:
    return Samples(*np.array(points, float).reshape(-1, 2).T)


def _metric(events: list[Event], keys: tuple[str, ...], ticks: float) -> Samples:
    """Under the first of the `keys` that the log uses. An update names only what changed."""
    updates = [event for event in events if "metric" in event.name]
    key = next((key for key in keys if any(key in event.data for event in updates)), keys[0])
    return _samples([(at_s, number(data.get(key)) / ticks) for at_s, _, data in updates]).known()


def _controller(events: list[Event]) -> str | None:
    """No draft has a field for it, but some stacks add one to their parameters."""
    settings = (data for _, name, data in events if name.endswith("parameters_set"))
    named = (
        word(value) for data in settings for key, value in data.items() if re.search("congestion|^cc", key)
    )
    return next((found[0] for value in named if (found := _CONTROLLER.search(value.lower()))), None)
